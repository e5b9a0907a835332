"""Lookahead Gym's ``agents.py``. The wheel installs this file under that name."""

from typing import TYPE_CHECKING

from lookahead_gym._discovery import short_name

if TYPE_CHECKING:
    from lookahead_gym.agents import *  # noqa: F403

if __name__ == "agents":
    short_name.resolve()
