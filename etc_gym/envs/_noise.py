"""Standard normal noise, in bulk.

Drawing it is most of a large batch's step. The Box-Muller transform in single precision runs on NumPy's SIMD
logarithm and sine, about twice as fast as ``Generator.standard_normal``. Each pair of draws takes 64 random
bits, which bounds its length at 6.76; a true normal pair passes that once in 10¹⁰ times.
"""

import numpy as np

from etc_gym._base import Array

_HALF, _UNIT, _MINUS_TWO, _TURN = (np.array(each, np.float32) for each in (0.5, 2.0**-32, -2, 2 * np.pi * 2.0**-32))


def normal(bits: np.random.PCG64, rows: int, columns: int) -> Array:
    """Independent N(0, 1) draws, as a float32 array of shape (rows, columns).

    Uniform U and V give the pair r·cos θ and r·sin θ, with r = √(−2 log U) and θ = 2πV. The work is done in place.
    """
    pairs = (rows * columns + 1) // 2
    uniform = bits.random_raw(pairs).view(np.uint32).astype(np.float32)
    radius, angle = uniform[:pairs], uniform[pairs:]
    radius += _HALF
    radius *= _UNIT
    np.log(radius, out=radius)
    radius *= _MINUS_TWO
    np.sqrt(radius, out=radius)
    angle *= _TURN
    cosine = np.cos(angle)
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    return uniform[: rows * columns].reshape(rows, columns)
