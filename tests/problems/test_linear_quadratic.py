"""The linear-quadratic problem against its closed form."""

import gymnasium as gym
import numpy as np
import pytest
import scipy.linalg

from lookahead_gym.agents import Heuristic, SamplingMPC
from lookahead_gym.problems.exogenous.linear_quadratic import LinearQuadratic
from tests.support.playing import returns

DEFAULTS = {
    "A": [[1, 0.2], [0, 1]],
    "B": [[0], [0.2]],
    "Q": [[1, 0], [0, 0]],
    "R": [[0.01]],
    "W": [[1, 0], [0, 1]],
}
OTHER = {
    "A": [[1.1, 0.3, 0], [-0.2, 0.8, 0.5], [0, 0.1, 0.9]],
    "B": [[1, 0], [0.2, 0.1], [0, 0.7]],
    "Q": [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0.3]],
    "R": [[0.5, 0.1], [0.1, 0.2]],
    "W": [[1, 0.6, 0], [0.6, 2, 0], [0, 0, 0]],
}


def optimal_cost(matrices, lookahead):
    """Yu and others' formula, with P from iterating the Riccati equation."""
    A, B, Q, R, W = (np.array(matrices[name], float) for name in "ABQRW")
    P = Q
    for _ in range(500):
        H = B @ np.linalg.inv(R + B.T @ P @ B) @ B.T
        P = Q + A.T @ (P - P @ H @ P) @ A
        P = (P + P.T) / 2
    powers = [np.linalg.matrix_power(A - H @ P @ A, i) for i in range(lookahead)]
    return np.trace((P - sum(P @ F @ H @ F.T @ P for F in powers)) @ W)


def played_cost(mdp, W, lookahead):
    """The average cost of `heuristic_action` under `step`, exactly: both are linear in the state
    and the disturbances, so a Lyapunov equation gives the covariance of those."""
    n = len(W)
    size = n * (1 + max(lookahead, 1))

    def step(z):
        x, coming = z[:n], z[n:].reshape(-1, n)
        u = mdp.heuristic_action(x, coming[:lookahead])
        after, reward, _ = mdp.step(x[None], u[None], coming[:1])
        return np.concatenate([after[0], z[2 * n :], np.zeros(n)]), -reward[0]

    noise = scipy.linalg.block_diag(np.zeros((size - n, size - n)), W)
    closed_loop = np.array([step(z)[0] for z in np.eye(size)]).T
    variances, axes = np.linalg.eigh(scipy.linalg.solve_discrete_lyapunov(closed_loop, noise))
    return variances @ [step(z)[1] for z in axes.T]


def test_the_closed_form_has_the_published_costs():
    costs = [optimal_cost(DEFAULTS, lookahead) for lookahead in (0, 1, 3, 8)]
    assert costs == pytest.approx([3.720747, 2.499749, 0.855592, 0.590805], abs=1e-6)


@pytest.mark.parametrize("lookahead", range(9))
def test_the_heuristic_s_average_cost_is_the_closed_form(lookahead):
    for mdp, matrices in [(LinearQuadratic(), DEFAULTS), (LinearQuadratic(**OTHER), OTHER)]:
        cost = played_cost(mdp, matrices["W"], lookahead)
        assert cost == pytest.approx(optimal_cost(matrices, lookahead), rel=1e-8)


def test_the_disturbances_have_the_covariance_w():
    inputs = LinearQuadratic(**OTHER).draw_inputs(np.random.default_rng(0), 100_000)
    assert np.cov(inputs.T) == pytest.approx(np.array(OTHER["W"]), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lookahead", "budget", "excess"),
    [(1, {}, 0.05), (2, {}, 0.05), (3, {}, 0.05), (8, {"samples": 200, "iterations": 10}, 0.1)],
)
def test_sampling_mpc_comes_near_the_optimum(lookahead, budget, excess):
    env = gym.make("Lookahead/LinearQuadratic-v0", lookahead=lookahead, protocol="rolling")
    optimum = -returns(env, Heuristic(env), 40)
    assert optimum.mean() / 200 == pytest.approx(optimal_cost(DEFAULTS, lookahead), rel=0.07)
    searched = -returns(env, SamplingMPC(env, seed=0, **budget), 2)
    assert searched.sum() < (1 + excess) * optimum[:2].sum()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"A": np.eye(3)}, r"B must have the shape \[3, 1\]"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"W": [[1, 0], [0, -1]]}, "W must be symmetric and positive"),
        ({"A": 2 * np.eye(2), "B": [[0], [0]]}, "no solution that stabilises"),
    ],
)
def test_matrices_that_do_not_fit_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("Lookahead/LinearQuadratic-v0", **arguments)
