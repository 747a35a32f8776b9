"""Pictures of a hidden channel: thresholds against the belief, and a stretch of an episode."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etc_gym._base import Floats, Ints, plotting
from etc_gym._beliefs import bracket
from etc_gym._interface import episodes
from etc_gym._model import Channel, Problem, beliefs, channel_terms, numbered_rows, observation_classes
from etc_gym._scoring import solve

_STRETCH = 200
_SURE = 0.99


def policy(problem: Problem) -> Figure:
    figure, (panel,) = plotting.panels(1, 1, 7.5, 4.6)
    for index, age in enumerate(np.unique(np.geomspace(1, min(problem.max_age, 8), 3).round().astype(int) - 1)):
        optimal(panel, problem, age, f"C{index}", f"age {age}")
    panel.legend()
    panel.set_title("The optimal threshold against the belief")
    return figure


def optimal(panel: Axes, problem: Problem, age: int, colour: str, label: str) -> None:
    """A mark for each point of the controller. On an axis of states, one that is unsure of the state is hollow."""
    controller, channel = bracket(problem).controller, channel_terms(problem).channel
    (x, name), y = _position(channel, controller.beliefs), problem.lattice[controller.actions[age, :, -1]]
    is_full = (controller.beliefs.max(axis=1) > _SURE) | name.startswith("chance")
    size = 5 if len(x) < 100 else 2.5
    panel.plot(x[is_full], y[is_full], "o", color=colour, markersize=size, label=label)
    panel.plot(x[~is_full], y[~is_full], "o", color=colour, markersize=size, markerfacecolor="none")
    panel.set(xlabel=name + " (hollow: unsure)" * (not is_full.all()), ylabel="threshold")
    panel.update_datalim([(x[0], 0)])


def learned_and_optimal(problem: Problem, episode: episodes.Episode, panel: Axes) -> None:
    """The first threshold of each silence in an episode, against the exact belief at that step."""
    rows = episode.begins_silence
    position = _position(channel_terms(problem).channel, beliefs(problem, episode.observations)[rows])[0]
    panel.plot(position, episode.thresholds[rows], ".", color="C0", alpha=0.4, markersize=5, label="learned, age 0")
    optimal(panel, problem, 0, "black", "optimal")
    panel.set_title("Thresholds against the belief")
    panel.legend()


def stretch(problem: Problem, episode: episodes.Episode, title: str) -> Figure:
    """The first stretch in which the link changes twice, with what the oracle would do after the same observations."""
    channel = channel_terms(problem).channel
    states = episode.states
    is_change = (np.diff(channel.price[states]) != 0) | (np.diff(channel.delivery[states]) != 0)
    changes = np.append(0, is_change).cumsum()
    first = int(np.argmax(changes[_STRETCH - 1 :] - changes[: 1 - _STRETCH] >= 2))
    steps = np.arange(first, first + _STRETCH)
    seen = episode.observations[: first + _STRETCH]
    oracle = episodes.replay(problem, solve(problem).policy, seen)

    figure, (upper, lower) = plotting.panels(2, 1, 11, 5.6, sharex=True)
    groups = _groups(channel)
    chances = beliefs(problem, seen)[steps] @ np.eye(groups.max() + 1)[groups]
    extent = (steps[0] - 0.5, steps[-1] + 0.5, -0.5, groups.max() + 0.5)
    image = upper.imshow(chances.T, cmap="Blues", vmin=0, vmax=1.3, aspect="auto", origin="lower", extent=extent)
    upper.plot(steps, groups[states[steps]], color="tab:orange", drawstyle="steps-mid", label="true state")
    figure.colorbar(image, label="belief", pad=0.01).ax.set_ylim(0, 1)
    upper.set(ylabel="the channel's state", title=plotting.literal(title))
    upper.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    upper.grid(False)
    begun = steps[episode.begins_silence[steps]]
    lower.plot(begun, oracle[begun], "k_--", linewidth=0.8, label="oracle, after the same observations")
    lower.plot(begun, episode.thresholds[begun], "C0.-", linewidth=1, label="agent")
    if len(lost := steps[episode.failed[steps]]):
        lower.plot(lost, 0 * lost, "x", color="tab:red", clip_on=False, label="lost or blocked")
    lower.set(xlabel="step", ylabel="first threshold of a silence", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _groups(channel: Channel) -> Ints:
    """States that differ only in what they show, such as a noisy reading, count as one."""
    return numbered_rows(np.column_stack([channel.idle, channel.sending, channel.delivery, channel.price]))


def _position(channel: Channel, chances: Floats) -> tuple[Floats, str]:
    """One number for each belief, and its name."""
    groups, shown = _groups(channel), observation_classes(channel)
    if np.bincount(shown).max() != 2:
        return chances @ groups, "the belief's mean state"
    if groups.max() == 1:
        return chances @ groups, "chance of the channel's second state"
    is_second = np.tril(shown == shown[:, None], -1).any(axis=1)
    return chances @ is_second, "chance of the second of two states that look alike"
