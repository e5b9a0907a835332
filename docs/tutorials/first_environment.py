"""
What lookahead is worth
=======================

Make an environment, look a few steps ahead in it, and measure what that gains.
"""

# %%
# An environment with a window
# ----------------------------
# In Packing, items arrive one at a time, and the agent takes or skips each. Its knapsack has
# limited room. Under the rolling protocol it always sees what the next three steps would bring.

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

from lookahead_gym import planning
from lookahead_gym.agents import MPC, OptimalMarkov

env = gym.make("Lookahead/Packing-v0", lookahead=3, protocol="rolling", render_mode="rgb_array")
obs, info = env.reset(seed=3)

plt.figure(figsize=(8, 4.5), layout="tight")
plt.imshow(env.render())
plt.axis("off")
plt.show()

# %%
# ``obs["rewards"][b, w, a]`` is what action ``a`` will pay, ``b`` steps from now, in the ``w``-th
# state that can be reached by then. These are realised rewards, and not their means.

print("skipping and taking will pay", obs["rewards"][0, 0])
obs, reward, terminated, truncated, info = env.step(1)
print("taking paid", reward)

# %%
# Two agents on the same episodes
# -------------------------------
# ``OptimalMarkov`` is the best policy without lookahead. ``MPC`` follows the best path that it can
# see. A seed fixes all of an episode's randomness, whatever the agent does, so the two can be
# compared episode by episode.


def returns(agent_class, episodes=500):
    env = gym.make("Lookahead/Packing-v0", lookahead=3, protocol=agent_class.protocol)
    agent = agent_class(env)
    totals = np.zeros(episodes)
    for episode in range(episodes):
        obs, info = env.reset(seed=episode)
        terminated = False
        while not terminated:
            obs, reward, terminated, truncated, info = env.step(agent.act(obs))
            totals[episode] += reward
    return totals


gains = returns(MPC) - returns(OptimalMarkov)
stderr = gains.std(ddof=1) / np.sqrt(len(gains))
print(f"MPC gains {gains.mean():.1f} per episode, with a standard error of {stderr:.1f}")

# %%
# The exact answer
# ----------------
# The model is known, so planners can compute what each kind of policy earns on average. Adaptive
# batching requests a few steps, plays them all, and requests again. A rolling window moves on by
# one step at each step.

mdp = env.unwrapped.mdp
lengths = [1, 2, 3]
without = planning.markov(mdp).value
batching = [planning.adaptive_batching(mdp, length).value for length in lengths]
rolling = [planning.optimal_rolling(mdp, length).value for length in lengths]
print(f"without lookahead {without:.2f}; with a rolling window of 3, {rolling[-1]:.2f}")

plt.figure(figsize=(6, 3.5), layout="tight")
plt.axhline(planning.clairvoyant(mdp).value, color="0.4", ls=":", label="the whole episode seen")
plt.plot([0, *lengths], [without, *rolling], "o-", label="rolling window")
plt.plot([0, *lengths], [without, *batching], "s--", label="adaptive batching")
plt.xticks([0, *lengths])
plt.xlabel("steps of lookahead")
plt.ylabel("optimal expected return")
plt.legend()
plt.show()

# %%
# Most of the gain comes from the first step, which shows an item before the agent must decide on
# it. ``lookahead-gym plan Packing`` prints such values for any problem.
