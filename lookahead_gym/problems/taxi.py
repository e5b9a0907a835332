from gymnasium.envs.toy_text.taxi import TaxiEnv

from lookahead_gym._base import checks
from lookahead_gym.model.mdp import TabularMDP
from lookahead_gym.model.problem import GridScene, Problem
from lookahead_gym.model.sources.toy_text import read_toy_text

_TILES = ("r...g", ".....", ".....", ".....", "y..b.")
_WALLS = ((0, 1), (1, 1), (3, 0), (3, 2), (4, 0), (4, 2))


def taxi(horizon: float = 30, is_rainy: bool = True, coupling: str = "independent") -> Problem:
    """Gymnasium's Taxi in the rain: fetch a passenger and drop them off, seeing the skids ahead.

    - States: the taxi's square, the passenger's place and their destination, and an absorbing end.
      The name `2,3 R>B` is row 2, column 3, with a passenger at R bound for B; T is the taxi.
    - Actions: south, north, east, west, pick up, drop off. In rain a drive skids with probability
      0.2.
    - Rewards: −1 per step, −10 for a wrong pick-up or drop-off, 20 for the delivery.
    - Noise: independent, unless `coupling` says otherwise.

    Args:
        horizon: The steps in an episode, or `math.inf`.
        is_rainy: Whether a drive may skid. Gymnasium's default is False.
        coupling: Which state-action pairs share a draw: none with `"independent"`, those of one
            state with `"state"`, and all with `"step"`.
    """
    city = TaxiEnv(is_rainy=checks.flag("is_rainy", is_rainy))
    parts = [tuple(city.decode(s)) for s in range(len(city.P))]
    names = [f"{row},{column} {'RGYBT'[at]}>{'RGYB'[to]}" for row, column, at, to in parts]
    mdp = TabularMDP(
        **{**read_toy_text(city), "state_names": [*names, "end"]},
        horizon=horizon,
        groups=coupling,
        action_names=["south", "north", "east", "west", "pick up", "drop off"],
    )
    places = (*((row, column) for row, column, _, _ in parts), None)
    return Problem(mdp, GridScene(_TILES, places, _WALLS))
