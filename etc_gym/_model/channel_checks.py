"""Check what a channel is made from."""

import logging
import reprlib
from collections.abc import Sequence

import numpy as np

from etc_gym._base import Array, Floats, limits, validation

_ROUND_OFF = 1e-6
"""How far from 1 a row may sum in silence: single precision, or seven printed digits."""
_MOST_ROUNDING = 0.005
"""How far from 1 a row may sum at all."""
_LAST_DIGITS = 1e-12
"""How far outside 0 to 1 arithmetic may leave a chance, as in 1 − 0.8 − 0.2."""
_LONGEST_NAME = 40


def size(name: str, states: int) -> None:
    """Refuse a channel of more states than the limit."""
    if states > limits.MAX_CHANNEL_STATES:
        raise ValueError(
            f"{name} makes a channel of {states:,} states, and the limit is {limits.MAX_CHANNEL_STATES:,}; "
            "use coarser states"
        )


def chance(name: str, value: object) -> float:
    if isinstance(value, float) and -_LAST_DIGITS < value < 1 + _LAST_DIGITS:
        value = min(max(value, 0.0), 1.0)
    return validation.number(f"{name}, a chance,", value, 0, 1)


def chances(name: str, values: Floats) -> Floats:
    if (outside := (values < -_LAST_DIGITS) | (values > 1 + _LAST_DIGITS)).any():
        raise ValueError(f"{name} holds {values[outside][0]:.15g}, but each entry must be a chance, from 0 to 1")
    return np.clip(values + 0.0, 0, 1)


def prices(name: str, values: Floats) -> Floats:
    if (outside := (values < 0) | (values > 1e100)).any():
        raise ValueError(f"{name} holds {values[outside][0]:.12g}, but each entry must be from 0 to 1e+100")
    return values


def matrix(name: str, value: object) -> Floats:
    if value is None:
        raise ValueError(f"{name} is missing; the channel needs it")
    shape = getattr(value, "shape", [len(value)] if isinstance(value, list | tuple) else [])
    size(name, max(shape, default=0))
    array = validation.matrix(name, value)
    size(name, max(array.shape))
    return array


def flat(name: str, value: object) -> Floats:
    array = matrix(name, value)
    if 1 not in array.shape:
        raise ValueError(f"{name} is {len(array)}×{array.shape[1]}; give a flat list")
    return array.ravel()


def by_state(name: str, value: object, states: int) -> Floats:
    """An (H,) array, from one value for each state or one for all."""
    values = flat(name, value)
    if len(values) not in (1, states):
        raise ValueError(
            f"{name} has {len(values)} entries, but idle has {states} state(s); give one each, or just one"
        )
    return values * np.ones(states)


def moves(name: str, value: object, states: int | None = None) -> Floats:
    """A square transition matrix, with ``states`` rows if that is given."""
    array = matrix(name, value)
    if array.shape != (states or len(array),) * 2:
        wanted = f"{states}×{states}, like idle" if states else "square, with a row and a column for each state"
        raise ValueError(f"{name} is {len(array)}×{array.shape[1]}, but it must be {wanted}")
    return distributions(name, array, "next state")


def distributions(name: str, rows: Floats, of: str) -> Floats:
    """Check that each row sums to 1. Rows that were rounded to three or more decimals are rescaled, with a warning."""
    rows = chances(name, rows)
    sums = rows.sum(axis=1)
    misses = np.abs(sums - 1)
    if misses.max() > _ROUND_OFF:
        decimals = next((each for each in range(3, 8) if np.abs(rows.round(each) - rows).max() < 1e-12), 8)
        slack = min(rows.shape[1] * 10.0**-decimals / 2 - 1e-12, _MOST_ROUNDING)
        fault = f"row {misses.argmax() + 1} of {name} sums to {sums[misses.argmax()]:.9g}, not to 1"
        if np.abs(rows.sum(axis=0) - 1).max() <= (slack if misses.max() > slack else -1):
            raise ValueError(f"{fault}; its columns do, so transpose it")
        if misses.max() > slack:
            raise ValueError(f"{fault}; a row holds the chances of each {of}, to three decimals at least")
        logging.getLogger("etc_gym").warning("In the channel, %s. Its rows are scaled to 1, as if rounded.", fault)
    # Rows that are already as good as floats allow stay as they are, so that a stored channel comes back unchanged.
    return rows / np.where(misses > 1e-14, sums, 1)[:, None]


def start(value: object, states: int) -> Floats | None:
    """The (H,) distribution of the first state, or ``None`` for the default. A single state has no other."""
    if value is None:
        return None
    values = chances("start", flat("start", value))
    if len(values) != states:
        raise ValueError(
            f"start has {len(values)} entries, but the channel has {states} state(s); give the chance of starting in "
            "each"
        )
    if abs(values.sum() - 1) > _MOST_ROUNDING:
        raise ValueError(f"start sums to {values.sum():.9g}, not to 1; give the chance of starting in each state")
    return distributions("start", values[None], "first state")[0] if states > 1 else None


def period(value: object) -> float:
    return validation.number("period, in seconds,", value, 0, above=True)


def blocked(value: object, delivery: Floats) -> Array:
    """An (H,) mask of the states that cannot transmit. By default they are those that never deliver."""
    if value is None:
        return np.asarray(delivery == 0)
    is_flags = np.asarray(value, object).size and all(isinstance(e, bool) for e in np.asarray(value, object).flat)
    flags = by_state("blocked", np.asarray(value, float) if is_flags else value, len(delivery))
    if not np.isin(flags, (0, 1)).all():
        raise ValueError(f"blocked holds {flags[~np.isin(flags, (0, 1))][0]:g}; give true or false, or 1 or 0")
    return np.asarray(flags == 1)


def features(value: object, states: int) -> Floats:
    """The (H, F) features. By default the one feature is the state's index, and a single state has none."""
    if value is None:
        return np.arange(float(states))[:, None][:, : int(states > 1)]
    if value.replace(" ", "") == "[]" if isinstance(value, str) else not np.asarray(value, object).size:
        return np.zeros((states, 0))
    rows = matrix("features", value)
    if rows.shape == (1, states):
        rows = rows.T
    if len(rows) != states:
        raise ValueError(f"features has {len(rows)} row(s), but idle has {states} state(s); give one for each")
    if np.abs(rows).max() > 1e30:
        raise ValueError("features must lie within ±1e30, since observations are float32; rescale them")
    seen: dict[bytes, int] = {}
    for state, row in enumerate(rows.astype(np.float32) + 0):
        if (rows[first := seen.setdefault(row.tobytes(), state)] != rows[state]).any():
            raise ValueError(
                f"rows {first + 1} and {state + 1} of features are the same in float32, so the agent could not tell "
                "those states apart; rescale them or, to hide the difference, make them equal"
            )
    return rows


def names(value: object, count: int) -> tuple[str, ...]:
    """One for each feature, no two alike. A feature that has none is called by its number."""
    given: Sequence[object] = [""] * count
    if value is not None:  # a .mat file wraps each name of a cell in an array, and pads those of a matrix
        given = [np.asarray(each).item() if np.size(each) == 1 else each for each in np.asarray(value, object).flat]
    if len(given) != count or not all(isinstance(each, str) for each in given):
        raise ValueError(f"names must be {count} text(s), one for each feature, got {reprlib.repr(value)}")
    result: list[str] = []
    for number, name in enumerate(map(str.strip, map(str, given)), 1):
        if len(name) > _LONGEST_NAME or not name.isprintable():
            raise ValueError(f"a name is one line of at most {_LONGEST_NAME} characters, got {reprlib.repr(name)}")
        name = name or f"feature {number}"
        while name in result:
            name = f"{name[: _LONGEST_NAME - 4]} {number}" if not name.endswith(f" {number}") else f"_{name[:-1]}"
        result.append(name)
    return tuple(result)
