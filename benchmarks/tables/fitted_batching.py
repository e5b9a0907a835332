"""Whether `FittedSearch` learns how far to look: on two tables, and on Tetris.

OMP_NUM_THREADS=1 python -m benchmarks.tables.fitted_batching [--workers N]

Finished runs are kept in results/stored, so the same command resumes.
"""

import itertools
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.fitted_runs import SEEDS, episodes_of, mean_return, parser_for, run_all, trained
from benchmarks.own_problems import SmallProblem, SmallShelf, TollRoad
from benchmarks.stored import stored
from benchmarks.tables.exogenous import interval
from lookahead_gym import planning
from lookahead_gym.agents import Agent, BeamSearch, Heuristic

LOOKAHEAD = 3
SMALL = {"toll road": (TollRoad(), 0.25), "shelf": (SmallShelf(), 0.35)}
HEIGHT = 4
COST = 0.1
GAMES = 600
ADAPTIVE = "FittedSearch"


def exact_return(agent: Agent, problem: SmallProblem, cost: float) -> float:
    """An episode's expected return, from the agent's play on every sequence of a batch's inputs."""
    n_states = int(problem.state_space.n)

    def decide(state: int, inputs: tuple[int, ...]) -> Any:
        padded = np.array([*inputs, *[0] * (LOOKAHEAD - len(inputs))])
        return agent.predict_one({"observation": state, "remaining": len(inputs), "inputs": padded})

    def batch(start: int, left: int) -> tuple[int, float, np.ndarray]:
        """Its steps, its expected reward, and the distribution of the state after it."""
        unseen, request = decide(start, ())
        shown = min(request, left)
        reward = -cost * shown
        ends = np.zeros(n_states)
        for inputs in itertools.product(range(len(problem.probabilities)), repeat=max(shown, 1)):
            probability = np.take(problem.probabilities, inputs).prod()
            state = start
            for lead, each in enumerate(inputs):
                action = decide(state, inputs[lead:])[0] if shown else unseen
                (state,), (paid,), _ = problem.step(*np.array([[state], [action], [each]]))
                reward += probability * paid
            ends[state] += probability
        return max(shown, 1), reward, ends

    batches = {
        case: batch(*case) for case in itertools.product(range(n_states), range(1, LOOKAHEAD + 1))
    }
    values = np.zeros((problem.episode_length + 1, n_states))  # by the steps that are left
    for left, state in itertools.product(range(1, len(values)), range(n_states)):
        steps, reward, ends = batches[state, min(left, LOOKAHEAD)]
        values[left, state] = reward + ends @ values[left - steps]
    return float(values[-1, 0])


def planned_returns(problem: SmallProblem, cost: float) -> tuple[float, float, float]:
    """The optima with adaptive batches, with the best fixed length, and without looking."""
    table = problem.table()
    fixed = [
        planning.fixed_batching(table, length, cost, method="exact").value
        for length in range(1, LOOKAHEAD + 1)
    ]
    adaptive = planning.adaptive_batching(table, LOOKAHEAD, cost, method="exact").value
    return adaptive, max(fixed), planning.markov(table).value


class FirstStepPlan(Agent):
    """The exact planner's policy for step 0, played throughout. Like the agent, it has no clock."""

    def __init__(self, env: gym.Env, problem: SmallProblem, cost: float) -> None:
        super().__init__(env)
        self._plan = plan = planning.adaptive_batching(
            problem.table(), LOOKAHEAD, cost, method="exact"
        )
        self._search = BeamSearch(env, lambda states: plan.values[0, states], discount=1, seed=0)

    def act(self, obs: Any) -> Any:
        if obs["remaining"]:
            return self._search.act(obs)
        state = obs["observation"]
        return self._plan.blind_actions[0, state], self._plan.batch_lengths[0, state]


def small_env(problem: SmallProblem, cost: float) -> gym.Env:
    return gym.make("Lookahead/Custom-v0", mdp=problem, lookahead=LOOKAHEAD, lookahead_cost=cost)


@stored
def small_run(name: str, seed: int) -> float:
    problem, cost = SMALL[name]
    return exact_return(trained(small_env(problem, cost), seed)[0], problem, cost)


def tetris(lookahead: int) -> gym.Env:
    return gym.make("Lookahead/Tetris-v0", height=HEIGHT, lookahead=lookahead, lookahead_cost=COST)


@stored
def large_run(seed: int) -> dict[str, Any]:
    """Each policy's mean return, and how often the agent requests each length at each height."""
    env = tetris(LOOKAHEAD)
    agent, _ = trained(env, seed)
    requests = np.zeros((HEIGHT + 1, LOOKAHEAD + 1), int)

    def counted(obs: Any) -> Any:
        action = agent.predict_one(obs)
        if not obs["remaining"]:
            requests[obs["observation"].any(axis=1).sum(), action[1]] += 1
        return action

    games = episodes_of(seed, GAMES)
    returns = {ADAPTIVE: mean_return(env, counted, games)}
    for length in range(1, LOOKAHEAD + 1):
        fixed = tetris(length)
        search = BeamSearch(fixed, agent.value, seed=seed)
        returns[f"batches of {length}"] = mean_return(fixed, search.act, games)
    unseen = tetris(0)
    returns["never looking"] = mean_return(unseen, Heuristic(unseen).act, games)
    return {"returns": returns, "requests": requests.tolist()}


def print_small() -> None:
    print("| problem | cost | adaptive | no clock | best fixed | never | learnt | share | worst |")
    print("|---" * 9 + "|")
    for name, (problem, cost) in SMALL.items():
        adaptive, fixed, never = planned_returns(problem, cost)
        returns = np.array([small_run(name, seed) for seed in SEEDS])
        shares = 100 * (returns - max(fixed, never)) / (adaptive - max(fixed, never))
        clockless = exact_return(
            FirstStepPlan(small_env(problem, cost), problem, cost), problem, cost
        )
        planned = f"{adaptive:.2f} | {clockless:.2f} | {fixed:.2f} | {never:.2f}"
        learnt = f"{interval(returns, 2)} | {shares.mean():.0f} | {shares.min():.0f}"
        print(f"| {name} | {cost} | {planned} | {learnt} |")


def print_large() -> None:
    runs = [large_run(seed) for seed in SEEDS]
    returns = {
        name: np.array([run["returns"][name] for run in runs]) for name in runs[0]["returns"]
    }
    print("\n| policy | lines less costs | the agent's lead |\n|---|---|---|")
    for name, means in returns.items():
        print(f"| {name} | {interval(means, 1)} | {interval(returns[ADAPTIVE] - means, 1)} |")
    requests = np.sum([run["requests"] for run in runs], axis=0)
    lengths = " | ".join(f"B = {each}" for each in range(LOOKAHEAD + 1))
    print(f"\n| stack's height | % of decisions | {lengths} |\n" + "|---" * (LOOKAHEAD + 3) + "|")
    for height, counts in enumerate(requests):
        shares = " | ".join(f"{100 * each / counts.sum():.0f}" for each in counts)
        print(f"| {height} | {100 * counts.sum() / requests.sum():.0f} | {shares} |")


def main() -> None:
    workers = parser_for(__doc__).parse_args().workers
    run_all(small_run, itertools.product(SMALL, SEEDS), workers)
    run_all(large_run, itertools.product(SEEDS), workers)
    print_small()
    print_large()


if __name__ == "__main__":
    main()
