"""Agents for Lookahead Gym's environments, one to a file."""

from lookahead_gym._discovery import short_name
from lookahead_gym.agents.al_ucb import ALUCB
from lookahead_gym.agents.al_ucb_plus import ALUCBPlus
from lookahead_gym.agents.base import Agent
from lookahead_gym.agents.beam_search import BeamSearch
from lookahead_gym.agents.fitted_search import FittedSearch
from lookahead_gym.agents.fixed_batch_ucb import FixedBatchUCB
from lookahead_gym.agents.fixed_batching import FixedBatching
from lookahead_gym.agents.hedged_mpc import HedgedMPC
from lookahead_gym.agents.heuristic import Heuristic
from lookahead_gym.agents.model_learner import ModelLearner
from lookahead_gym.agents.mpc import MPC
from lookahead_gym.agents.mvp import MVP
from lookahead_gym.agents.optimal_abp import OptimalABP
from lookahead_gym.agents.optimal_markov import OptimalMarkov
from lookahead_gym.agents.optimal_rolling import OptimalRolling
from lookahead_gym.agents.q_learning import BatchQLearning
from lookahead_gym.agents.rollout import Rollout
from lookahead_gym.agents.sampling_mpc import SamplingMPC
from lookahead_gym.agents.sb3 import SB3Agent
from lookahead_gym.agents.scenario_mpc import ScenarioMPC
from lookahead_gym.agents.tree_search import TreeSearch
from lookahead_gym.agents.ucbvi import UCBVI

__all__ = [
    "ALUCB",
    "MPC",
    "MVP",
    "UCBVI",
    "ALUCBPlus",
    "Agent",
    "BatchQLearning",
    "BeamSearch",
    "FittedSearch",
    "FixedBatchUCB",
    "FixedBatching",
    "HedgedMPC",
    "Heuristic",
    "ModelLearner",
    "OptimalABP",
    "OptimalMarkov",
    "OptimalRolling",
    "Rollout",
    "SB3Agent",
    "SamplingMPC",
    "ScenarioMPC",
    "TreeSearch",
]

if __name__ == "agents":  # imported from a checkout
    short_name.resolve()
