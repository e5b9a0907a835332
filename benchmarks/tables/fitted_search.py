"""Return against lookahead on the four problems, for `FittedSearch` and its baselines.

OMP_NUM_THREADS=1 python -m benchmarks.tables.fitted_search [--workers N] [--plot FILE]

Every window is rolling. Finished runs are kept in results/stored, so the same command resumes.
"""

import itertools
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from benchmarks.fitted_runs import SEEDS, episodes_of, mean_return, parser_for, run_all, trained
from benchmarks.peers import model_free
from benchmarks.stored import stored
from benchmarks.tables.exogenous import interval
from lookahead_gym.agents import BeamSearch, Heuristic, SamplingMPC

TUNING_SEED = 100
TUNING_SECONDS = 25.0
FITTED = "FittedSearch"
CONTROL = "the same, with no foresight"
SEARCH = "search with heuristic values"
RULE = "the literature's policy"
MODEL_FREE = "MaskablePPO or SAC"


class Sweep(NamedTuple):
    """`episodes` has each seed's number at each lookahead, and `factor` turns returns to `unit`."""

    arguments: dict[str, Any]
    episodes: dict[int, int]
    unit: str
    digits: int = 1
    factor: float = 1


SWEEPS = {
    "BoxPacking": Sweep({}, {1: 200, 2: 100, 5: 60}, "% of the bin"),
    "Tetris": Sweep({"height": 6}, {1: 1000, 2: 30}, "lines on 10 × 6"),
    "Caching": Sweep({}, {1: 10, 4: 4, 8: 4}, "hits in 1,000"),
    "LinearQuadratic": Sweep({}, {1: 20, 2: 20, 3: 20}, "cost per step", 2, -1 / 200),
}
CASES = [(name, lookahead) for name, sweep in SWEEPS.items() for lookahead in sweep.episodes]


def arguments_of(name: str, lookahead: int) -> dict[str, Any]:
    shared = {"id": f"Lookahead/{name}-v0", "lookahead": lookahead, "protocol": "rolling"}
    return shared | SWEEPS[name].arguments


@stored
def fitted(name: str, lookahead: int, seed: int) -> dict[str, float]:
    env = gym.make(**arguments_of(name, lookahead))
    agent, seconds = trained(env, seed)
    episodes = episodes_of(seed, SWEEPS[name].episodes[lookahead])
    earned = control = mean_return(env, agent.predict_one, episodes)
    if lookahead > 1:  # it records each step's own input, so the errors would not change its record
        errors = [0] + [1] * (lookahead - 1)
        misled = gym.make(**arguments_of(name, lookahead), forecast_error=errors)
        control = mean_return(misled, agent.predict_one, episodes)
    return {FITTED: earned, CONTROL: control, "seconds": seconds}


@stored
def unlearnt(name: str, lookahead: int, seed: int) -> dict[str, float]:
    env = gym.make(**arguments_of(name, lookahead))
    search = SamplingMPC if name == "LinearQuadratic" else BeamSearch
    episodes = episodes_of(seed, SWEEPS[name].episodes[lookahead])
    return {
        SEARCH: mean_return(env, search(env, seed=seed).act, episodes),
        RULE: mean_return(env, Heuristic(env).act, episodes),
    }


@stored
def tuning_score(name: str, setting: model_free.Setting) -> float:
    """The mean return at the problem's second lookahead, on a seed and episodes of its own."""
    counts = SWEEPS[name].episodes
    lookahead = sorted(counts)[1]
    episodes = range(900_000, 900_000 + min(counts[1], 200))
    returns, _ = model_free.trained_returns(
        arguments_of(name, lookahead), setting, TUNING_SECONDS, TUNING_SEED, episodes
    )
    return float(np.mean(returns))


def tuned(name: str) -> tuple[model_free.Setting, int]:
    return model_free.tuned(partial(tuning_score, name), 5 if name == "LinearQuadratic" else 3)


def seconds_of(name: str, lookahead: int) -> list[float]:
    return [fitted(name, lookahead, seed)["seconds"] for seed in SEEDS]


@stored
def without_a_model(name: str, lookahead: int, seed: int) -> dict[str, float]:
    seconds = fitted(name, lookahead, 0)["seconds"]
    episodes = episodes_of(seed, SWEEPS[name].episodes[lookahead])
    returns, steps = model_free.trained_returns(
        arguments_of(name, lookahead), tuned(name)[0], seconds, seed, episodes
    )
    return {MODEL_FREE: float(np.mean(returns)), "steps": steps, "seconds": seconds}


def by_agent(name: str, lookahead: int) -> dict[str, np.ndarray]:
    """Each seed's mean, in the problem's unit."""
    runs = [
        fitted(name, lookahead, seed)
        | unlearnt(name, lookahead, seed)
        | without_a_model(name, lookahead, seed)
        for seed in SEEDS
    ]
    return {
        agent: SWEEPS[name].factor * np.array([run[agent] for run in runs])
        for agent in (FITTED, CONTROL, SEARCH, RULE, MODEL_FREE)
    }


def print_tables() -> None:
    agents = " | ".join(by_agent(*CASES[0]))
    print(f"| problem | ℓ | {agents} | over the policy | worst seed's | seconds | their steps |")
    print("|---" * 11 + "|")
    for name, lookahead in CASES:
        means = by_agent(name, lookahead)
        ratios = means[FITTED] / means[RULE]
        cells = [interval(each, SWEEPS[name].digits) for each in means.values()]
        cells.append(f"{means[FITTED].mean() / means[RULE].mean():.3f}")
        cells.append(f"{ratios.max() if SWEEPS[name].factor < 0 else ratios.min():.3f}")
        cells.append(f"{max(seconds_of(name, lookahead)):.0f}")
        steps = [without_a_model(name, lookahead, seed)["steps"] for seed in SEEDS]
        print(f"| {name} | {lookahead} | {' | '.join(cells)} | {np.mean(steps):,.0f} |")
    print()
    for name in SWEEPS:
        best, tried = tuned(name)
        print(f"{name}, of {tried} settings: {best.described(name == 'LinearQuadratic')}")


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    from lookahead_gym.bench.display.drawing import look, style, write_figure

    with style():
        figure = Figure(figsize=(8.4, 3.4))
        for axes, (name, sweep) in zip(figure.subplots(1, 4), SWEEPS.items(), strict=True):
            lookaheads = list(sweep.episodes)
            rows = [by_agent(name, each) for each in lookaheads]
            for i, agent in enumerate(rows[0]):
                least, median, most = np.quantile([row[agent] for row in rows], [0, 0.5, 1], axis=1)
                bars = median - least, most - median
                # Set slightly apart, so that equal points and their bars can all be seen.
                places = np.add(lookaheads, 0.025 * (i - 2) * np.ptp(lookaheads))
                axes.errorbar(places, median, bars, label=agent, elinewidth=0.8, **look(i))
            axes.set(title=name, xlabel="lookahead ℓ", ylabel=sweep.unit, xticks=lookaheads)
            if name == "Tetris":
                axes.set_yscale("log")
            if name == "LinearQuadratic":
                axes.set_ylim(0, 5.5)  # a seed on which SAC diverges runs off the top
        handles, labels = axes.get_legend_handles_labels()
        title = "median and range over five seeds"
        figure.legend(handles, labels, loc="outside lower center", ncols=3, title=title)
        write_figure(figure, path)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    runs = [(*case, seed) for seed, case in itertools.product(SEEDS, CASES)]
    run_all(tuned, [(name,) for name in SWEEPS], options.workers)
    for job in (fitted, unlearnt, without_a_model):
        run_all(job, runs, options.workers)
    print_tables()
    if options.plot:
        plot(options.plot)


if __name__ == "__main__":
    main()
