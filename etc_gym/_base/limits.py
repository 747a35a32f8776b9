"""The largest inputs that etc-gym takes. Each is checked before anything of that size is allocated."""

import math

MAX_DIMENSION = 1_000
"""States, and outputs, of a plant."""

MAX_FILE_BYTES = 64 * 2**20
"""A plant or channel file, and any one array unpacked from it."""

MAX_LOG_BYTES = 256 * 2**20
MAX_STEPS = 10**7
MAX_TRACE_NUMBERS = 10**8
"""Steps times states."""

MAX_AGE = 100_000

MAX_SCHEDULE = 10**6
"""Thresholds in a list."""

MAX_DOF = 10**6
MAX_SWEEPS = 10**9

MAX_CELLS = 10**7
"""M·N."""

MAX_CHANNEL_STATES = 500
"""H, and the features of each state."""

MAX_CHANNEL_AGE = 2_000

MAX_CHANNEL_CELLS = 10**7
"""M·N·H."""

MAX_CHANNEL_MATRICES = 5 * 10**7
"""M·H², a power of ``idle`` for each age; and H·n², a price of error for each state."""

MAX_BELIEFS = 8_000
MAX_BELIEF_CELLS = 8 * 10**6
"""The points of a grid of beliefs, and those times (M+1)·N. Past either, the grid is refined no further."""

MAX_PAIRS = 5 * 10**7
"""(M+1)·N²·H: the size of ``q_values``, of the exported MDP and of a random policy."""

MAX_SENSORS = 1_000_000
MAX_KINDS = 1_024
"""Of a network."""

MAX_NETWORK_CELLS = 4 * 10**6
"""(M+1)·N·H, summed over a network's kinds: the states of single sensors."""

MAX_JOINT_PAIRS = 4 * 10**6
"""The pairs of a joint state and a joint action, up to which two sensors on perfect links are solved exactly."""

MAX_COPIES = 2**20
MAX_RENDERED_COPIES = 1_024
MAX_BATCH_NUMBERS = 10**8
"""Copies times the plant's states and outputs, and the channel's features."""

MAX_EPISODE_STEPS = 10**15

MAX_ROLLOUTS = 10**7
MAX_SCORED_ROLLOUTS = 10**5
"""Of ``estimate``, whose rollouts are thousands of steps long."""

LARGEST_COST = 1e250
"""Costs saturate here. A long silence on an unstable plant can truly cost more than a float holds."""

LOG_LARGEST_COST = math.log(LARGEST_COST)


def check_pairs(max_age: int, n_thresholds: int, what: str, channel_states: int = 1) -> None:
    """Refuse ``what``, which has an entry for each state and action, if it would be too large."""
    pairs = (max_age + 1) * n_thresholds**2 * channel_states
    if pairs > MAX_PAIRS:
        raise ValueError(
            f"{what} would have (max_age + 1)·N²{'·H' * (channel_states > 1)} = {pairs:,} entries, and the limit is "
            f"{MAX_PAIRS:,}; raise spacing, or lower max_age or max_threshold"
        )
