import numpy as np
from gymnasium import spaces

from lookahead_gym._base import checks
from lookahead_gym._base.jit import kernel
from lookahead_gym.model.exogenous.arrays import batch
from lookahead_gym.model.exogenous.mdp import CategoricalMDP
from lookahead_gym.problems.exogenous.settings import FixedSettings
from lookahead_gym.rendering import style

_MOST_PAGES = 10_000_000
# The share of misses that are taken to evict a given page. From 0.03 to 0.3, a search does as well.
_EVICTED_SHARE = 0.1


class Caching(FixedSettings, CategoricalMDP):
    """Choose which page to evict from a cache, with a preview of the next requests.

    A page that is requested and is not in the cache must be brought in.

    - State: the `slots` cached pages, in increasing order. At first they are the most popular.
    - Input: the page that is requested. Requests are independent, and page i has a probability
      proportional to (i + 1)^−`exponent`.
    - Actions: the slot to empty on a miss.
    - Rewards: 1 for a hit.
    - Masks: on a hit, which ignores the action, only action 0.
    - Features: the probability of a hit, and then that of each cached page.
    - Heuristic: evict the least popular page that no visible request is for, or else the one whose
      next request is furthest off. It is optimal at ℓ = 1, and with the whole episode visible,
      where it is Belady's rule. A state's value is the sum, over its cached pages, of the chance
      that the page is requested before it would be evicted.

    Args:
        pages: The number of pages that can be requested.
        slots: The number that the cache holds.
        exponent: The exponent of the requests' Zipf distribution.
        episode_length: The steps after which an episode is truncated.
    """

    def __init__(
        self, pages: int = 100, slots: int = 16, exponent: float = 0.8, episode_length: int = 1000
    ) -> None:
        self.pages = checks.integer("pages", pages, 1, _MOST_PAGES)
        self.slots = checks.integer("slots", slots, 1, self.pages)
        self.exponent = checks.number("exponent", exponent, 0)
        self.episode_length = episode_length
        self.state_space = spaces.Box(0, self.pages - 1, (self.slots,), np.int64)
        self.input_space = spaces.Discrete(self.pages)
        self.action_space = spaces.Discrete(self.slots)
        self.first_state = np.arange(self.slots)
        self.input_values = np.arange(self.pages)
        weights = (self.input_values + 1.0) ** -self.exponent
        self.input_probabilities = popularity = weights / weights.sum()
        rate = _EVICTED_SHARE * popularity[self.slots - 1 :].sum()
        self._page_values = popularity / (popularity + rate + 1e-300)

    def step(
        self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        caches = self._caches(states).copy()
        count = len(caches)
        slots = batch("actions", actions, (count,), np.int64)
        hits = np.empty(count)
        _serve(caches, slots, batch("inputs", inputs, (count,), np.int64), hits)
        return caches, hits, np.zeros(count, bool)

    def action_masks(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        is_a_hit = (self._caches(states) == np.reshape(inputs, (-1, 1))).any(axis=1, keepdims=True)
        return ~is_a_hit | (np.arange(self.slots) == 0)

    def features(self, states: np.ndarray) -> np.ndarray:
        popularity = self.input_probabilities[self._caches(states)]
        return np.concatenate([popularity.sum(axis=1, keepdims=True), popularity], axis=1)

    def heuristic_values(self, states: np.ndarray) -> np.ndarray:
        return self._page_values[self._caches(states)].sum(axis=1)

    def heuristic_action(self, state: np.ndarray, inputs: np.ndarray) -> int:
        cached = np.asarray(state).tolist()
        requests = np.asarray(inputs).tolist()
        if requests and requests[0] in cached:
            return 0
        unseen = set(cached)
        for page in requests:  # until only the one that is needed last is left
            if len(unseen) == 1:
                break
            unseen.discard(page)
        return cached.index(max(unseen))

    def render(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        from lookahead_gym.rendering import canvas

        title = "Cached pages" if self.slots <= 64 else f"The first 64 of {self.slots} cached pages"
        figure, cache, preview = canvas.state_and_preview(title, "requests", len(inputs), 48)
        is_needed = np.isin(state[:64], inputs)
        colours = np.where(is_needed, style.GREEN, style.DARK_GREY)
        canvas.draw_tiles(cache, state[:64], colours, 4 if self.slots <= 16 else 8)
        colours = np.where(np.isin(inputs[:48], state), style.GREEN, style.VERMILION)
        canvas.draw_tiles(preview, inputs[:48], colours, 8)
        key = {
            "cached and requested": style.GREEN,
            "cached, and not requested": style.DARK_GREY,
            "requested, and not cached": style.VERMILION,
        }
        canvas.add_legend(figure, key)
        return canvas.pixels(figure)

    def _caches(self, states: np.ndarray) -> np.ndarray:
        return batch("states", states, (len(states), self.slots), np.int64)


@kernel
def _serve(caches: np.ndarray, slots: np.ndarray, pages: np.ndarray, hits: np.ndarray) -> None:
    for i in range(len(caches)):
        cache = caches[i]
        slot = slots[i]
        if not 0 <= slot < len(cache):
            raise ValueError("an action of Caching must be from 0 to slots - 1")
        for k in range(1, len(cache)):
            if cache[k - 1] >= cache[k]:
                raise ValueError("a state of Caching must list distinct pages in increasing order")
        hits[i] = pages[i] in cache
        if hits[i]:
            continue
        # The emptied slot moves to where the new page belongs in the order.
        while slot > 0 and cache[slot - 1] > pages[i]:
            cache[slot] = cache[slot - 1]
            slot -= 1
        while slot + 1 < len(cache) and cache[slot + 1] < pages[i]:
            cache[slot] = cache[slot + 1]
            slot += 1
        cache[slot] = pages[i]
