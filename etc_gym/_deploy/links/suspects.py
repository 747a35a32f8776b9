"""What the columns that were not used say about a log: that it holds several links, or has a counter or a clock."""

import re

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._deploy.links import statuses, values
from etc_gym._deploy.links.records import Remarks, TraceHints
from etc_gym._deploy.logs import Sheet, spelling

STEP_NAME = re.compile(r"((time.?)?(step|slot)|sample|k)s?([ _]?(no|number|index))?", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"seq|cnt|count|frame|packet|pkt|msg|(^|[\W_])(id|sn|no)$", re.IGNORECASE)
_LINK_NAME = re.compile(
    r"(^|[\W_])(node|mote|dev(ice)?|sensor|station|link|host|peer|client|sender|src|source|dst|dest(ination)?|target"
    r"|mac|addr(ess)?|eui|ip|gateway|gw|receiver|from|to|tag|anchor)[\W_]?(id|no|name|number|addr(ess)?|eui|ip)?$"
    r"|^id$",
    re.IGNORECASE,
)
_RECEIVER_NAME = re.compile(r"gateway|gw|receiver", re.IGNORECASE)
_RETRY_NAME = re.compile(r"retr|attempt|tries|^try", re.IGNORECASE)
_RADIO_NAME = re.compile(
    r"rssi|snr|lqi|chan|freq|spread|rate|power|band|modul|(^|[\W_])(ch|sf|dr|bw|mcs|datr|codr|phy)($|[\W_])",
    re.IGNORECASE,
)
"""One link's settings and readings, which may take turns and have losses of their own, as links do."""
_FEWEST = 20
"""A share of losses is judged only from so many rows."""
_SAMPLE = 5_000
_MOST_COLUMNS = 64
"""Interleaving is looked for in so many rows and columns."""


def progresses(sheet: Sheet, column: int) -> bool:
    """Whether a column keeps rising, or keeps falling, as a counter or a clock does."""
    numbers = values.numbers(sheet.cells[:_SAMPLE, column])
    steps = np.diff(numbers[~np.isnan(numbers)])
    moves = max((steps > 0).sum(), (steps < 0).sum())
    return bool(moves >= max(2, len(numbers) / 200, 0.8 * np.count_nonzero(steps)) and np.ptp(steps.cumsum()) > 0)


def numbers_rows(sheet: Sheet, column: int) -> bool:
    """Whether a column only counts the rows, perhaps with wraps."""
    numbers = values.numbers(sheet.cells[:, column])
    steps = np.diff(numbers)
    return any((np.isin(steps * way, (1, -np.ptp(numbers)))).all() for way in (1, -1))


def is_counter(sheet: Sheet, column: int) -> bool:
    """Whether a column that progresses could number the packets."""
    numbers = values.numbers(sheet.cells[:_SAMPLE, column])
    steps = np.abs(np.diff(numbers[~np.isnan(numbers)]))
    if STEP_NAME.fullmatch(sheet.name(column)) or (steps % 1).any():
        return False
    return bool(_COUNTER_NAME.search(sheet.name(column)) or np.mean(steps[steps > 0] == 1) >= 0.25)


def point_out_progress(sheet: Sheet, column: int, has_time: bool, hints: TraceHints, remarks: Remarks) -> None:
    """Say that a column that progresses was not used, and warn if using it could change the trace."""
    reference = values.reference(sheet, column)
    advice = []
    if not has_time and not hints.log.time:
        advice.append(f"If it is the time, add --time {reference}.")
    if hints.counter is None and is_counter(sheet, column):
        place = 0 if _COUNTER_NAME.search(sheet.name(column)) else 1
        advice.insert(place, f"If it numbers the packets, so that its gaps are losses, add --counter {reference}.")
    unused = f"Column {sheet.label(column)} looks like a counter or a clock, and was not used."
    if advice:
        cells = sheet.cells[:_SAMPLE, column]
        if np.mean(cells[1:] == cells[:-1]) > 0.4:
            advice.append("Its values repeat, as they would if several links were interleaved.")
        remarks.warnings.append(" ".join([unused, *advice]))
    else:
        remarks.notes.append(unused)


def check_one_link(
    sheet: Sheet, unused: list[int], times: Floats | None, delivered: Floats, hints: TraceHints, remarks: Remarks
) -> None:
    """Refuse a log whose links are surely interleaved, and warn of one that may hold several.

    They surely are if a counter or a clock is out of order in the whole log, but in order among the rows that share a
    value of some column. Shuffling those values shows how much of that order would come by chance. They may be if
    a column has the name of a link, or values that behave as links do. ``delivered`` is each row's outcome.
    """
    head = sheet.only(slice(_SAMPLE))
    sequences = [values.numbers(cells) for cells in head.cells.T[:_MOST_COLUMNS]]
    sequences += [] if times is None else [times[:_SAMPLE]]
    sequences = [each for each in sequences if len(np.unique(each[~np.isnan(each)])) > 3]
    candidates = []
    for column in unused[:_MOST_COLUMNS]:
        is_named = bool(_LINK_NAME.search(sheet.name(column)))
        words, codes = values.labels((sheet if is_named else head).cells[:, column])
        filled = [word for word in words if word.lower() not in spelling.MISSING]
        if 2 <= len(filled) <= len(codes) / 3 and (is_named or len(filled) < 8 or not progresses(head, column)):
            candidates.append((not is_named, len(filled), column, filled, codes[:_SAMPLE]))

    for is_unnamed, _, column, words, codes in sorted(candidates, key=lambda each: each[:3]):
        name = sheet.name(column)
        is_sure = any(_separates(codes, each) for each in sequences)
        # Retries and several receivers repeat a packet's number on one link.
        if _RETRY_NAME.search(name) or (hints.counter and _RECEIVER_NAME.search(name)):
            if is_sure:
                return
            continue
        advice = values.condition(sheet, column, words[0])
        holds = f"column {sheet.label(column)} holds {values.listed(words)}"
        if is_sure:
            raise ValueError(f"several links are interleaved: {holds}; choose one, as in {advice}")
        if not is_unnamed or (not _RADIO_NAME.search(name) and _behave_as_links(words, codes, delivered[:_SAMPLE])):
            remarks.warnings.append(
                f"Several links may be interleaved, and were fitted as one: {holds}. Choose one, as in {advice}."
            )
            return


def _behave_as_links(words: list[str], codes: Ints, delivered: Floats) -> bool:
    """Whether a column's values take turns, or mix at random and each have losses of their own."""
    changes = np.mean(np.diff(codes) != 0)
    if len(codes) > 3 * len(words) and changes > 0.9 and np.mean(codes[len(words) :] == codes[: -len(words)]) > 0.95:
        return True
    changes_at_random = 1 - np.sum((np.bincount(codes) / len(codes)) ** 2)
    is_sent = ~np.isnan(delivered)
    if changes < changes_at_random / 2 or is_sent.sum() < _FEWEST:
        return False
    codes = np.unique(codes[is_sent], return_inverse=True)[1]
    lost = delivered[is_sent] == 0
    # Losses that differ by a number or by a status are usual on one link, so that counts only for names.
    are_names = not any(spelling.is_number(word) or statuses.is_delivery(word, "") is not None for word in words)
    return _have_own_bursts(codes, lost) or (are_names and _have_own_loss_rates(codes, lost))


def _have_own_bursts(codes: Ints, lost: Array) -> bool:
    """Whether a loss foretells another in the next row with the same code, but not in a next row with another.

    On one link, a burst goes on whatever the column holds.
    """
    rates = np.bincount(codes, lost) / np.bincount(codes)
    excess = lost - rates[codes]
    order = np.argsort(codes, kind="stable")
    within = excess[order[1:]][lost[order[:-1]] & (np.diff(codes[order]) == 0)]
    across = excess[1:][lost[:-1] & (np.diff(codes) != 0)]
    if min(len(within), len(across)) < _FEWEST:
        return False
    error = 0.5 * np.sqrt(1 / len(within) + 1 / len(across))  # an outcome's standard deviation is at most 0.5
    return bool(within.mean() > max(4 * across.mean(), max(across.mean(), 0) + 3 * error))


def _have_own_loss_rates(codes: Ints, lost: Array) -> bool:
    """Whether the codes' shares of losses differ by over five standard errors.

    A code that comes with no delivery is left out, since it may be the cause of a loss.
    """
    counts = np.bincount(codes)
    rates = np.bincount(codes, lost) / counts
    judged = np.flatnonzero((counts >= _FEWEST) & (rates < 1))
    if len(judged) < 2:
        return False
    ends = judged[[rates[judged].argmin(), rates[judged].argmax()]]
    pooled = np.average(rates[ends], weights=counts[ends])
    return bool(np.ptp(rates[ends]) > 5 * np.sqrt(pooled * (1 - pooled) * np.sum(1 / counts[ends])))


def _separates(codes: Ints, sequence: Floats) -> bool:
    if np.mean(np.diff(codes) != 0) < 0.05:  # then the values name sessions, which follow one another
        return False
    by_chance = _disorder(np.random.default_rng(0).permutation(codes), sequence)
    return by_chance >= max(6, 0.05 * len(codes)) and _disorder(codes, sequence) < 0.2 * by_chance


def _disorder(codes: Ints, sequence: Floats) -> int:
    """The rows at which the sequence fails to move on from the last row that has the same code."""
    order = np.argsort(codes, kind="stable")
    steps = np.diff(sequence[order])[np.diff(codes[order]) == 0]
    return int(min((~(steps > 0)).sum(), (~(steps < 0)).sum()))
