"""The inventory problems' ranges of states and actions hold what a good policy needs."""

import importlib
import math

import pytest

from lookahead_gym import TabularMDP, bench, planning
from tests.support.playing import make

pytestmark = pytest.mark.filterwarnings("error:this model's states")


def test_worth_builds_lost_sales_wide_enough():
    """Seeing 3 steps at a lead time of 2, only the first two demands are lost, at 4 a unit."""
    found = bench.worth("LostSales", 3, 0, env_args={"mean_demand": 1, "horizon": 20})
    assert found.rows[0]["value"] == pytest.approx(-8, abs=1e-3)
    found = bench.worth("LostSales", 1, 0, env_args={"mean_demand": 1, "horizon": 20})
    assert found.bound.value == pytest.approx(-8, abs=4 * found.bound.stderr + 1e-3)


@pytest.mark.parametrize(
    "plan",
    [
        planning.clairvoyant,
        lambda mdp: planning.adaptive_batching(mdp, 3, samples=256),
        lambda mdp: planning.fixed_batching(mdp, 3, samples=256),
        lambda mdp: planning.optimal_rolling(mdp, 3),
        lambda mdp: planning.rolling_bounds(mdp, 3, samples=32),
    ],
)
def test_a_planner_warns_if_it_looks_further_than_a_saved_model_was_sized_for(plan, tmp_path):
    make("LostSales", mean_demand=0.5, horizon=4, discount=0.9).unwrapped.mdp.save(
        tmp_path / "p.npz"
    )
    with pytest.warns(UserWarning, match="make the environment with lookahead=3"):
        plan(TabularMDP.load(tmp_path / "p.npz"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "module", "arguments"),
    [
        ("DualSourcing", "dual_sourcing", {"lead_time": 1, "express_cost": 100, "horizon": 10}),
        ("DualSourcing", "dual_sourcing", {"express_cost": 300, "most_demand": 2, "horizon": 10}),
        ("DualSourcing", "dual_sourcing", {"lead_time": 1, "express_cost": 80, "discount": 0.9}),
        ("Backorders", "backorders", {"mean_demand": 1, "penalty": 0.5, "horizon": 12}),
        ("Backorders", "backorders", {"mean_demand": 1, "penalty": 0.5, "discount": 0.7}),
    ],
)
def test_wider_ranges_add_nothing_with_a_horizon_or_a_discount(
    name, module, arguments, monkeypatch
):
    value = planning.markov(make(name, **arguments).unwrapped.mdp).value
    module = importlib.import_module(f"lookahead_gym.problems.operations.{module}")
    monkeypatch.setattr(module, "SPARE", 8)
    assert value == pytest.approx(
        planning.markov(make(name, **arguments).unwrapped.mdp).value, abs=1e-5
    )


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Backorders", {"mean_demand": 100}),
        ("Backorders", {"penalty": 1e12}),
        ("Backorders", {"order_cost": 1e12}),
        ("Backorders", {"order_cost": 1e100}),
        ("LostSales", {"lookahead": 3, "demand": "geometric"}),
        ("LostSales", {"penalty": 1e13, "lookahead": 3}),
        ("DualSourcing", {"lead_time": 9}),
        ("Perishables", {"life": 4}),
    ],
)
def test_an_oversized_problem_is_refused_by_an_argument_that_was_passed(name, arguments):
    with pytest.raises(ValueError, match=f"use .*{next(iter(arguments))}"):
        make(name, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan", [planning.optimal_rolling, planning.adaptive_batching, planning.rolling_bounds]
)
@pytest.mark.parametrize("lookahead", [2 * 10**6, 10**9])
def test_a_huge_lookahead_is_refused_by_name(plan, lookahead):
    with pytest.raises(ValueError, match=r"too large.*lookahead"):
        plan(TabularMDP([[[1]]], [[[0]]], [[[1]]], math.inf), lookahead)
