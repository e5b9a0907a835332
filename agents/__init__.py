"""Agents for Lookahead Gym's environments, one to a file."""

from agents.al_ucb import ALUCB
from agents.al_ucb_plus import ALUCBPlus
from agents.base import Agent
from agents.fixed_batch_ucb import FixedBatchUCB
from agents.fixed_batching import FixedBatching
from agents.mpc import MPC
from agents.optimal_abp import OptimalABP
from agents.optimal_markov import OptimalMarkov
from agents.rollout import Rollout
from agents.sb3 import SB3Agent
from agents.ucbvi import UCBVI

__all__ = [
    "ALUCB",
    "MPC",
    "UCBVI",
    "ALUCBPlus",
    "Agent",
    "FixedBatchUCB",
    "FixedBatching",
    "OptimalABP",
    "OptimalMarkov",
    "Rollout",
    "SB3Agent",
]
