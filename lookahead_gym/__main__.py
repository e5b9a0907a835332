"""``python -m lookahead_gym``, the same as the ``lookahead-gym`` command."""

import sys
from pathlib import Path

from lookahead_gym.cli import main

if __name__ == "__main__":
    # `-m` puts the working directory first, where a user's agents.py would hide our package.
    sys.path.sort(key=lambda entry: Path(entry).resolve() == Path.cwd())
    main(prog_name="lookahead-gym")
