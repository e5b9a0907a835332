"""`reproduce`: measuring the paper's claims."""

import itertools
import operator
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from lookahead_gym import planning
from lookahead_gym._base import checks
from lookahead_gym._base.progress import tracked
from lookahead_gym._base.storage import PathLike, write_text
from lookahead_gym._text.csv_output import records_as_csv
from lookahead_gym.bench.playing.plugins import find_agent
from lookahead_gym.bench.playing.regret import RegretMeter
from lookahead_gym.toolkit.episodes import play_episode

_RELATIONS = {"<=": operator.le, "<": operator.lt, ">": operator.gt, ">=": operator.ge}
_TREES = ((2, 4), (2, 6), (2, 10), (3, 4), (3, 5), (4, 4))  # (A, ℓ)
_RANKINGS = {1: ("risky > sure", 1, 0), 2: ("sure > risky", 0, 1), 3: ("equal", 1, 1)}
_PLAYED = (
    ("Tree", {"lookahead": 4}),
    ("Tree", {"lookahead": 4, "delay": 0.3}),
    ("TreeAndLine", {"case": 3}),
    ("RiverSwim", {"lookahead": 2}),
)
_PLAYED_EPISODES = 20_000
_SUBLINEAR = 0.9


class Check(NamedTuple):
    """One measured value beside its bound."""

    claim: int
    what: str
    measured: float
    relation: str
    bound: float

    @property
    def holds(self) -> bool:
        return bool(_RELATIONS[self.relation](self.measured, self.bound))


def reproduce(
    out: PathLike | None = None, *, episodes: int = 1_000_000, progress: bool = False
) -> list[Check]:
    """Measure the paper's four claims.

    They are that fixed batching can fail, that MPC can fail, that adaptive batching earns its
    planned value, and that AL-UCB is optimistic and has sublinear regret.

    Args:
        out: A folder for ``claims.csv`` and a plot of AL-UCB's regret. By default nothing is
            written.
        episodes: The number of episodes that AL-UCB plays. With far fewer, its regret is still
            linear.
        progress: Whether to show a progress bar.

    Returns:
        One named tuple per measurement, with the ``claim``'s number, ``what`` was measured, the
        ``measured`` value, its ``relation`` to the ``bound``, and whether it ``holds``.
    """
    episodes = checks.integer("episodes", episodes, 100)
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
    found = [*_fixed_batching_fails(), *_mpc_fails(), *_plans_are_earned()]
    regret, margin = _learn(episodes, progress)
    k = np.unique(np.geomspace(episodes / 10, episodes, 50).round().astype(int))
    slope = float(np.polyfit(np.log(k), np.log(regret[k - 1]), 1)[0])
    found += [
        Check(
            4, f"AL-UCB: least optimistic Q minus Q*, {episodes:,} episodes", margin, ">=", -1e-12
        ),
        Check(4, f"AL-UCB: log-log slope of regret from episode {k[0]:,}", slope, "<", _SUBLINEAR),
    ]
    if out is not None:
        rows = [check._asdict() | {"holds": check.holds} for check in found]
        write_text(Path(out, "claims.csv"), records_as_csv(rows))
        _draw_regret(regret, slope, Path(out, "al-ucb-regret"))
    return found


def _fixed_batching_fails() -> Iterator[Check]:
    for A, lookahead in _TREES:
        mdp = _make("Tree", branching=A, lookahead=lookahead).mdp
        fixed = max(
            planning.fixed_batching(mdp, B, method="exact").value for B in range(1, lookahead + 1)
        )
        adaptive = planning.adaptive_batching(mdp, lookahead, method="exact").value
        case = f"Tree A={A} l={lookahead}"
        yield Check(1, f"{case}: best fixed batching", fixed, "<=", A ** (1 - lookahead / 2))
        yield Check(1, f"{case}: adaptive batching", adaptive, ">", 0.5)


def _mpc_fails() -> Iterator[Check]:
    """MPC values a state by its type alone, risky or sure; each ranking has its bad case."""
    for (A, lookahead), case in itertools.product(((2, 4), (3, 4), (2, 8)), _RANKINGS):
        ranking, risky, sure = _RANKINGS[case]
        settings = {"branching": A, "lookahead": lookahead, "case": case}
        env = _make("TreeAndLine", protocol="rolling", **settings)
        batched = _make("TreeAndLine", **settings)
        optimal = find_agent("abp")(batched)
        name = f"TreeAndLine A={A} l={lookahead} case {case}"

        fooled = _mpc(env, *((sure, risky) if case == 1 else (risky, sure)))
        # The first window is the same on every sample path, and the second shows all that is left,
        # so the first action and the exact value after it give MPC's value with no sampling error.
        obs, reward, *_ = env.step(fooled.act(env.reset(seed=0)[0]))
        share = (reward + optimal.plan.values[1, obs["state"]]) / optimal.plan.value
        bound = A ** (1 - lookahead / 2)
        yield Check(2, f"{name}, {ranking}: MPC / optimum", float(share), "<=", bound)

        earned = _returns(env, _mpc(env, leaf=1, line=0), 500).sum()
        share = earned / _returns(batched, optimal, 500).sum()
        yield Check(2, f"{name}, tree > line: MPC / optimum", float(share), ">=", 1 - 1e-9)


def _mpc(env: Any, leaf: float, line: float) -> Any:
    """MPC with these terminal values for the tree's leaves and for the line's states."""
    worth = {"leaf": leaf, "line": line}
    values = np.zeros((env.mdp.horizon + 1, env.mdp.n_states))
    values[env.lookahead] = [worth.get(name.split()[0], 0) for name in env.mdp.state_names]
    return find_agent("mpc")(env, terminal_values=values)


def _plans_are_earned() -> Iterator[Check]:
    """The bound is four standard errors of the mean return."""
    for name, settings in _PLAYED:
        env = _make(name, **settings)
        agent = find_agent("abp")(env)
        returns = _returns(env, agent, _PLAYED_EPISODES)
        case = " ".join([name, *(f"{key}={value}" for key, value in settings.items())])
        what = f"{case}: |earned {returns.mean():.4f} - planned {agent.plan.value:.4f}|"
        error = float(returns.std(ddof=1)) / len(returns) ** 0.5
        yield Check(3, what, abs(float(returns.mean()) - agent.plan.value), "<=", 4 * error)


def _learn(episodes: int, progress: bool) -> tuple[np.ndarray, float]:
    """AL-UCB's cumulative regret on the smallest tree, and the least of all its Q̄ − Q*."""
    env = RegretMeter(_make("Tree", lookahead=2))
    agent = find_agent("al-ucb")(env)
    least = agent.q_values
    regrets = np.empty(episodes)
    env.reset(seed=0)
    for k in tracked(range(episodes), "AL-UCB", episodes, progress):
        play_episode(env, agent.act, agent.observe)
        regrets[k] = env.regret
        np.minimum(least, agent.q_values, out=least)
    chosen = ~np.isnan(env.plan.q_values)
    return regrets.cumsum(), float((least - env.plan.q_values)[chosen].min())


def _draw_regret(regret: np.ndarray, slope: float, stem: Path) -> None:
    from matplotlib.figure import Figure

    from lookahead_gym.bench.display.drawing import save_figure, style
    from lookahead_gym.rendering.style import BLUE, GREY

    k = np.unique(np.geomspace(10, len(regret), 200).round().astype(int))
    with style():
        figure = Figure(figsize=(3.4, 2.6))
        axes = figure.subplots()
        axes.loglog(k, regret[k - 1], color=BLUE, label=f"AL-UCB, final slope {slope:.2f}")
        axes.loglog(k, k * regret[99] / 100, "--", color=GREY, zorder=0, label="linear")
        axes.set(xlabel="episodes", ylabel="cumulative regret", title="Tree, lookahead 2")
        axes.legend()
        save_figure(figure, stem)


def _make(name: str, **settings: Any) -> Any:
    return gym.make(f"Lookahead/{name}-v0", **settings)


def _returns(env: gym.Env, agent: Any, episodes: int) -> np.ndarray:
    env.reset(seed=0)
    return np.array(
        [play_episode(env, agent.act, agent.observe).total_reward for _ in range(episodes)]
    )
