"""Keeping each long run's result in `results/`, so that a benchmark resumes where it stopped."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path("results") / "stored"


def stored(function: Callable[..., Any]) -> Callable[..., Any]:
    """Store results by the arguments' `repr`. After a change to the code, delete the folder."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        digest = hashlib.sha256(repr(arguments).encode()).hexdigest()[:16]
        path = FOLDER / function.__name__ / f"{digest}.json"
        if not path.exists():
            text = json.dumps({"arguments": repr(arguments), "result": function(*arguments)})
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return json.loads(path.read_text())["result"]

    return run
