"""Other projects' environments, as functions that a study can name."""

from collections.abc import Callable

import gymnasium as gym


def _minatar(game: str) -> gym.Env:
    from minatar.gym import BaseEnv

    return BaseEnv(game, use_minimal_action_set=True)


def breakout() -> gym.Env:
    return _minatar("breakout")


def asterix() -> gym.Env:
    return _minatar("asterix")


def twenty_forty_eight() -> gym.Env:
    return gym.make("gymnasium_2048:gymnasium_2048/TwentyFortyEight-v0")


def dynamic_obstacles(size: int = 8) -> gym.Env:
    from minigrid.wrappers import ImgObsWrapper

    return ImgObsWrapper(gym.make(f"MiniGrid-Dynamic-Obstacles-{size}x{size}-v0"))


def tetris() -> gym.Env:
    return gym.make("tetris_gymnasium.envs:tetris_gymnasium/Tetris")


def registered(env_id: str) -> Callable[[], gym.Env]:
    return lambda: gym.make(env_id)
