"""What the tests of changing and of cloning an `AddLookahead` environment have in common."""

import copy
import pickle

import pytest

from lookahead_gym.wrappers import AddLookahead
from tests.support.simulators import (
    BRANCHINGS,
    Kiosk,
)

CLONES = {"deepcopy": copy.deepcopy, "pickle": lambda env: pickle.loads(pickle.dumps(env))}

each_way = pytest.mark.parametrize("branching", BRANCHINGS.values(), ids=BRANCHINGS)


def kiosk(branching, protocol="rolling"):
    return AddLookahead(Kiosk(), 2, protocol, branching=branching, streams=())


class Restocked(Kiosk):
    """What a kiosk does if it is given 9 items after its first step."""

    def reset(self, **arguments):
        self.is_new = True
        return super().reset(**arguments)

    def step(self, action):
        result = super().step(action)
        if self.is_new:
            self.shelves[0] = 9
        self.is_new = False
        return result


def save_steps(env):
    return env.steps


def restore_steps(env, steps):
    env.steps = steps


each_spare = pytest.mark.parametrize("branching", ["replay", (save_steps, restore_steps)])


def toll_in(obs):
    return obs["rewards"][0, 0, 1]
