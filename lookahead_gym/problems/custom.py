from pathlib import Path
from typing import Any

from lookahead_gym._base.storage import PathLike, is_archive
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.model.mdp import TabularMDP, changed, tables_of
from lookahead_gym.model.names import by_state


def custom(
    mdp: TabularMDP | ExogenousMDP | None = None,
    path: PathLike | None = None,
    horizon: Any = None,
    initial: str | int | None = None,
    coupling: str | None = None,
    discount: float | None = None,
    terminal_values: Any = None,
) -> TabularMDP | ExogenousMDP:
    """Your own problem, from a `TabularMDP`, an `ExogenousMDP`, a table or a saved `.npz` file.

    Give either `mdp` or `path`. The other arguments are for a tabular problem, where they replace
    what it has stored.

    Args:
        mdp: A `TabularMDP` or an `ExogenousMDP`.
        path: A table of outcomes as a CSV or `.xlsx` file, or an `.npz` file that `TabularMDP.save`
            wrote.
        horizon: The steps in an episode, or `math.inf`. A table of outcomes needs it.
        initial: The first state, by name or number.
        coupling: Which state-action pairs share a draw: none with `"independent"`, those of one
            state with `"state"`, and all with `"step"`.
        discount: The discount per step.
        terminal_values: What each state is worth at the horizon.
    """
    if (mdp is None) == (path is None):
        raise ValueError("Lookahead/Custom-v0 needs either mdp= or path=, and not both")
    if isinstance(mdp, ExogenousMDP):
        _refuse_for_exogenous(
            horizon=horizon,
            initial=initial,
            coupling=coupling,
            discount=discount,
            terminal_values=terminal_values,
        )
        return mdp
    if isinstance(mdp, type):
        raise ValueError(f"mdp must be an instance, and not a class; pass mdp={mdp.__name__}(...)")
    if path is not None:
        path = Path(str(path))
        if is_archive(path):
            mdp = TabularMDP.load(path)
        elif horizon is None:
            raise ValueError(f"{path} is a table, which needs horizon=, the steps in an episode")
        else:
            mdp = TabularMDP.from_csv(path, horizon, initial, coupling=coupling)
            initial = coupling = None
    if not isinstance(mdp, TabularMDP):
        raise ValueError(
            f"mdp must be a TabularMDP or an ExogenousMDP, not {type(mdp).__name__}; for a file "
            "use path="
        )
    if horizon not in (None, mdp.horizon):
        mdp = mdp.with_horizon(horizon)
    if initial is not None:
        initial = tables_of(mdp).state_index("initial state", initial)
    given = {
        "initial": initial,
        "groups": coupling,
        "discount": discount,
        "terminal_values": by_state(terminal_values, mdp.state_names),
    }
    changes = {name: value for name, value in given.items() if value is not None}
    return changed(mdp, **changes) if changes else mdp


def _refuse_for_exogenous(**given: object) -> None:
    for name, value in given.items():
        if value is not None:
            raise ValueError(
                f"{name} is for a tabular problem, and not for an ExogenousMDP, whose episodes "
                "last episode_length steps from its initial_state, and whose agent has the discount"
            )
