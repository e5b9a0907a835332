"""Draws the manual's charts and animations."""

from pathlib import Path

from PIL import Image

from benchmarks.pages.idea import idea
from benchmarks.pages.packing_animation import packing_animation
from benchmarks.pages.routing_animation import routing_animation
from lookahead_gym import bench

PICTURES = Path(__file__).parents[2] / "docs/pictures"


def main() -> None:
    packing_animation(PICTURES / "packing.gif")
    routing_animation(PICTURES / "routing.gif")
    idea(PICTURES / "idea.png")
    bench.worth("Routing", [1, 2, 3], [0, 0.3]).plot(PICTURES / "worth.png")
    for path in (PICTURES / "idea.png", PICTURES / "worth.png"):
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main()
