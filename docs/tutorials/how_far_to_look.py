"""
How far should I look?
======================

Write a problem with a preview, search it, learn its values, and plot return against lookahead.
"""

# %%
# The problem
# -----------
# A truck passes a filling station at each step, and burns one unit of fuel between two stations.
# Its tank holds eight. The stations' prices are an *exogenous input*: they are random, and no
# action affects them. Lookahead shows the next few.
#
# An ``ExogenousMDP`` has three spaces, a way to start, a way to draw an episode's inputs, and a
# step function. That function gets arrays with a row for each case, so that a search can try many
# actions in one call. It draws no random numbers.

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

from lookahead_gym import ExogenousMDP
from lookahead_gym.agents import BeamSearch, FittedSearch

TANK = 8


class Refuelling(ExogenousMDP):
    state_space = gym.spaces.Discrete(TANK)  # the fuel left on arrival
    input_space = gym.spaces.Box(1, 3, (), np.float64)  # the price
    action_space = gym.spaces.Discrete(TANK + 1)  # the units to buy
    episode_length = 100

    def initial_state(self, rng):
        return 0

    def draw_inputs(self, rng, steps):
        return rng.uniform(1, 3, steps)

    def step(self, states, actions, inputs):
        filled = np.clip(states + actions, 1, TANK)  # it must reach the next station
        rewards = -inputs * (filled - states)
        terminated = np.zeros(len(states), bool)
        return filled - 1, rewards, terminated


def make(lookahead):
    window = {"lookahead": lookahead, "protocol": "rolling"}
    return gym.make("Lookahead/Custom-v0", mdp=Refuelling(), **window)


obs, info = make(lookahead=4).reset(seed=0)
print("the next four prices are", obs["inputs"].round(2))

# %%
# Search it
# ---------
# ``BeamSearch`` plays the first action of the best path through the window. With no values for the
# states at the window's end, it takes fuel that is left over to be worthless.
#
# A seed gives the same prices at every lookahead, so returns can be compared episode by episode.


def returns(lookahead, value=None, episodes=20):
    env = make(lookahead)
    agent = BeamSearch(env, value=value, seed=0)
    totals = np.zeros(episodes)
    for episode in range(episodes):
        obs, info = env.reset(seed=1000 + episode)
        truncated = False
        while not truncated:
            obs, reward, terminated, truncated, info = env.step(agent.act(obs))
            totals[episode] += reward
    return totals


print(f"with four prices in view it earns {returns(4).mean():.1f}")

# %%
# Learn it
# --------
# ``FittedSearch`` learns what each state is worth, from the prices that it is shown. It needs the
# ``sb3`` extra. A unit in the tank should be worth less the more there are.

env = make(lookahead=1)
learner = FittedSearch(env, seed=0).learn(env, episodes=30)
values = learner.value(np.arange(TANK))
print("one more unit is worth", np.diff(values).round(2))

# %%
# Return against lookahead
# ------------------------
# The learnt values serve a search of any length.

lookaheads = [1, 2, 3, 4, 6, 8]
plt.figure(figsize=(6, 3.4), layout="tight")
for label, value in {"with learnt values": learner.value, "search alone": None}.items():
    earned = np.array([returns(lookahead, value) for lookahead in lookaheads])
    means = earned.mean(axis=1)
    stderrs = earned.std(axis=1, ddof=1) / np.sqrt(earned.shape[1])
    plt.errorbar(lookaheads, means, stderrs, marker="o", label=label)
plt.xlabel("lookahead")
plt.ylabel("return ± one standard error")
plt.legend(frameon=False)
plt.show()

# %%
# Learnt values and a long window stand in for each other. Nothing is gained beyond eight steps,
# since a full tank lasts no longer.
#
# This is one training seed. For a figure to publish, let a :doc:`study </benchmarks>` sweep over
# ``lookahead``. It runs several seeds, and names the shortest lookahead that is enough.
