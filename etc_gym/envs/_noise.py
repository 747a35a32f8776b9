"""Standard normal noise, in bulk.

Drawing it is most of a large batch's step. The Box-Muller transform in single precision runs on NumPy's SIMD
logarithm and sine, about three times as fast as ``Generator.standard_normal``. Each pair of draws takes 64 random
bits, which bounds its length at 6.76; a true normal pair passes that once in 10¹⁰ times.
"""

import numpy as np

from etc_gym._base import Floats


def fill_normal(bits: np.random.PCG64, out: Floats) -> None:
    """Fill a contiguous array with independent N(0, 1) draws."""
    flat = out.reshape(-1)
    pairs = (len(flat) + 1) // 2
    uniform = bits.random_raw(pairs).view(np.uint32).astype(np.float32)
    radius, angle = uniform[:pairs], uniform[pairs:]
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= 2 * np.pi * 2.0**-32
    cosine = np.cos(angle)
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    flat[:] = uniform[: len(flat)]
