"""Draws the manual's charts."""

from pathlib import Path

from PIL import Image

from benchmarks.pages.idea import idea
from lookahead_gym import bench

PICTURES = Path(__file__).parents[2] / "docs/pictures"


def main() -> None:
    idea(PICTURES / "idea.png")
    bench.worth("Routing", [1, 2, 3], [0, 0.3]).plot(PICTURES / "worth.png")
    for path in (PICTURES / "idea.png", PICTURES / "worth.png"):
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main()
