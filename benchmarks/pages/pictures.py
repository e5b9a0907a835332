"""Draws the manual's charts by running its own examples."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from lookahead_gym import bench

ROOT = Path(__file__).parents[2]


def main() -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copy(ROOT / "docs/demand.csv", folder)
        exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[-1], {})
        bench.worth("Routing", [1, 2, 3], [0, 0.3]).plot("worth.png")
        for name in ("saving.png", "worth.png"):
            picture = Image.open(name).convert("RGB").quantize(128)
            picture.save(ROOT / "docs/pictures" / name, optimize=True)


if __name__ == "__main__":
    main()
