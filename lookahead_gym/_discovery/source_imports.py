"""Importing a user's modules from their source, whatever bytecode is cached.

Python trusts a ``.pyc`` file if the source has the same size and was saved in the same whole
second. A quick edit, such as 0.1 to 0.2, could otherwise run the old code.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


class _SourceLoader(SourceFileLoader):
    def path_stats(self, path: str) -> Mapping[str, Any]:
        # This is how a loader tells importlib to neither read nor write bytecode.
        raise OSError("bytecode is not used")


class _SourceFinder:
    """Finds the modules in `names` as Python would, and leaves all others alone."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self.names else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _SourceLoader(name, spec.loader.path)
        return spec


_FINDER = _SourceFinder()


def import_from_source(names: Iterable[str]) -> None:
    """Make every later import of these modules compile their source."""
    _FINDER.names.update(names)
    if _FINDER.names and _FINDER not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _FINDER)
