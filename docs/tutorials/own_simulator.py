"""
Lookahead on your own simulator
===============================

Give lookahead to an ordinary Gymnasium environment, and train a deep agent that plans through it.
"""

# %%
# The simulator
# -------------
# A server has a battery, and a job arrives at each step. Running a job earns its pay and drains the
# battery by its size. Waiting recharges it a little. Nothing here knows about lookahead, and the
# state is continuous, so there is no table to plan in.

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from stable_baselines3 import PPO

from lookahead_gym.agents import TreeSearch
from lookahead_gym.sb3 import TreePPO
from lookahead_gym.wrappers import AddLookahead, for_sb3


class Server(gym.Env):
    observation_space = gym.spaces.Box(0, 1, (1,), np.float64)
    action_space = gym.spaces.Discrete(2)  # wait, or run the job

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.charge = 0.5
        return np.array([self.charge]), {}

    def step(self, action):
        pay = self.np_random.exponential()
        size = self.np_random.uniform(0.1, 0.5)
        reward = 0.0
        if action == 1 and size <= self.charge:
            self.charge -= size
            reward = pay
        else:
            self.charge = min(self.charge + 0.05, 1.0)
        return np.array([self.charge]), reward, False, False, {}


def make(lookahead):
    server = gym.wrappers.TimeLimit(Server(), 100)
    return AddLookahead(server, lookahead, protocol="rolling")


# %%
# What the agent sees
# -------------------
# The wrapper steps copies of the simulator, with the random numbers that the real steps will use.
# Row 0 of the tree has the two actions now. Row 1 has the two actions after each of those.

env = make(lookahead=2)
obs, info = env.reset(seed=0)
print("rewards now:", obs["rewards"][0, 0].round(2))
print("rewards after waiting:", obs["rewards"][1, 0].round(2))
print("rewards after running the job:", obs["rewards"][1, 1].round(2))

# %%
# Search, with and without learnt values
# --------------------------------------
# ``TreeSearch`` follows the path with the most reward, so it thinks nothing of the charge that it
# leaves. ``TreePPO`` learns what the charge is worth. PPO on the flattened tree is the baseline.


def returns(env, act, episodes=30):
    totals = np.zeros(episodes)
    for episode in range(episodes):
        obs, info = env.reset(seed=1000 + episode)
        truncated = False
        while not truncated:
            obs, reward, terminated, truncated, info = env.step(act(obs))
            totals[episode] += reward
    return totals


def trained(algorithm, policy, env):
    model = algorithm(policy, env, n_steps=256, seed=0).learn(5000)
    return returns(env, lambda obs: model.predict(obs, deterministic=True)[0])


earned = {
    "PPO, no lookahead": trained(PPO, "MlpPolicy", for_sb3(make(0))),
    "PPO": trained(PPO, "MlpPolicy", for_sb3(make(2))),
    "TreeSearch": returns(env, TreeSearch(env, seed=0).act),
    "TreePPO": trained(TreePPO, "MultiInputPolicy", for_sb3(make(2), windows=True)),
}

means = [each.mean() for each in earned.values()]
stderrs = [each.std(ddof=1) / np.sqrt(len(each)) for each in earned.values()]
plt.figure(figsize=(6, 2.8), layout="tight")
plt.barh(list(earned), means, xerr=stderrs, capsize=3)
plt.xlabel("return on 30 new episodes, ± one standard error")
plt.show()

# %%
# This is one training seed and a short run, so it shows the method and proves nothing.
# :doc:`Results </results>` has the comparison on four games.
