"""The largest inputs that etc-gym takes. Each is checked before anything of that size is allocated."""

import math

MAX_DIMENSION = 1_000
"""States, and outputs, of a plant."""

MAX_FILE_BYTES = 64 * 2**20
"""A plant or measurement file, and any one array unpacked from it."""

MAX_AGE = 100_000

MAX_CELLS = 10**7
"""M·N."""

MAX_PAIRS = 5 * 10**7
"""(M+1)·N²: the size of ``q_values``, of the exported MDP and of a random policy."""

LARGEST_COST = 1e250
"""Costs saturate here. A long silence on an unstable plant can truly cost more than a float holds."""

LOG_LARGEST_COST = math.log(LARGEST_COST)


def check_pairs(max_age: int, n_thresholds: int, what: str) -> None:
    """Refuse ``what``, which has an entry for each state and action, if it would be too large."""
    pairs = (max_age + 1) * n_thresholds**2
    if pairs > MAX_PAIRS:
        raise ValueError(
            f"{what} would have (max_age + 1)·N² = {pairs:,} entries, and the limit is {MAX_PAIRS:,}; "
            "raise spacing, or lower max_age or max_threshold"
        )
