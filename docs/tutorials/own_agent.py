"""
Write and benchmark an agent
============================

Write a learner in twenty lines, and compare it with the library's agents.
"""

# %%
# The agent
# ---------
# An agent needs ``act`` and ``observe``. This one keeps a value for each step and state, and plays
# the first action of the best visible path: the one with the most reward plus the value where it
# ends. It moves the current state's value towards that path's, which is temporal-difference
# learning with a window in place of a single step.

import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lookahead_gym import bench, toolkit


class WindowTD:
    """Temporal-difference learning on the best visible path."""

    protocol = "rolling"

    def __init__(self, env, seed=None, rate=0.1):
        layout = toolkit.Layout.read(env)
        self.values = np.zeros((layout.horizon + 1, layout.n_states))
        self.rate = rate

    def act(self, obs):
        return toolkit.best_path(obs, self.values).actions[0]

    def observe(self, obs, action, reward, next_obs, terminated):
        here = obs["step"], obs["state"]
        target = toolkit.best_path(obs, self.values).value
        self.values[here] += self.rate * (target - self.values[here])


# %%
# A study
# -------
# A study plays each agent on each environment with each seed. At a rate of 0 our agent learns
# nothing, which shows what its learning adds. ``mpc`` is given the model, and ``model-learner`` has
# to learn it.

study = bench.Study(
    envs=["Packing"],
    agents=[
        {"name": WindowTD, "label": "WindowTD"},
        {"name": WindowTD, "label": "no learning", "args": {"rate": 0}},
        {"name": "model-learner", "protocol": "rolling", "label": "model-learner"},
        "mpc",
    ],
    episodes=300,
    seeds=5,
)
folder = tempfile.TemporaryDirectory()
results = bench.run(study, folder.name, workers=1)

means = pd.DataFrame(results.means).set_index("agent")
print(means[["mean_return", "final_return", "final_return_ci95"]].round(2))

# %%
# ``final_return`` is measured on fresh episodes after learning, and ``final_return_ci95`` is half
# its 95% interval over the seeds.
#
# Learning curves
# ---------------
# The folder holds the results as CSV files. For a rolling agent, regret is what it earns less than
# optimal adaptive batching on the same episodes, so it can be negative.

curves = pd.read_csv(f"{folder.name}/curves.csv")
plt.figure(figsize=(6, 3.5), layout="tight")
for agent, runs in curves.groupby("agent", sort=False):
    regret = runs.groupby("episode")["regret"].agg(["mean", "min", "max"])
    plt.plot(regret["mean"], label=agent)
    plt.fill_between(regret.index, regret["min"], regret["max"], alpha=0.2)
plt.xlabel("episodes")
plt.ylabel("cumulative regret (mean and range)")
plt.legend()
plt.show()
folder.cleanup()

# %%
# With the class in a file ``mine.py``, the command runs such a study, resumes it after an
# interruption, and writes a report as one HTML page:
#
# .. code-block:: sh
#
#    lookahead-gym bench --env Packing --agent mine:WindowTD --agent mpc --episodes 300
