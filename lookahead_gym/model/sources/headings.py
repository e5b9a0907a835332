"""What the columns of a table of outcomes are called."""

import re
import unicodedata

from lookahead_gym._base import checks
from lookahead_gym._text.rows import header_key

# A role's own name first. Where two columns could have a role, its own name wins.
_NAMES = {
    "state": (
        "state from s currentstate fromstate statefrom source src start startstate current "
        "origin st s0"
    ),
    "action": "action a act decision control choice move at u",
    "next_state": (
        "nextstate to s' state' next tostate stateto newstate target destination dest dst "
        "endstate successor resultingstate snext nexts sprime sp s2 s1 st+1"
    ),
    "probability": (
        "probability prob p pr proba chance transitionprobability transitionprob probabilities "
        "likelihood"
    ),
    "reward": (
        "reward r rewards payoff profit revenue immediatereward expectedreward gain utility "
        "income rt"
    ),
    "cost": "cost costs c immediatecost expectedcost expense",
    "step": "step stage steps",
    "maybe_step": "timestep time t h period epoch day week month year",
    "group": "group groups",
    "done": "done terminal terminated isdone isterminal end ends final absorbing",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_UNIT = re.compile(r"[(\[].*[)\]]|[$€£¥%.?:]|[ _](?:in )?(?:eur|usd|gbp|euros|dollars)$")
_REQUIRED = ("state", "action", "next_state", "probability", "reward")


def role_of(heading: str) -> str | None:
    text = unicodedata.normalize("NFKC", heading).casefold().translate(str.maketrans("’′`", "'''"))
    return _ROLES.get(header_key(_UNIT.sub("", text)).replace("{", "").replace("}", ""))


def is_header(cells: list[str]) -> bool:
    """Whether a row is the header. Single letters could be states, so more of them must match."""
    roles = {role_of(cell) for cell in cells} - {None}
    return len(roles) >= (3 if max(map(len, cells), default=0) > 2 else 4)


def find_columns(cells: list[str]) -> dict[str, int]:
    """Find each role's column. One error lists all that are missing or duplicated."""
    columns = {}
    faults = []
    for role in _NAMES:
        found = [i for i, cell in enumerate(cells) if role_of(cell) == role]
        found = [i for i in found if header_key(cells[i]) == header_key(role)] or found
        if len(found) > 1 and role != "maybe_step":
            faults.append(f"one column {role!r}, not {checks.some(repr(cells[i]) for i in found)}")
        elif found:
            columns[role] = found[0]
        elif role in _REQUIRED and not (role == "reward" and "cost" in map(role_of, cells)):
            faults.append(
                "one column 'reward' or 'cost'" if role == "reward" else f"one column {role!r}"
            )
    if faults:
        raise ValueError(f"the header needs {', '.join(faults)}, and has {checks.some(cells, 12)}")
    return columns
