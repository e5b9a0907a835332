"""Problems to test on, and ways to play them."""

import functools
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

from lookahead_gym import System, TabularMDP, bench
from lookahead_gym._discovery import catalog
from lookahead_gym.bench.studies.runs import perform

DATA = Path(__file__).parents[1] / "data"
SMALL = json.loads((DATA / "small_mdps.json").read_text(encoding="utf-8"))
NAMES = [key[10:-3] for key in catalog.table_ids() if key.startswith("Lookahead/")]
CLASSICS = ["LostSales", "Backorders", "DualSourcing", "Perishables"]
# Arguments that are no problem's own. With only these, a classic's model is shared between tests.
SETTINGS = {"episode_length", "forecast_error", "lookahead", "protocol", "render_mode"}
COMMAND = [sys.executable, "-m", "lookahead_gym"]


def shop_day(stock, order, demand):
    if stock + order > 4:
        return None
    sold = min(stock + order, demand)
    return stock + order - sold, 4 * sold - order - 2 * (order > 0) - 0.5 * (stock + order - sold)


SHOP = System(shop_day, states=range(5), actions=range(3))
DEMAND = np.random.default_rng(0).poisson(1.5, (30, 5))


def make(name, **arguments):
    if name == "Custom" and not arguments.keys() & {"mdp", "path"}:
        arguments["mdp"] = random_mdp(0)
    if name == "System":
        arguments = {"system": SHOP, "history": DEMAND} | arguments
    if name in CLASSICS and "horizon" not in arguments:
        arguments = {"episode_length": 12} | arguments
    if name in CLASSICS and arguments.keys() <= SETTINGS:
        arguments["problem"] = built_once(name)
    return gym.make(f"Lookahead/{name}-v0", **arguments)


@functools.cache
def built_once(name):
    """A classic's family, whose model takes up to a second to build and cannot be changed."""
    return functools.cache(catalog.load_family(gym.spec(f"Lookahead/{name}-v0").kwargs["problem"]))


def small_mdp(case):
    keys = "probs", "next_states", "rewards", "horizon", "initial", "groups"
    return TabularMDP(**{key: case[key] for key in keys})


def random_mdp(
    seed, states=3, actions=2, horizon=4, coupling="independent", timed=False, low=0.0, widths=False
):
    rng = np.random.default_rng(seed)
    shape = (horizon,) * timed + (states, actions, 2)
    if coupling == "mixed":
        coupling = rng.integers(0, 3, (states, actions))
    return TabularMDP(
        rng.dirichlet([1, 1], shape[:-1]),
        rng.integers(0, states, shape),
        rng.uniform(low, 1, shape).round(2),
        horizon,
        initial=rng.dirichlet(np.ones(states)) if seed % 2 else 0,
        groups=coupling,
        reward_widths=rng.random(shape) if widths else None,
    )


def tiny_mdps(states=3, horizon=4, widths=False):
    return st.builds(
        random_mdp,
        st.integers(0, 10**6),
        st.integers(1, states),
        st.integers(1, 2),
        st.integers(1, horizon),
        st.sampled_from(["independent", "state", "step", "mixed"]),
        st.booleans(),
        st.sampled_from([0.0, -3.0]),
        st.booleans() if widths else st.just(False),
    )


def episode(env, agent, seed=None, stop_after=None):
    """Play the ordinary loop, and return the (obs, action, reward, next_obs) of each step."""
    obs, _ = env.reset(seed=seed)
    steps, done = [], False
    while not done and len(steps) != stop_after:
        action = agent.act(obs)
        next_obs, reward, terminated, truncated, _ = env.step(action)
        agent.observe(obs, action, reward, next_obs, terminated)
        steps.append((obs, action, reward, next_obs))
        obs, done = next_obs, terminated or truncated
    return steps


def returns(env, agent, episodes, seed=0):
    played = (episode(env, agent, None if k else seed) for k in range(episodes))
    return np.array([sum(step[2] for step in steps) for steps in played])


def stderr(values):
    return np.std(values, ddof=1) / len(values) ** 0.5


class Wanderer:
    """Plays at random."""

    def __init__(self, env, seed=0):
        self._space = env.action_space
        self._space.seed(seed)

    def act(self, obs):
        return self._space.sample()

    def observe(self, obs, action, reward, next_obs, terminated):
        pass


def python(code, **env):
    """What `code` prints in a new interpreter."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | env
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def without_workers():
    """A context in which studies are played in this process. A worker takes seconds to start."""

    def locally(jobs, recipes, _):
        for job in jobs:
            yield job, perform(job, recipes[job.env.key])

    return mock.patch("lookahead_gym.bench.studies.workers.locally", locally)


def run_here(study, folder, **options):
    with without_workers():
        return bench.run(study, folder, **options)
