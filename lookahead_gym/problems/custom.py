from pathlib import Path

from lookahead_gym._storage import PathLike
from lookahead_gym.model.mdp import TabularMDP


def custom(
    mdp: TabularMDP | None = None, path: PathLike | None = None, horizon: int | None = None
) -> TabularMDP:
    """Your own problem, from a `TabularMDP`, a CSV table or a saved `.npz` file.

    - Arguments: either `mdp` or `path`. A CSV table needs `horizon`; for the others it replaces
      the stored one.
    """
    if (mdp is None) == (path is None):
        raise ValueError("Lookahead/Custom-v0 needs either mdp= or path=, and not both")
    if path is not None:
        path = Path(str(path))
        with path.open("rb") as file:
            is_archive = file.read(4) == b"PK\x03\x04" and path.suffix.lower() != ".xlsx"
        if is_archive or path.suffix.lower() == ".npz":
            mdp = TabularMDP.load(path)
        elif horizon is None:
            raise ValueError(f"{path} is a table, which needs horizon=, the moves in an episode")
        else:
            mdp = TabularMDP.from_csv(path, horizon)
    if not isinstance(mdp, TabularMDP):
        raise ValueError(
            f"mdp must be a TabularMDP, not {type(mdp).__name__}; for a file use path="
        )
    return mdp if horizon in (None, mdp.horizon) else mdp.with_horizon(horizon)
