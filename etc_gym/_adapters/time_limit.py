"""Explain the failure of a policy or a wrapper that was built for episodes of a fixed length."""

from etc_gym._model import EPISODE_STEPS

NO_TIME_LIMIT = "a score has no time limit"


def explain_late_failure(error: Exception, culprit: str, steps: int) -> None:
    """Raise a ``ValueError`` if an error, ``steps`` into a rollout, may come from running past an episode's end.

    Any error may do so once a usual episode is over. A failed look-up may do so earlier, as episodes can be shorter.
    """
    is_late = steps >= EPISODE_STEPS - 1 or (steps > 0 and isinstance(error, LookupError))
    if is_late and NO_TIME_LIMIT not in str(error):
        raise ValueError(
            f"{culprit} failed after {steps:,} steps of a rollout ({type(error).__name__}: {error}). Scoring has no "
            "time limit, so a rollout runs for thousands of steps with no reset. If it counts steps, as with a table "
            "of positions, cap the count or keep a window of the latest steps"
        ) from error
