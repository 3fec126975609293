"""The logarithm and the log gamma function, written as plain arithmetic.

Most of a fit's time goes on logarithms. A loop that calls the math library handles one value at a time. A
loop that calls these functions can be vectorised by the compiler (SIMD), and they are as accurate.
"""

import math

import numpy as np

from smilesnb.core._compile import inlined, summing_kernel

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)  # log √(2π)
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))  # the bits of √½, read as an integer
_EXPONENT_UNIT = 2**52  # adding this to a float's bits doubles the float


@summing_kernel
def log(value: float) -> float:
    """Return the natural logarithm of ``value``, or NaN if ``value`` is not positive.

    The value is split into a power of 2 and a mantissa m between √½ and √2. Then log m is summed as the
    Taylor series of 2 artanh((m - 1) / (m + 1)).
    """
    bits = np.float64(value).view(np.int64)
    exponent_bits = (bits - _ROOT_HALF_BITS) & -_EXPONENT_UNIT
    mantissa = np.int64(bits - exponent_bits).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for power in range(17, 0, -2):
        series = series * (ratio * ratio) + 2 / power
    # The shift leaves the exponent times 2**20, as a 32-bit integer, which vector instructions can convert.
    return ratio * series + np.int32(exponent_bits >> 32) * (math.log(2) / 2**20) if value > 0 else math.nan


@inlined
def log_gamma(value: float) -> float:
    """Return log Γ(``value``), from Stirling's series at ``value + 8`` and the recurrence Γ(x + 1) = x Γ(x).

    The recurrence's eight factors are multiplied in pairs: (x + 1)(x + 6) is x(x + 7) + 6, and so on.
    """
    shifted = value + 8
    pair = value * (value + 7)
    inverse = 1 / shifted
    square = inverse * inverse
    series = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    stirling = (shifted - 0.5) * log(shifted) - shifted + LOG_ROOT_2PI + inverse * series
    return stirling - log(pair * (pair + 6) * (pair + 10) * (pair + 12))
