"""The file readers on a million rows, beside pandas.

python -m benchmarks.timings.reading
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 1_000_000
# Prints the seconds, and how far the peak of memory rose, once a small file has loaded the code.
MEASURE = """
import sys, time, lookahead_gym, pandas
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
read = {read}
read(sys.argv[1] + ".small")
before, start = peak(), time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start, peak() - before)
"""


def price_lines() -> list[str]:
    times = np.datetime64("2010-01-01T00:00:00") + np.arange(ROWS) * np.timedelta64(5, "m")
    prices = np.random.default_rng(0).normal(70, 40, ROWS)
    return [
        "time,price",
        *(f"{time},{price:.2f}" for time, price in zip(times, prices, strict=True)),
    ]


def table_lines() -> list[str]:
    rng, states = np.random.default_rng(0), ROWS // 20
    chances = (rng.multinomial(10**6, np.ones(5) / 5, ROWS // 5) / 10**6).ravel()
    columns = zip(rng.integers(states, size=ROWS), chances, rng.normal(0, 10, ROWS), strict=True)
    rows = (f"s{i // 20},a{i // 5 % 4},s{to},{p},{r:.4f}" for i, (to, p, r) in enumerate(columns))
    return ["state,action,next_state,probability,reward", *rows]


def measured(read: str, path: Path) -> list[float]:
    words = [sys.executable, "-W", "ignore", "-c", MEASURE.format(read=read), str(path)]
    return list(map(float, subprocess.check_output(words, cwd=path.parent).split()))


def main() -> None:
    readers = {
        "prices": (price_lines(), "lookahead_gym.read_prices", 3),
        "table": (table_lines(), "lambda path: lookahead_gym.TabularMDP.from_csv(path, 10)", 1),
    }
    print("| file | size | ours | peak over size | `pandas.read_csv` |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (lines, read, count) in readers.items():
            path = Path(folder, f"{name}.csv")
            path.write_text("\n".join(lines), encoding="utf-8")
            small = lines[1 : count + 1] if count > 1 else ["a,b,a,1,0"]
            Path(f"{path}.small").write_text("\n".join([lines[0], *small]), encoding="utf-8")
            (ours, peak), size = measured(read, path), path.stat().st_size
            bare = measured("pandas.read_csv", path)[0]
            print(
                f"| {name} | {size / 1e6:.0f} MB | {ours:.1f} s | {peak / size:.1f} | "
                f"{bare:.1f} s |"
            )


if __name__ == "__main__":
    main()
