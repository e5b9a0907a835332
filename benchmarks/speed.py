"""Each figure beside its peer, in one run. A row whose peer is not installed says so.

pip install envpool quantecon
python -m venv .venv-rlberry && .venv-rlberry/bin/pip install rlberry rlberry-scool
python -m benchmarks.speed --rlberry-python .venv-rlberry/bin/python
"""

import argparse
import functools
import json
import subprocess
import sys
import sysconfig
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import scipy.sparse

from benchmarks.peers.numpy_sweep import adaptive_value
from benchmarks.peers.regression import Regression
from benchmarks.timings.timing import seconds
from lookahead_gym import TabularMDP, planning
from lookahead_gym.agents import ALUCB, MPC, ALUCBPlus, OptimalABP, Rollout, ScenarioMPC

LAKE = "Lookahead/FrozenLake-v0"
COPIES = 1024
Pair = tuple[float, float]  # our seconds and the peer's, for one unit of work


def stepper(env: Any, actions: list[Any]) -> Callable[[], None]:
    def play() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return play


def vector_stepper(envs: Any, actions: np.ndarray) -> Callable[[], None]:
    envs.reset()

    def play() -> None:
        for action in actions:
            envs.step(action)

    return play


def mdp_of(name: str, **arguments: Any) -> TabularMDP:
    env: Any = gym.make(f"Lookahead/{name}-v0", **arguments)
    return env.mdp


def single_step() -> Pair:
    played = np.random.default_rng(0).integers(4, size=50_000).tolist()
    ours, peer = seconds(
        stepper(gym.make(LAKE, lookahead=3), [np.array([action, 3]) for action in played]),
        stepper(gym.make("FrozenLake-v1"), played),
    )
    return ours / len(played), peer / len(played)


def vector_step(peer_name: str) -> Pair:
    if peer_name == "envpool":
        import envpool

        others, steps = envpool.make_gymnasium("FrozenLake-v1", num_envs=COPIES), 300
    else:
        others, steps = gym.make_vec("FrozenLake-v1", COPIES, "sync"), 30
    played = np.random.default_rng(0).integers(4, size=(600, COPIES))
    actions = np.stack([played, np.full_like(played, 2)], axis=-1)
    ours, peer = seconds(
        vector_stepper(gym.make_vec(LAKE, COPIES, lookahead=2), actions),
        vector_stepper(others, played[:steps]),
    )
    return ours / played.size, peer / (steps * COPIES)


def sampled_plan() -> Pair:
    mdp = mdp_of("Garnet", states=200, actions=4, outcomes=3, horizon=20)
    solve = functools.partial(planning.adaptive_batching, mdp, 4, method="sample", samples=4096)
    agree(solve().value, adaptive_value(mdp, 4, 4096), 8 * solve().stderr)
    ours, peer = seconds(solve, lambda: adaptive_value(mdp, 4, 4096), rounds=5)
    return ours, peer


def markov_plan() -> Pair:
    from quantecon.markov import DiscreteDP, backward_induction

    mdp = mdp_of("Garnet", states=10_000, actions=4, outcomes=3, horizon=100)
    states, actions = np.divmod(np.arange(40_000), 4)
    rows = np.arange(0, mdp.probs.size + 1, 3)
    transitions = scipy.sparse.csr_matrix((mdp.probs.ravel(), mdp.next_states.ravel(), rows))
    with warnings.catch_warnings(action="ignore"):  # about the discount of 1
        means = (mdp.probs * mdp.rewards).sum(axis=2).ravel()
        model = DiscreteDP(means, transitions, 1.0, states, actions)
    agree(planning.markov(mdp).value, backward_induction(model, 100)[0][0, 0], 1e-9)
    ours, peer = seconds(lambda: planning.markov(mdp), lambda: backward_induction(model, 100))
    return ours, peer


def learner(python: str | None) -> Pair:
    if python is None:
        raise ImportError(name="rlberry (pass --rlberry-python)")
    env, mdp, episodes = gym.make("Lookahead/RiverSwim-v0", lookahead=2), mdp_of("RiverSwim"), 5000
    (ours,) = seconds(lambda: ALUCB(env, seed=0).learn(env, episodes), rounds=3)
    P = (mdp.probs[..., None] * np.eye(mdp.n_states)[mdp.next_states]).sum(axis=2)
    R = (mdp.probs * mdp.rewards).sum(axis=2)
    task = {"P": P.tolist(), "R": R.tolist(), "horizon": mdp.horizon, "episodes": episodes}
    script = str(Path(__file__).parent / "peers/rlberry_ucbvi.py")
    printed = subprocess.check_output([python, script], input=json.dumps(task), text=True)
    return ours / episodes, float(printed.split()[-1]) / episodes


def acting(kind: Any) -> Pair:
    """Seconds per step, playing `COPIES` copies of Routing and playing one."""
    env = gym.make("Lookahead/Routing-v0", protocol=kind.protocol)
    envs, agent = gym.make_vec("Lookahead/Routing-v0", COPIES, protocol=kind.protocol), kind(env)
    steps_played = [0, 0]
    agent.learn(env, 200 * (not kind.knows_model))

    def together() -> None:
        obs, steps_played[0] = last[0], 0
        for _ in range(60):
            before, obs = obs["step"], envs.step(agent.predict(obs)[0])[0]
            steps_played[0] += int((obs["step"] > before).sum())
        last[:] = [obs]

    def alone() -> None:
        steps_played[1] = 0
        for _ in range(200):
            obs, done = env.reset()[0], False
            while not done:
                obs, _, done, _, _ = env.step(agent.act(obs))
            steps_played[1] += obs["step"]

    last = [envs.reset(seed=0)[0]]
    ours, peer = seconds(together, alone)
    return ours / steps_played[0], peer / steps_played[1]


def deciding() -> Pair:
    """A Battery decision with four hours known, and the regression's."""
    env: Any = gym.make("Lookahead/Battery-v0", protocol="rolling", observe_inputs=True)
    obs, controller, peer = env.reset(seed=0)[0], ScenarioMPC(env).controller, Regression(env)
    ours, theirs = seconds(
        lambda: controller.decide(0, 0, obs["inputs"]), lambda: peer.act(obs), rounds=50
    )
    return ours, theirs


def start_up() -> Pair:
    command = str(Path(sysconfig.get_path("scripts"), "lookahead-gym"))
    ours, peer = seconds(
        lambda: subprocess.check_output([command, "list"]),
        lambda: subprocess.check_output([sys.executable, "-c", "import gymnasium"]),
    )
    return ours, peer


def agree(ours: float, theirs: float, tolerance: float) -> None:
    if abs(ours - theirs) > tolerance:
        raise SystemExit(f"the peer solves another problem: {theirs} against {ours}")


def duration(value: float) -> str:
    unit, size = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)) if value >= s
    )
    return f"{value / size:.3g} {unit}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rlberry-python", help="an interpreter that has rlberry")
    options = parser.parse_args()
    rows: list[tuple[str, str, Callable[[], Pair]]] = [
        ("single step", "Gymnasium", single_step),
        ("vector step, a copy", "EnvPool", lambda: vector_step("envpool")),
        ("vector step, a copy", "Gymnasium sync", lambda: vector_step("sync")),
        *(
            (f"{kind.__name__}, an action among many", "one copy", functools.partial(acting, kind))
            for kind in (OptimalABP, MPC, Rollout, ALUCBPlus)
        ),
        ("sampled plan", "NumPy", sampled_plan),
        ("Markov plan", "QuantEcon", markov_plan),
        ("ALUCB episode", "rlberry UCBVI", lambda: learner(options.rlberry_python)),
        ("Battery decision", "regression", deciding),
        ("lookahead-gym list", "import gymnasium", start_up),
    ]
    print("| what | ours | peer | its time | speed-up |\n|---|---|---|---|---|")
    for what, peer_name, measure in rows:
        try:
            ours, peer = measure()
        except ImportError as error:
            print(f"| {what} | | {peer_name} | needs {error.name} | |")
            continue
        print(
            f"| {what} | {duration(ours)} | {peer_name} | {duration(peer)} | {peer / ours:.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
