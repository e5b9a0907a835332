"""A step function does exactly what it does in Python, whether or not it is compiled."""

import array
import collections
import contextvars
import decimal
import enum
import math
import os
import sys
import types

import numpy as np
import pytest
from scipy import interpolate, stats

from lookahead_gym import Controller, Interval, System
from lookahead_gym.systems.dynamics.step_function import dynamics_of

DEMANDS = np.random.default_rng(0).poisson(5, 200)
COST = 1.0


def rounds_to_tenths(s, a, x):
    return s, round(0.05 + 0.1 * (s + a + x), 1)


def raises_to_a_negative_power(s, a, x):
    return s, 2 ** (a - s)


def overflows(s, a, x):
    return s, (s + 3) * 2**61 * (x + 1) % 7


def divides_negatives(s, a, x):
    return s, (a - 5) // (s + 1) + (a - 5) % (x + 1) + int(-0.5 * s) + round(s + 0.5)


def clips(s, a, x):
    return min(max(s + a - x, 0), 5), math.sqrt(s) + abs(a - x) / 3


LIMITS = np.array([0.5, 1.5])


def adds_numpy_s_truths(s, a, x):
    return s, -10.0 * ((x > LIMITS[0]) + (x > LIMITS[1]))


def is_over(x, i):
    return x > LIMITS[i]


def adds_them_from_elsewhere(s, a, x):
    count = is_over(x, 0) if s else 0
    count += max(is_over(x, 1), False)
    return s, count


def prices_a_truth(s, a, x):
    is_dear = x > LIMITS[0]
    return s, s + is_dear - 6 * (a > 0) + int(is_dear) + int(a > 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "step",
    [
        rounds_to_tenths,
        raises_to_a_negative_power,
        overflows,
        divides_negatives,
        clips,
        adds_numpy_s_truths,
        adds_them_from_elsewhere,
        prices_a_truth,
    ],
)
def test_a_large_table_is_what_python_computes(step):
    dynamics = dynamics_of(System(step, range(6), range(4)))
    dynamics.expect(math.inf)
    places, rewards = dynamics.outcomes([0, 1, 2], np.zeros(3, int))
    expected = np.array([[[step(s, a, x) for s in range(6)] for a in range(4)] for x in range(3)])
    np.testing.assert_array_equal(places, expected[..., 0])
    np.testing.assert_array_equal(rewards, expected[..., 1])
    assert dynamics.is_compiled or step not in (clips, prices_a_truth)


def forgets_a_case(s, a, x):
    if s + a < 100:
        rent = 1.0
    elif s + a > 100:
        rent = 2.0
    return s, -rent


def hides_a_negative_root(s, a, x):
    return s, max(0.0, math.sqrt(s + a - x + 45))


def divides_by_zero_once(s, a, x):
    return s, min(1.0, 1 / (abs(s - 71) + abs(a - 13) + abs(x - 29)))


@pytest.mark.slow
@pytest.mark.parametrize("step", [forgets_a_case, hides_a_negative_root, divides_by_zero_once])
def test_an_error_in_a_large_table_is_reported(step):
    with pytest.raises(ValueError, match=r"UnboundLocalError|math domain|nonnegative|ZeroDivision"):
        System(step, range(100), range(100)).mdp(dict.fromkeys(range(50), 1 / 50), 3)


def buys_at_a_global_cost(s, a, x):
    sold = min(s + a, x)
    return min(s + a - sold, 20), 4 * sold - COST * a - 0.5 * s


@pytest.mark.parametrize("space", [range(21), Interval(0, 20)])
def test_a_global_that_changes_after_the_fit_takes_effect(space, monkeypatch):
    controller = System(buys_at_a_global_cost, space, space, 0).fit(DEMANDS, math.inf, period=7)
    assert controller.decide(0, 200).action > 0
    monkeypatch.setitem(globals(), "COST", 5.0)  # above the selling price
    assert controller.decide(0, 200).action == 0


def newsvendor(price):
    """Demand is 1 to 10 with equal odds, and a unit costs 1. `price()` is what one sells for."""
    kiosk = System(lambda _, order, sold: (0, price() * min(order, sold) - order), [0], range(12))
    return kiosk.fit(np.random.default_rng(0).integers(1, 11, 400), math.inf, period=1)


def assert_follows(price, lower_it):
    controller = newsvendor(price)
    assert controller.decide(0, 400).action > 0
    lower_it()  # to 0, so that no order pays
    assert controller.decide(0, 400).action == 0


@pytest.mark.parametrize(
    ("holding", "read"),
    [
        (lambda x: collections.deque([x]), lambda held: held[0]),
        (lambda x: array.array("d", [x]), lambda held: held[0]),
        (decimal.Decimal, float),
        (lambda x: np.poly1d([x]), lambda held: held(0)),
        (lambda x: interpolate.interp1d([0, 1], [x, x]), lambda held: float(held(0))),
        (lambda x: np.vectorize(lambda _: x), lambda held: float(held(0))),
        (lambda x: stats.norm(x), lambda held: held.args[0]),
    ],
)
def test_a_change_takes_effect_whatever_class_holds_the_number(holding, read):
    held = [holding(3)]
    assert_follows(lambda: read(held[0]), lambda: held.insert(0, holding(0)) or held.pop())


def test_a_change_takes_effect_however_the_function_reaches_it(monkeypatch):
    settings = types.ModuleType("shop_settings")
    settings.imported = settings.by_name = 3
    monkeypatch.setitem(sys.modules, "shop_settings", settings)
    monkeypatch.setenv("SHOP_PRICE", "3")
    loaded = None

    def imports_it():
        import shop_settings

        return shop_settings.imported

    def loads_it_once():
        nonlocal loaded
        if loaded is None:
            loaded = 3
        return loaded

    def reload():
        nonlocal loaded
        loaded = 0

    assert_follows(imports_it, lambda: setattr(settings, "imported", 0))
    assert_follows(lambda: vars(settings)["by_name"], lambda: setattr(settings, "by_name", 0))
    assert_follows(lambda: int(os.environ["SHOP_PRICE"]), lambda: os.environ.update(SHOP_PRICE="0"))
    assert_follows(loads_it_once, reload)
    monkeypatch.setenv("SHOP_PRICE", "3")
    assert_follows(lambda: int(os.getenv("SHOP_PRICE")), lambda: os.environ.update(SHOP_PRICE="0"))
    price = contextvars.ContextVar("price", default=3)
    assert_follows(lambda: price.get(), lambda: price.set(0))


class Supplier(enum.Enum):
    FREE = 1
    DEAR = 2


class Grade(enum.IntEnum):
    GOOD = 1


class Tariff(dict):
    def __missing__(self, key):
        return COST * 3


def price_in(settings):
    return settings.passed


def test_a_change_takes_effect_however_well_it_hides(monkeypatch):
    prices = {Supplier.DEAR: 3, Supplier.FREE: 0}
    chosen = [Supplier.DEAR]
    assert_follows(lambda: prices[chosen[0]], lambda: chosen.__setitem__(0, Supplier.FREE))
    digits = [1, 23]
    assert_follows(lambda: 3 * (digits[0] < 2), lambda: digits.__setitem__(slice(None), [12, 3]))
    kinds = [float]
    assert_follows(lambda: 9 * kinds[0](0.5), lambda: kinds.__setitem__(0, int))
    monkeypatch.setattr(Grade.GOOD, "price", 3, raising=False)
    grade = Grade.GOOD
    assert_follows(lambda: grade.price, lambda: setattr(grade, "price", 0))
    settings = types.ModuleType("shop_settings")
    settings.passed = settings.price_2 = 3
    assert_follows(lambda: price_in(settings), lambda: setattr(settings, "passed", 0))
    assert_follows(
        lambda: getattr(settings, f"price_{len(digits)}"), lambda: setattr(settings, "price_2", 0)
    )
    tariff = Tariff()
    assert_follows(lambda: tariff["any"], lambda: monkeypatch.setitem(globals(), "COST", 0))


def test_a_decision_s_value_is_never_that_of_a_later_price():
    prices = [3]
    controller = newsvendor(lambda: prices[0])
    early, late = controller.decide(0, 400), controller.decide(0, 400)
    assert early.value == pytest.approx(3 * 4.9 - 7, rel=0.1)  # it orders 7, and sells 4.9
    prices[0] = 30
    with pytest.raises(ValueError, match="read the value before the change"):
        _ = late.value
    prices[0] = 3
    assert late.value == early.value


@pytest.mark.slow
def test_load_takes_the_same_function_and_refuses_one_that_differs_at_few_inputs(tmp_path):
    def trader(threshold):
        def step(s, a, x):
            return min(max(s + a, 0), 150), -x * a - (abs(a) if x > threshold else 0)

        return System(step, range(151), range(-40, 41), 0)

    trader(10).fit(DEMANDS, math.inf, period=7, notice=1).save(tmp_path / "saved.npz")
    assert Controller.load(tmp_path / "saved.npz", trader(10)).period == 7
    with pytest.raises(ValueError, match="step function"):
        Controller.load(tmp_path / "saved.npz", trader(9))


@pytest.mark.parametrize(
    "distribution",
    [
        stats.rv_discrete(values=([0, 1, 4], [0.5, 0.495, 0.005]))(loc=2),
        stats.poisson(3, loc=-7),
        stats.binom(200_000, 1e-5),
    ],
)
def test_a_scipy_distribution_keeps_its_mean(distribution):
    mdp = System(lambda s, a, x: (0, x), [0], [0]).mdp(distribution, 1)
    assert np.sum(mdp.probs * mdp.rewards) == pytest.approx(distribution.mean(), abs=1e-6)


def test_a_tuple_of_intervals_is_refused_with_what_to_write():
    with pytest.raises((ValueError, TypeError), match="list them as tuples"):
        System(clips, (Interval(0, 1), Interval(0, 2)), [0])
