import numpy as np
import scipy.linalg
from gymnasium import spaces
from numpy.typing import ArrayLike

from lookahead_gym._base import checks
from lookahead_gym.model.exogenous.mdp import ExogenousMDP
from lookahead_gym.problems.exogenous.settings import FixedSettings
from lookahead_gym.rendering import style


class LinearQuadratic(FixedSettings, ExogenousMDP):
    """Steer a linear system, with a preview of the disturbances that will push it.

    This is the problem of Yu and others (2020): x′ = Ax + Bu + w. Its optimum is known at every
    lookahead. The defaults are a point mass whose position is to stay at 0.

    - State: x, at first 0.
    - Input: the disturbance w, which is independent and normal with the covariance `W`.
    - Actions: u, with each entry from −`max_action` to `max_action`.
    - Rewards: −(xᵀQx + uᵀRu).
    - Features: the entries of x, and their products in pairs.
    - Heuristic: the policy with the least long-run average cost for the visible disturbances,
      clipped to the bounds. The values are −xᵀPx, where P solves the Riccati equation.

    Args:
        A: The matrix that multiplies the state.
        B: The matrix that multiplies the action.
        Q: The matrix of the state's cost.
        R: The matrix of the action's cost.
        W: The covariance of the disturbances.
        max_action: The bound on each entry of an action.
        episode_length: The steps after which an episode is truncated.
    """

    def __init__(
        self,
        A: ArrayLike = ((1, 0.2), (0, 1)),
        B: ArrayLike = ((0,), (0.2,)),
        Q: ArrayLike = ((1, 0), (0, 0)),
        R: ArrayLike = ((0.01,),),
        W: ArrayLike = ((1, 0), (0, 1)),
        max_action: float = 100,
        episode_length: int = 200,
    ) -> None:
        n = len(np.atleast_2d(checks.float_array("A", A)))
        m = np.atleast_2d(checks.float_array("B", B)).shape[1]
        self.A = _matrix("A", A, n, n)
        self.B = _matrix("B", B, n, m)
        self.Q = _semidefinite("Q", Q, n)
        self.R = _semidefinite("R", R, m)
        self.W = _semidefinite("W", W, n)
        self.max_action = checks.number("max_action", max_action, 0)
        self.episode_length = episode_length
        self.state_space = spaces.Box(-np.inf, np.inf, (n,), np.float64)
        self.input_space = spaces.Box(-np.inf, np.inf, (n,), np.float64)
        self.action_space = spaces.Box(-self.max_action, self.max_action, (m,), np.float64)
        try:
            self._P = P = scipy.linalg.solve_discrete_are(self.A, self.B, self.Q, self.R)
            self._gain = np.linalg.solve(self.R + self.B.T @ P @ self.B, self.B.T)
        except ValueError as error:  # NumPy's LinAlgError is one
            raise ValueError(
                "the Riccati equation of A, B, Q and R has no solution that stabilises x; B must "
                "reach every unstable direction of A, Q must see it, and R should be definite"
            ) from error
        self._closed_loop = self.A - self.B @ self._gain @ P @ self.A
        self._pairs = np.triu_indices(n)

    def initial_state(self, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(len(self.A))

    def draw_inputs(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        # The symmetric root is unique, so a seed gives the same inputs on every machine.
        variances, axes = np.linalg.eigh(self.W)
        root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
        return rng.standard_normal((steps, len(root))) @ root

    def step(
        self, states: np.ndarray, actions: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        costs = _quadratic(states, self.Q) + _quadratic(actions, self.R)
        return states @ self.A.T + actions @ self.B.T + inputs, -costs, np.zeros(len(states), bool)

    def features(self, states: np.ndarray) -> np.ndarray:
        first, second = self._pairs
        return np.concatenate([states, states[:, first] * states[:, second]], axis=1)

    def heuristic_values(self, states: np.ndarray) -> np.ndarray:
        return -_quadratic(states, self._P)

    def heuristic_action(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """u = −(R + BᵀPB)⁻¹Bᵀ(PAx + Σ (Fᵀ)ⁱ P wᵢ), where F is the closed loop."""
        coming = np.zeros(len(self.A))
        for w in inputs[::-1]:
            coming = self._P @ w + self._closed_loop.T @ coming
        action = -self._gain @ (self._P @ self.A @ state + coming)
        return action.clip(-self.max_action, self.max_action)

    def render(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        from lookahead_gym.rendering import canvas

        figure, now, preview = canvas.state_and_preview("State", "disturbances", len(inputs), 24)
        colours = [style.SERIES[k % len(style.SERIES)] for k in range(len(state))]
        scale = 3 * np.sqrt(self.W.diagonal().max()) or 1.0
        canvas.draw_bars(now, state[None], colours, 2 * scale)
        canvas.draw_bars(preview, inputs[:24], colours, scale)
        now.set_xticks([])
        now.set_ylabel("x")
        preview.set(xlabel="steps ahead", ylabel="w")
        canvas.add_legend(figure, {f"entry {k}": each for k, each in enumerate(colours[:7])})
        return canvas.pixels(figure)


def _quadratic(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", rows @ matrix, rows)


def _matrix(name: str, given: ArrayLike, rows: int, columns: int) -> np.ndarray:
    matrix = np.array(checks.float_array(name, given), ndmin=2)
    if matrix.shape != (rows, columns) or not matrix.size:
        raise ValueError(
            f"{name} must have the shape [{rows}, {columns}], and not {list(matrix.shape)}: with n "
            "states and m actions, A, Q and W are n × n, B is n × m, and R is m × m"
        )
    return matrix


def _semidefinite(name: str, given: ArrayLike, size: int) -> np.ndarray:
    matrix = _matrix(name, given, size, size)
    tolerance = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance or np.linalg.eigvalsh(matrix)[0] < -tolerance:
        raise ValueError(
            f"{name} must be symmetric and positive semidefinite, not {matrix.tolist()}"
        )
    return (matrix + matrix.T) / 2
