"""Warning about a time limit that would cut batched episodes short.

Gymnasium's `TimeLimit` counts every call of `step`, and under the batched protocol a request is
such a call. Gymnasium offers an environment no way to learn of the limit: `gym.make` adds the
wrapper afterwards, and leaves the limit out of the inner environment's spec. The only place that
has it is the frame of `gym.make`, so this module reads that frame. If a later Gymnasium renames
the variables, the warning is lost and nothing else changes.
"""

import warnings
from types import FrameType

from lookahead_gym.model.env_layout import EnvLayout


def warn_of_short_time_limit(layout: EnvLayout, gym_make_frame: FrameType | None) -> None:
    """Warn if `gym.make` is about to add a limit that an episode's requests could exceed."""
    if gym_make_frame is None or layout.protocol != "batched" or not layout.episode_length:
        return
    if layout.objective is not None and not layout.objective.is_finite:
        return
    setting = "episode_length" if layout.objective is None else "horizon"
    variables = gym_make_frame.f_locals
    registered = getattr(variables.get("env_spec"), "max_episode_steps", None)
    limit = variables.get("max_episode_steps") or registered or 0
    needed = 2 * layout.episode_length  # one request before every step
    if 0 < limit < needed:
        warnings.warn(
            f"max_episode_steps={limit} counts requests as well as steps, so it can cut an episode "
            f"of {layout.episode_length} steps short; leave it out, set {setting}=, or allow"
            f" {needed}",
            stacklevel=4,
        )
