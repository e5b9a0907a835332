"""
Back-test an operation
======================

Go from a step function and a history of demand to a comparison with your own policy, and then to
today's order.
"""

# %%
# The history
# -----------
# This demand is made up. It is higher at weekends, and doubles during a promotion, which the shop
# knows of a week ahead. A path to a CSV file or a workbook would do in place of the frame.

import math
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lookahead_gym import System, bench

rng = np.random.default_rng(0)
dates = pd.date_range("2024-01-01", periods=730)
promotion = (rng.random(len(dates)) < 0.15).astype(int)
mean = np.where(dates.day_of_week < 5, 4, 7) * (1 + promotion)
history = pd.DataFrame({"demand": rng.poisson(mean), "promotion": promotion}, dates)
print(history.tail())

# %%
# The step function
# -----------------
# It takes the state, the action and the day's inputs, and returns the next state and the reward. It
# returns ``None`` where an action is not allowed.


def day(stock, order, inputs):
    demand, promotion = inputs
    if stock + order > 30:
        return None  # there is no room
    sold = min(stock + order, demand)
    left = stock + order - sold
    return left, 4 * sold - order - 6 * (order > 0) - 0.5 * left


shop = System(day, states=range(31), actions=range(31), initial=0)

# %%
# The back-test
# -------------
# The baseline reorders when the stock is low, and orders more for a promotion. ``notice`` says what
# both policies know when they order: none of today's demand, and seven days of promotions. The
# controller is fitted to the first four fifths of the history, and both play the rest.


def reorder(stock, date, forecast, past):
    level = 20 if forecast["promotion"][0] else 14
    return level - stock if stock < level - 10 else 0


known = {"column": ["demand", "promotion"], "notice": {"demand": 0, "promotion": 7}}
test = bench.backtest(shop, history, against={"reorder": reorder}, **known)
print(test)

# %%
# ``plot`` draws the lead as it accumulates, and eight weeks in detail.

with tempfile.TemporaryDirectory() as folder:
    test.plot(f"{folder}/saving.png")
    plt.figure(figsize=(8, 6), layout="tight")
    plt.imshow(plt.imread(f"{folder}/saving.png"))
    plt.axis("off")
    plt.show()

# %%
# Today's order
# -------------
# Fit the whole history, and ask what to do with 3 in stock. The promotion changes the answer.

controller = shop.fit(history, horizon=math.inf, **known)
for today in (0, 1):
    forecast = {"promotion": [today, 0, 0, 0, 0, 0, 0]}
    decision = controller.decide(3, "2025-12-31", forecast, past=history)
    print(f"promotion={today}: order {decision.action}")
