"""The controller beside the exact optimum, where the input is a seasonal Markov chain.

python -m benchmarks.tables.controller_gap

Each figure is its shortfall from perfect foresight as a multiple of the exact optimum's, and the
mean of five seeds. The tests use other seeds.
"""

import numpy as np

from benchmarks.jobs import known_chain

CORRELATIONS = 0, 0.5, 0.9
SEEDS = range(100, 105)


def main() -> None:
    print(
        f"| input's autocorrelation | {' | '.join(map(str, CORRELATIONS))} |\n" + "|---" * 4 + "|"
    )
    for name, job in known_chain.JOBS.items():
        cells = []
        for correlation in CORRELATIONS:
            ratios = [known_chain.shortfall_ratio(job, correlation, seed) for seed in SEEDS]
            stderr = np.std(ratios, ddof=1) / np.sqrt(len(ratios))
            cells.append(f"{np.mean(ratios):.3f} ± {stderr:.3f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
