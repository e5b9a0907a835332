"""Every environment id. Entry points are strings, so registering imports nothing heavy."""

import gymnasium as gym

NAMESPACE = "Lookahead"
# One entry point for each kind of problem: a table, an `ExogenousMDP`, or a Gymnasium environment.
ENTRY_POINT = "lookahead_gym.envs.factory:make_env"
EXOGENOUS_ENTRY_POINT = "lookahead_gym.envs.factory:make_exogenous_env"
SIMULATOR_ENTRY_POINT = "lookahead_gym.simulators.factory:make_simulator"
# Without one of these, `gym.make_vec` steps single environments in turn.
_VECTOR_ENTRY_POINTS = dict.fromkeys(
    (ENTRY_POINT, EXOGENOUS_ENTRY_POINT), "lookahead_gym.envs.factory:make_vector_env"
)


def register_id(env_id: str, entry_point: str = ENTRY_POINT, /, **arguments: object) -> None:
    gym.register(
        env_id,
        entry_point=entry_point,
        vector_entry_point=_VECTOR_ENTRY_POINTS.get(entry_point),
        kwargs=arguments,
        # The environment checks its own input and call order; these wrappers only cost time.
        order_enforce=False,
        disable_env_checker=True,
    )


def _register(name: str, problem: str, lookahead: int = 3, entry_point: str = ENTRY_POINT) -> None:
    problem = f"lookahead_gym.problems.{problem}"
    register_id(f"{NAMESPACE}/{name}-v0", entry_point, problem=problem, lookahead=lookahead)


_register("Tree", "tree:tree")
_register("TreeAndLine", "tree_and_line:tree_and_line", lookahead=4)
_register("Routing", "routing:routing")
_register("Packing", "packing:packing")
_register("Inventory", "inventory:inventory")
_register("Battery", "battery:battery", lookahead=4)
_register("Prophet", "prophet:prophet")
_register("RiverSwim", "river_swim:river_swim")
_register("Garnet", "garnet:garnet")
_register("FrozenLake", "frozen_lake:frozen_lake")
_register("FrozenLake8x8", "frozen_lake:frozen_lake_8x8")
_register("CliffWalking", "cliff_walking:cliff_walking")
_register("Taxi", "taxi:taxi")
_register("LostSales", "operations.lost_sales:lost_sales", lookahead=2)
_register("Backorders", "operations.backorders:backorders", lookahead=2)
_register("DualSourcing", "operations.dual_sourcing:dual_sourcing", lookahead=2)
_register("Perishables", "operations.perishables:perishables", lookahead=2)
_register("Tetris", "exogenous.tetris:Tetris", 2, EXOGENOUS_ENTRY_POINT)
_register("BoxPacking", "exogenous.box_packing:BoxPacking", 3, EXOGENOUS_ENTRY_POINT)
_register("Caching", "exogenous.caching:Caching", 16, EXOGENOUS_ENTRY_POINT)
_register("LinearQuadratic", "exogenous.linear_quadratic:LinearQuadratic", 3, EXOGENOUS_ENTRY_POINT)
_register("Custom", "custom:custom")
_register("System", "system:system")
