"""The parameters of the triggering kernel."""

from dataclasses import astuple, dataclass, fields

import numpy as np

from slipwatch.core.types import Floats


@dataclass(frozen=True)
class Parameters:
    """The triggering of Marsan et al. 2013, Eq. 3, with L^(γ-1) where the paper misprints L^γ.

    An event of magnitude m adds, t days later and r km away, this many events a day and km²::

        K exp(α (m - m0)) · (t + c)^-p · (γ - 1) / 2π · L^(γ-1) / (r² + L²)^((γ+1)/2)

    with L = L0 · 10^(0.5 (m - m0)). `c` is in days and `L0` in km. `m0` is given, never fitted.
    """

    K: float
    alpha: float
    p: float
    c: float
    L0: float
    gamma: float
    m0: float

    def productivity(self, magnitude: Floats) -> Floats:
        return self.K * np.exp(self.alpha * (magnitude - self.m0))

    def length_km(self, magnitude: Floats) -> Floats:
        return self.L0 * np.exp(0.5 * np.log(10) * (magnitude - self.m0))

    def named(self) -> dict[str, float]:
        """The parameters that can be fitted, by name."""
        return dict(zip(NAMES, astuple(self), strict=False))


NAMES = tuple(field.name for field in fields(Parameters) if field.name != "m0")
"""The parameters that can be fitted, in the order of every gradient."""
