"""How well the controller plays: beside the exact optimum and perfect foresight."""

import numpy as np
import pytest

from benchmarks.jobs import known_chain, synthetic


@pytest.mark.slow
@pytest.mark.parametrize("name", known_chain.JOBS)
@pytest.mark.parametrize(("correlation", "most"), [(0, 1.1), (0.5, 1.17), (0.9, 1.2)])
def test_its_shortfall_is_near_the_exact_optimum_s(name, correlation, most):
    assert 1 <= known_chain.shortfall_ratio(known_chain.JOBS[name], correlation, seed=0) < most


@pytest.mark.slow
def test_a_battery_shaves_a_monthly_demand_charge():
    """It can take 2 kW off the peak, at 15 a kW, in each of two months."""
    earned, perfect = synthetic.monthly_demand_charge(np.random.default_rng(0))
    assert perfect - earned < 0.1 * (2 * 15 * 2)
