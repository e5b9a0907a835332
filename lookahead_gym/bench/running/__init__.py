"""From a study to finished runs: checking it, finding its code, and playing it in workers."""
