"""The fields of each kind of channel, as keywords for ``Channel``, whose constructors say what the arguments mean."""

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, Keywords, limits, validation
from etc_gym._model import channel_checks as check


def bursty(to_bad: float, to_good: float, loss_good: float, loss_bad: float) -> Keywords:
    losses = np.array([check.chance("loss_good", loss_good), check.chance("loss_bad", loss_bad)])
    moves = _two_states(check.chance("to_bad", to_bad), check.chance("to_good", to_good))
    return {"idle": moves, "delivery": 1 - losses, "blocked": False, "names": ["burst"]}


def fading(prices: ArrayLike, move: float) -> Keywords:
    prices = _prices(prices)
    largest_move = 1.0 if len(prices) < 3 else 0.5  # an inner state has two neighbours
    move = validation.number("move, the chance of a step to each neighbour,", move, 0, largest_move)
    steps = move * (np.eye(len(prices), k=1) + np.eye(len(prices), k=-1))
    return {"idle": steps + np.diag(1 - steps.sum(axis=1)), "price": prices, "names": ["fade"][: len(prices) - 1]}


def battery(capacity: int, harvest: ArrayLike, switch: ArrayLike | None, cost: int) -> Keywords:
    capacity = validation.whole_number("capacity", validation.number("capacity", capacity, 1), 1)
    cost = validation.whole_number(
        "cost, which the capacity must cover,", validation.number("cost", cost, 1), 1, capacity
    )
    chances = check.chances("harvest", check.flat("harvest", harvest))
    switches = np.zeros(0) if switch is None else check.chances("switch", check.flat("switch", switch))
    if (len(chances), len(switches)) not in ((1, 0), (2, 2)):
        raise ValueError(
            f"harvest has {len(chances)} chance(s) and switch {len(switches)}; give one harvest and no switch, "
            "or two and switch=(p01, p10)"
        )
    check.size("capacity", (capacity + 1) * len(chances))
    weather = _two_states(*switches) if len(switches) else np.ones((1, 1))
    is_recurrent = switches[::-1] > 0 if switches.any() else np.ones(len(chances), bool)
    if not chances[is_recurrent].any():
        raise ValueError("harvest is 0 in the long run, so the battery never charges; give it a positive chance")

    charges = np.arange(capacity + 1)
    identity = np.eye(capacity + 1)
    idle = np.kron(identity, (1 - chances)[:, None] * weather)
    idle += np.kron(identity[np.minimum(charges + 1, capacity)], chances[:, None] * weather)
    charge, weather_state = np.divmod(np.arange(len(idle)), len(chances))
    return {
        "idle": idle,
        "sending": idle[np.where(charge >= cost, charge - cost, charge) * len(chances) + weather_state],
        "delivery": 1.0 * (charge >= cost),
        "features": np.column_stack([charge, weather_state][: len(chances)]),
        "names": ["charge", "weather"][: len(chances)],
    }


def announced(prices: ArrayLike, change: float, at_start: bool) -> Keywords:
    prices = _prices(prices)
    change = check.chance("change", change)
    at_start = validation.flag("at_start", at_start)
    if len(prices) < 2 or not change:
        raise ValueError("an announced price must be able to change; give two or more prices, and change above 0")
    check.size("prices", 2 * len(prices))
    identity = np.eye(len(prices))
    price_index, changed = np.divmod(np.arange(2 * len(prices)), 2)
    moves = np.where(
        changed,
        change * (1 - identity[:, price_index]) / (len(prices) - 1),
        (1 - change) * identity[:, price_index],
    )
    return {
        "idle": moves[price_index],
        "price": prices[price_index],
        "features": (price_index + 1) * changed,
        "names": ["announcement"],
        "start": changed / len(prices) if at_start else None,
    }


def forecast(prices: ArrayLike, steps: int) -> Keywords:
    prices = _prices(prices)
    steps = validation.whole_number("steps", validation.number("steps", steps, 0), 0)
    count = len(prices)
    if count < 2:
        raise ValueError("a forecast price must be able to change; give two or more prices")
    # The first test spares the second a vast power.
    if steps > limits.MAX_CHANNEL_STATES or count ** (steps + 1) > limits.MAX_CHANNEL_STATES:
        raise ValueError(
            f"a forecast of {count} prices makes a channel of {count}^(steps + 1) states, and the limit is "
            f"{limits.MAX_CHANNEL_STATES:,}; use fewer prices, or fewer steps than {steps:.6g}"
        )
    states = np.arange(count ** (steps + 1))
    current, coming = np.divmod(states, count**steps)
    known, newest = np.divmod(states, count)
    moves = (coming[:, None] == known) / count
    return {"idle": moves, "price": prices[current], "features": newest, "names": ["forecast"]}


def clock(prices: ArrayLike) -> Keywords:
    prices = _prices(prices)
    identity = np.eye(len(prices))
    return {"idle": np.roll(identity, 1, axis=1), "price": prices, "features": identity[0], "names": ["beacon"]}


def _prices(given: ArrayLike) -> Floats:
    return check.prices("prices", check.flat("prices", given))


def _two_states(forth: float, back: float) -> Floats:
    return np.array([[1 - forth, forth], [back, 1 - back]])
