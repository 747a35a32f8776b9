"""What defines a task and a suite. These are plain records, so a new family of tasks adds no branch to shared code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from etc_gym._base import Keywords
from etc_gym._model import DEFAULT_REWARD, EPISODE_STEPS, Network, Problem


@dataclass(frozen=True)
class Family:
    """A kind of problem, and the environments that run it.

    Attributes:
        problem_type: makes the problem from keywords.
        entry_point, vector_entry_point: the environments' classes, in the form that ``gym.register`` takes.
        keyword: the one through which they take the whole problem. Without it, they take each of its settings.
    """

    problem_type: Callable[..., Problem | Network]
    entry_point: str
    vector_entry_point: str
    keyword: str | None = None

    def env_keywords(self, settings: Keywords) -> Keywords:
        """The environments' keywords for the problem with these settings."""
        return {self.keyword: settings} if self.keyword and settings else settings


ONE_SENSOR = Family(Problem, "etc_gym.envs:RemoteEstimationEnv", "etc_gym.envs:RemoteEstimationVectorEnv")


@dataclass(frozen=True)
class TaskSpec:
    """One Gymnasium id.

    Attributes:
        settings: the keywords of its problem.
        reward_threshold: the mean episode return 90% of the way from the best fixed threshold's to the optimum's.
        reference_scores: by name, the scores of policies that a report draws as lines beside the agents.
        parameters: by name, the numbers that a report draws the score against.
    """

    settings: Keywords = field(default_factory=dict)
    reward_threshold: float | None = None
    reward: str = DEFAULT_REWARD
    reference_scores: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    episode_steps: int = EPISODE_STEPS
    family: Family = ONE_SENSOR


@dataclass(frozen=True)
class Suite:
    """Tasks that are run under one protocol, and whose scores are aggregated together.

    Attributes:
        tasks: by name, in the order in which reports list them.
        default_agents: the baselines that ``etc-agents benchmark`` runs. ``train.py`` takes the first.
        budget: the steps that an agent may take on one task.
        near_optimum: the score from which a report's second performance profile begins.
    """

    name: str
    tasks: Mapping[str, TaskSpec]
    default_agents: tuple[str, ...]
    budget: int = 2_500_000
    near_optimum: float = 0.9


def sensor(plant: str, kappa: float, max_age: int, spacing: float) -> Keywords:
    """The keywords of a ``Problem`` with a built-in plant and 100 thresholds."""
    return {"plant": plant, "kappa": kappa, "max_age": max_age, "spacing": spacing, "max_threshold": 100 * spacing}
