"""The bounds on the rolling optimum over the suite, and where the agents that know the model lie.

python benchmarks/bounds.py
"""

import time

from precision import SUITE, model

from lookahead_gym import planning
from lookahead_gym.bench.reporting.cells import with_error


def main() -> None:
    print(
        "| problem | no lookahead | lower | upper | gap, % of the gain | seconds |\n"
        + "|---" * 6
        + "|"
    )
    planning.rolling_bounds(*model("Tree"), samples=1)  # compiles
    for name in SUITE:
        mdp, lookahead = model(name)
        start, blind = time.perf_counter(), planning.markov(mdp).value
        bounds = planning.rolling_bounds(mdp, lookahead)
        seconds, percent = time.perf_counter() - start, 100 / (bounds.lower.value - blind)
        sides = (with_error(side.value, side.stderr) for side in (bounds.lower, bounds.upper))
        gap = f"{bounds.gap.value * percent:.2f} ± {bounds.gap.stderr * percent:.2f}"
        print(f"| {name} | {blind:.6g} | {' | '.join(sides)} | {gap} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
