"""Caching against a brute force, and against its closed form at ℓ = 1."""

import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest

from lookahead_gym.agents import BeamSearch, Heuristic
from lookahead_gym.problems.exogenous.caching import Caching
from tests.support.playing import returns


def caching(**arguments):
    return gym.make("Lookahead/Caching-v0", protocol="rolling", **arguments)


@functools.cache
def most_hits(cache, requests):
    if not requests:
        return 0
    page, rest = requests[0], requests[1:]
    if page in cache:
        return 1 + most_hits(cache, rest)
    return max(most_hits(cache - {old} | {page}, rest) for old in cache)


def closed_form(pages, slots, exponent):
    p = np.arange(1, pages + 1) ** -exponent
    p /= p.sum()
    return p[: slots - 1].sum() + (p[slots - 1 :] ** 2).sum() / p[slots - 1 :].sum()


def test_every_step_and_mask_of_a_tiny_cache_is_that_of_a_set():
    mdp = Caching(5, 3)
    caches = itertools.combinations(range(5), 3)
    for cache, slot, page in itertools.product(caches, range(3), range(5)):
        (after,), (paid,), (has_ended,) = mdp.step([cache], [slot], [page])
        expected = cache if page in cache else sorted({*cache, page} - {cache[slot]})
        assert (after.tolist(), paid, has_ended) == (list(expected), page in cache, False)
        assert mdp.action_masks([cache], [page])[0, slot] == (page not in cache or slot == 0)


@pytest.mark.parametrize(("pages", "slots"), [(5, 2), (6, 3), (3, 1)])
def test_with_the_whole_episode_visible_the_heuristic_and_a_beam_get_the_most_hits(pages, slots):
    env = caching(pages=pages, slots=slots, exponent=0.3, episode_length=12, lookahead=12)
    beam = BeamSearch(env, lambda states: np.zeros(len(states)), discount=1, seed=0)
    for seed in range(10):
        most = most_hits(frozenset(range(slots)), tuple(env.reset(seed=seed)[0]["inputs"]))
        assert returns(env, Heuristic(env), 1, seed) == returns(env, beam, 1, seed) == most


def test_at_lookahead_1_the_heuristic_s_chain_and_the_optimum_have_the_closed_form():
    mdp = Caching(6, 3, 0.8)
    p = np.arange(1, 7) ** -0.8 / (np.arange(1, 7) ** -0.8).sum()
    caches = list(itertools.combinations(range(6), 3))
    chain = np.zeros((len(caches), len(caches)))
    for (i, cache), page in itertools.product(enumerate(caches), range(6)):
        after = mdp.step([cache], [mdp.heuristic_action(cache, [page])], [page])[0][0]
        chain[i, caches.index(tuple(after))] += p[page]
    rate = np.linalg.matrix_power(chain, 1000)[0] @ [p[list(cache)].sum() for cache in caches]
    assert rate == pytest.approx(closed_form(6, 3, 0.8), abs=1e-12)

    values = dict.fromkeys(map(frozenset, caches), 0.0)
    for _ in range(200):
        before = values
        values = {
            cache: sum(
                p[page] * (1 + before[cache])
                if page in cache
                else p[page] * max(before[cache - {old} | {page}] for old in cache)
                for page in range(6)
            )
            for cache in before
        }
    first = frozenset(range(3))
    assert values[first] - before[first] == pytest.approx(rate, abs=1e-9)


@pytest.mark.slow
def test_the_defaults_have_the_closed_form_s_hit_rate_and_a_beam_gets_the_preview_s_gain():
    one, eight = caching(lookahead=1), caching(lookahead=8)
    least = returns(one, Heuristic(one), 20)
    assert least.mean() / 1000 == pytest.approx(closed_form(100, 16, 0.8), abs=0.01)
    most, beam = (returns(eight, kind(eight, seed=0), 3) for kind in (Heuristic, BeamSearch))
    assert (beam - least[:3]).sum() >= 0.9 * (most - least[:3]).sum() > 0


@pytest.mark.parametrize("state", [[2, 1, 0], [0, 1, 1]])
def test_a_cache_that_is_out_of_order_or_holds_a_page_twice_is_refused(state):
    env = gym.make("Lookahead/Caching-v0", pages=5, slots=3, protocol="rolling")
    env.reset(options={"state": state})
    with pytest.raises(ValueError, match="distinct pages in increasing order"):
        env.step(0)
