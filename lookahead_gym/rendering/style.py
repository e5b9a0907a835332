"""The colours of every picture: Okabe and Ito's palette, which colour-blind readers tell apart."""

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
INK = "#222222"
GREY = "#B0B0B0"
DARK_GREY = "#666666"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)


def shorten(label: str, most: int) -> str:
    label = " ".join(label.split())
    return label if len(label) <= most else label[: most - 1] + "…"
