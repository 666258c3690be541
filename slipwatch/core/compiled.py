"""How kernels are compiled: vectorised, without the GIL, and cached on disk.

The C library's ``log`` and ``exp`` are calls that stop a loop from being vectorised, so the kernels use the
polynomial versions here. They are good to about 1e-12.

numba notices a change only in a kernel's own file. After editing this one, run ``make clean``.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "nnan", "ninf"}, "error_model": "numpy", "nogil": True}
_LN2 = math.log(2.0)
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


def kernel(function: Function) -> Function:
    """Compile a loop over finite numbers. It is serial: `threads` spreads it over the cores."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No cache folder is writable: compile at every start.
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a scalar function into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _bit_cast(source: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return intrinsic(lambda typing, value: (result(source), generate))


_to_bits = _bit_cast(numba.float64, numba.int64)
_from_bits = _bit_cast(numba.int64, numba.float64)


@inline
def log(x: float) -> float:
    """Natural logarithm of a positive, normal number."""
    bits = _to_bits(x)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = 2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15)))
    series = 2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * series)))
    return float(np.int32(exponent)) * _LN2 + s * series


@inline
def exp(x: float) -> float:
    """Exponential of a number below 700. Anything below -700 counts as -700."""
    x = max(x, -700.0)
    twos = np.floor(x * (1.0 / _LN2) + 0.5)
    r = x - twos * _LN2
    series = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * series)))))
    return series * _from_bits((np.int64(np.int32(twos)) + 1023) << 52)


@inline
def log_gamma(x: float) -> float:
    """ln Γ from 1 up, to about 1e-9: the recurrence takes it five steps on, to where the asymptotic series holds."""
    far = x + 5.0
    z = 1.0 / (far * far)
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680)))) / far + 0.5 * math.log(2.0 * math.pi)
    return (far - 0.5) * log(far) - far + series - log(x * (x + 1.0) * (x + 2.0) * (x + 3.0) * (x + 4.0))
