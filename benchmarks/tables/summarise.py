"""A results folder as the Markdown tables of docs/results.md.

python -m benchmarks.tables.summarise FOLDER [--measure regret | worst_regret | final_return]
"""

import argparse
import csv
import statistics
from pathlib import Path

Row = dict[str, str]


def read(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def print_grid(cells: dict[tuple[str, str], str]) -> None:
    """`cells` by (row, column)."""
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    print(f"| | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for row in rows:
        name = row.removeprefix("Lookahead/").replace("-v0", "")
        print(f"| {name} | {' | '.join(cells.get((row, column), '') for column in columns)} |")


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--measure", default="regret", help="a column of means.csv")
    options = parser.parse_args()
    means = read(options.folder / "means.csv")
    values = {(row["env"], row["agent"]): float(row[options.measure]) for row in means}
    if min(values.values()) > 0 and "regret" in options.measure:
        for agent in dict.fromkeys(row["agent"] for row in means):
            own = [value for (_, who), value in values.items() if who == agent]
            if len(own) == len({row["env"] for row in means}):
                values["geometric mean", agent] = statistics.geometric_mean(own)
    cells = {key: rounded(value) for key, value in values.items()}
    print_grid(cells)


if __name__ == "__main__":
    main()
