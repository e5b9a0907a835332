import io
import sys
import zipfile

import numpy as np
import pytest

from tests.support.playing import python

REFUSALS = """
import itertools, resource
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import gymnasium as gym, numpy as np
from lookahead_gym import System, TabularMDP, planning
from lookahead_gym.agents import ALUCB

tree = gym.make("Lookahead/Tree-v0").unwrapped.mdp
for call in [
    lambda: gym.make("Lookahead/Tree-v0", depth=40),
    lambda: gym.make("Lookahead/TreeAndLine-v0", lookahead=40),
    lambda: gym.make("Lookahead/Garnet-v0", states=10**6, lookahead=30),
    lambda: gym.make("Lookahead/Garnet-v0", states=10**9),
    lambda: gym.make("Lookahead/Battery-v0", levels=10**4),
    lambda: gym.make_vec("Lookahead/Tree-v0", 10**9),
    lambda: planning.adaptive_batching(tree, 3, samples=10**12),
    lambda: ALUCB(gym.make("Lookahead/Garnet-v0", states=1000, horizon=10**6)),
    lambda: System(print, itertools.product(range(1000), repeat=3), [0]),
    lambda: System(print, range(10**9), [0]),
    lambda: planning.rolling_bounds(tree.with_horizon(10**4), 10**3),
    lambda: TabularMDP.load({archive!r}),
    lambda: TabularMDP.from_csv({text!r}, 5),
]:
    try:
        call()
    except ValueError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with setrlimit")
def test_what_is_too_large_is_refused_within_two_gigabytes(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("probs.npy", header.getvalue())
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**32)
    code = REFUSALS.format(archive=str(tmp_path / "huge.npz"), text=str(tmp_path / "huge.csv"))
    lines = python(code, OPENBLAS_NUM_THREADS="1").splitlines()
    assert len(lines) == 13
    assert all("too large" in line or "from 1 to" in line for line in lines)
