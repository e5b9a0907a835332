"""What each kind of lookahead is worth to adaptive batching, as a share of seeing all.

python -m benchmarks.tables.partial
"""

from typing import Any

import gymnasium as gym

from benchmarks.suite import CLASSICS, FINITE
from lookahead_gym import planning

SIGHTS: dict[str, dict[str, Any]] = {
    "rewards": {"reveals": "rewards"},
    "transitions": {"reveals": "transitions"},
    "both, half hidden": {"hidden": 0.5},
}


def main() -> None:
    print(f"| | gain with both | {' | '.join(SIGHTS)} | largest error |\n{'|---' * 6}|")
    for name in FINITE + CLASSICS:
        env: Any = gym.make(f"Lookahead/{name}-v0")
        markov, samples = planning.markov(env.mdp).value, 4096 if name in CLASSICS else 16384
        whole, *parts = (
            planning.adaptive_batching(env.mdp, env.lookahead, samples=samples, **sight)
            for sight in ({}, *SIGHTS.values())
        )
        gain = whole.value - markov
        shares = " | ".join(f"{(part.value - markov) / gain:z.0%}" for part in parts)
        error = max(plan.stderr for plan in (whole, *parts)) / gain
        print(f"| {name} | {gain:.3g} | {shares} | {error:.1%} |", flush=True)


if __name__ == "__main__":
    main()
