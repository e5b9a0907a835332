"""Giving each reset and each step its own random stream, which all branches share."""

import hashlib
import pickle
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from lookahead_gym.simulators import parts
from lookahead_gym.simulators.generators import (
    GLOBALS,
    is_generator,
    is_global,
    is_of_torch,
    seed_globals,
    seeder,
    state_of,
)
from lookahead_gym.simulators.settings import UnfitError

RESET = -1  # in place of a step's number
_GLOBAL_NAMES = "numpy.random", "random"
_SEEDS = 2**31  # np.random.seed, JAX and C++ emulators all take seeds below this


class EpisodeKey(NamedTuple):
    """What an episode's streams are hashes of.

    So a step's draws do not depend on how many an earlier step used.

    Attributes:
        seed: The seed that the wrapper was given, or None if it never was.
        episode: The number of episodes since then.
        own_seeds: Without that seed, one from each generator's own state, by its name.
        place: The number of other generators that the environment holds before ``np_random``.
            Seeded episodes have always depended on it.
    """

    seed: int | None
    episode: int
    own_seeds: Mapping[str, int]
    place: int

    def hashed(self, name: str, step: int, *more: object) -> int:
        seed = self.own_seeds.get(name, 0) if self.seed is None else self.seed
        number = self.place if name == "np_random" else name
        return _hashed(repr((seed, self.episode, step, number, *more)).encode())

    def wrong_since(self, step: int, lead: int, errors: Sequence[float]) -> int | None:
        """The lead at which this forecast of a step was drawn, or None if it is the truth.

        Each forecast is the one at the next shorter lead, unless it is drawn anew.
        """
        for drawn_at in range(lead, -1, -1):
            right_before = 1 - errors[drawn_at - 1] if drawn_at else 1.0
            key = self.seed, tuple(self.own_seeds.values()), self.episode, step, drawn_at
            chance = _hashed(repr(key).encode()) % 2**53 / 2**53
            if chance * right_before >= 1 - errors[drawn_at]:
                return drawn_at
        return None


class StepStreams:
    """The streams of one step, or with `wrong_since` those of a wrong forecast of it."""

    def __init__(self, key: EpisodeKey, step: int, wrong_since: int | None = None) -> None:
        self._key = key
        self._where = (step,) if wrong_since is None else (step, wrong_since)
        self._seeders: dict[str, tuple[Any, Callable[[], None]]] = {}
        self._global_seeds: tuple[int, int] | None = None

    def start(self, name: str, generator: Any) -> None:
        """Put a generator at the start of its stream."""
        seeded, seed = self._seeders.get(name, (None, None))
        if seed is None or seeded is not generator:
            seed = seeder(generator, self._key.hashed(name, *self._where))
            self._seeders[name] = generator, seed
        seed()

    def start_globals(self) -> None:
        if self._global_seeds is None:
            of_numpy = self._key.hashed(_GLOBAL_NAMES[0], *self._where)
            of_python = of_numpy >> 192  # a second hash would cost as much as a small step
            if self._key.seed is None:  # a script may have seeded only one of the two
                of_python = self._key.hashed(_GLOBAL_NAMES[1], *self._where)
            self._global_seeds = of_numpy, of_python
        seed_globals(*self._global_seeds)


def episode_seed(seed: int, episode: int) -> int:
    """What the inner environment is reset with."""
    if episode == 0:
        return seed
    return _hashed(repr((seed, episode)).encode()) % _SEEDS


def seeds_from_globals() -> dict[str, int]:
    """They are drawn from, so that two unseeded environments do not get the same streams."""
    seeds = int(GLOBALS[0].random() * 2**53), GLOBALS[1].getrandbits(53)
    return dict(zip(_GLOBAL_NAMES, seeds, strict=True))


def seeds_from_states(generators: Mapping[str, Any]) -> dict[str, int]:
    return {name: _hashed(pickle.dumps(state_of(each))) for name, each in generators.items()}


def named_generators(env: Any, names: Sequence[str], all_exist: bool = True) -> dict[str, Any]:
    """The generators that `streams` names. A name may stand for a list or a dict of them."""
    found = {}
    for name in names:
        if name == "np_random":
            found[name] = env.unwrapped.np_random
            continue
        value = parts.look_up(env, name)
        members = {name: value}
        if isinstance(value, list | tuple | dict):
            members = {f"{name}.{key}": each for key, each in parts.children(value)}
        for member, each in members.items():
            if is_global(each) or isinstance(each, types.ModuleType):
                continue  # it has streams already
            if each is None:
                continue  # a later step may create it
            if is_generator(each):
                found[member] = each
            elif inside := _generators_inside(env, member):
                found |= inside
            elif all_exist:
                raise _not_a_generator(env, member, each)
    return found


def place_of_np_random(env: Any) -> int:
    own = env.unwrapped.np_random
    earlier = 0
    for _, thing in parts.walk(env.unwrapped, skips=parts.is_space):
        if thing is own:
            break
        if is_generator(thing) and not (is_global(thing) or is_of_torch(type(thing))):
            earlier += 1
    return earlier


def _generators_inside(env: Any, name: str) -> dict[str, Any]:
    """Those of a closure, a bound method or the like, which go by the name of that holder."""
    held = parts.generators_in(env, searches_all=False)
    found = [each for path, each in held if parts.dotted(path) == name]
    return {f"{name}.{number}": each for number, each in enumerate(found)}


def _hashed(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=32).digest())


def _not_a_generator(env: Any, name: str, value: Any) -> UnfitError:
    found = "does not exist" if value is parts.MISSING else f"is a {type(value).__name__}"
    held = dict.fromkeys(["np_random", *(parts.dotted(at) for at, _ in parts.generators_in(env))])
    return UnfitError(
        f"streams names {name!r}, which {found} after a reset of {type(env.unwrapped).__name__}. "
        f"It must be a generator of NumPy, random or PyTorch, or None until a step creates one. "
        f"Those that it has are: {', '.join(held)}"
    )
