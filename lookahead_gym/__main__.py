"""``python -m lookahead_gym``, the same as the ``lookahead-gym`` command."""

from lookahead_gym.cli import main

if __name__ == "__main__":
    main(prog_name="lookahead-gym")
