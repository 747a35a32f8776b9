"""A policy as the few tables that firmware needs, each with its exact figures.

The best threshold under δ is nearly always the smaller of δ and the best with no ceiling. So a table holds that cap by
age and point, and a short list holds the exceptions. A point is a channel's state, or one of a controller's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._beliefs import Controller, bracket, smaller_controllers
from etc_gym._model import Problem, channel_terms, is_hidden, observation_classes, posterior, spaces
from etc_gym._oracle import best_fixed
from etc_gym._scoring import Evaluation, evaluate, scored, solve, tabulated

_AGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512)


@dataclass(frozen=True, eq=False)
class Design:
    name: str
    figures: Evaluation
    caps: Array
    """By age and point; the last age repeats. They are levels, or in a schedule the thresholds themselves."""
    exceptions: Ints = field(default_factory=lambda: np.zeros((0, 4), np.intp))
    """Rows of age, point, the level of δ and the level to apply, in order."""
    successors: Ints | None = None
    """A controller's, by point, outcome and look, with one more point for the start."""

    @property
    def is_schedule(self) -> bool:
        return self.caps.dtype.kind == "f"


def designs(problem: Problem) -> Iterator[Design]:
    """The optimal policy, and then smaller ones from the smallest up. Each is computed only when it is asked for."""
    if is_hidden(problem):
        family = _of_controllers(problem)
    elif problem.channel is not None:
        family = _of_tables(problem)
    else:
        family = _of_schedules(problem)
    yield next(family)
    yield _of_schedule(problem, "the best fixed threshold", np.array([best_fixed(problem)[0]]))
    yield from family


def _of_controllers(problem: Problem) -> Iterator[Design]:
    yield _of_controller(bracket(problem).controller)
    yield from map(_of_controller, smaller_controllers(problem))


def _of_schedules(problem: Problem) -> Iterator[Design]:
    thresholds = solve(problem).thresholds
    for ages in (problem.max_age, *(each for each in _AGES if each < problem.max_age)):
        yield _of_schedule(problem, f"a schedule of {ages} age(s)", thresholds[:ages])


def _of_schedule(problem: Problem, name: str, thresholds: Floats) -> Design:
    return Design(name, evaluate(problem, thresholds), thresholds[:, None])


def _of_tables(problem: Problem) -> Iterator[Design]:
    best = solve(problem)
    actions = tabulated(problem, best.policy)[1][:-1]
    exceptions = _exceptions(actions, channel_terms(problem).idle > 0)
    yield Design(f"a table of {len(actions)} age(s)", scored(problem, best), actions[..., -1], exceptions)
    for ages in (each for each in (*_AGES, problem.max_age) if each < problem.max_age + bool(len(exceptions))):

        def policy(seen: Array, ages: int = ages) -> Array:
            levels = actions[np.minimum(seen[:, 0].astype(int), ages - 1), spaces.channel_states(problem, seen), -1]
            return spaces.actions_of(problem, levels)

        yield Design(f"a plain table of {ages} age(s)", evaluate(problem, policy), actions[:ages, :, -1])


def _of_controller(controller: Controller) -> Design:
    """A real link can do what its model calls impossible. The controller then starts again from what it sees."""
    problem, count = controller.problem, len(controller.beliefs)
    shown = observation_classes(channel_terms(problem).channel)[controller.beliefs.argmax(axis=1)]
    any_point = (shown == np.arange(len(controller.first))[:, None]).argmax(axis=1)
    first = np.where(controller.first < 0, any_point, controller.first)
    successors = np.concatenate(
        [np.where(controller.successors < 0, first, controller.successors), np.tile(first, (1, 3, 1))]
    )
    links = np.zeros((count, count + 1), bool)
    links[np.arange(count)[:, None], controller.successors[:, posterior.SILENT]] = True
    actions, figures = controller.actions[:-1], scored(problem, controller.figures)
    return Design(
        f"a controller of {count} point(s)", figures, actions[..., -1], _exceptions(actions, links[:, :-1]), successors
    )


def _exceptions(actions: Ints, links: Array) -> Ints:
    """Among the states that a silence can reach."""
    count, width = actions.shape[1:]
    points, ceilings, found = np.arange(count), np.full(count, width - 1), []
    for age, table in enumerate(actions):
        applied = np.minimum(table[points, ceilings], ceilings)
        differs = applied != np.minimum(table[points, -1], ceilings)
        found.append(np.column_stack([np.full(len(points), age), points, ceilings, applied])[differs])
        rows, later = links[points].nonzero()
        points, ceilings = np.divmod(np.unique(later * width + applied[rows]), width)
    return np.concatenate(found)
