"""Run first by each interpreter that the tests start.

Collecting garbage among Numba's objects, while they are imported and again at exit, would take a
third of a short process's time.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
