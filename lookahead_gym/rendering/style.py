"""The colours of every picture: Okabe and Ito's palette, which colour-blind readers tell apart."""

BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, INK, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#222222", "#B0B0B0"
DARK_GREY = "#666666"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)


def shorten(label: str, most: int) -> str:
    label = " ".join(label.split())
    return label if len(label) <= most else label[: most - 1] + "…"
