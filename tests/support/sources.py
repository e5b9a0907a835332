"""The library's source files."""

from pathlib import Path

ROOT = Path(__file__).parents[2]


def source_files():
    folders = ROOT / "lookahead_gym", ROOT / "agents"
    return sorted({path.resolve() for folder in folders for path in folder.rglob("*.py")})
