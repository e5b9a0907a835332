"""Benchmarks: describe a `Study`, `run` it, and write its `report`."""

from lookahead_gym.bench.backtests.backtest import backtest
from lookahead_gym.bench.backtests.findings import Backtest
from lookahead_gym.bench.claims import reproduce
from lookahead_gym.bench.forecasts.findings import Worth
from lookahead_gym.bench.forecasts.worth import worth
from lookahead_gym.bench.playing.regret import RegretMeter
from lookahead_gym.bench.studies.reporting.page import report
from lookahead_gym.bench.studies.runner import Results, run
from lookahead_gym.bench.studies.study import Study

__all__ = [
    "Backtest",
    "RegretMeter",
    "Results",
    "Study",
    "Worth",
    "backtest",
    "report",
    "reproduce",
    "run",
    "worth",
]
