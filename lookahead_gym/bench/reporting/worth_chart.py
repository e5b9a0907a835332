"""The chart of `worth`."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from lookahead_gym._storage import PathLike
from lookahead_gym.bench.reporting.drawing import STYLE, Ends, look, write_figure
from lookahead_gym.bench.reporting.stats import t_factor

if TYPE_CHECKING:
    from lookahead_gym.bench.forecasts import Worth


def write_chart(worth: "Worth", path: PathLike) -> None:
    with rc_context(STYLE):
        figure = Figure(figsize=(4.6, 3))
        axes = figure.subplots()
        ends = Ends(axes)
        for i, error in enumerate(worth.shortest):
            rows = [row for row in worth.rows if row["error"] == error]
            x, y, stderr = (
                np.array([row[key] for row in rows])
                for key in ("lookahead", "value", "gain_stderr")
            )
            axes.errorbar(
                x, y, t_factor(worth.episodes) * stderr, capsize=2, elinewidth=0.7, **look(i)
            )
            ends.name(
                y[-1],
                f"error {error:g}" if error else "no added error" if worth.held_out else "exact",
                look(i)["color"],
            )
        ends.level(worth.blind.value, "no lookahead")
        ends.level(worth.bound.value, "perfect foresight")
        axes.set_xticks(x)
        played = f"{worth.episodes:,} {'held-out' if worth.held_out else 'sampled'} episodes"
        axes.set_title(
            "What a forecast is worth in "
            f"{worth.name.removeprefix('Lookahead/').removesuffix('-v0')}",
            parse_math=False,
        )
        axes.set(
            xlabel=f"steps forecast\nbars: 95% intervals of the gain, over {played}",
            ylabel="return per episode",
        )
        ends.write()
        write_figure(figure, path)
