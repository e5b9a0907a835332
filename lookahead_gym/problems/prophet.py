from lookahead_gym.model.mdp import TabularMDP


def prophet(horizon: float = 10) -> TabularMDP:
    """Take one of a series of offers; those passed over are gone.

    With one step of lookahead this is Cayley and Moser's stopping problem.

    - States: waiting, done.
    - Actions: pass or take.
    - Rewards: the offer taken, uniform on [0, 1].
    - Noise: one draw per step, the offer.

    Args:
        horizon: The number of offers.
    """
    return TabularMDP(
        probs=[[[1], [1]], [[1], [1]]],
        next_states=[[[0], [1]], [[1], [1]]],
        rewards=[[[0], [0]], [[0], [0]]],
        reward_widths=[[[0], [1]], [[0], [0]]],
        horizon=horizon,
        groups="independent",
        state_names=["waiting", "done"],
        action_names=["pass", "take"],
    )
