"""The method's version and fingerprint. A threshold holds only for the statistic that it was calibrated for."""

import hashlib

from slipwatch.core import constants

VERSION = 3
"""Raise this when a change of code alters a fit, a score or a threshold. A change in `constants` is noticed anyway."""


def method_fingerprint() -> str:
    """Return a short hash of `VERSION` and of the name and value of everything in `constants`."""
    values = sorted((name, value) for name, value in vars(constants).items() if name.isupper())
    return hashlib.sha256(repr((VERSION, values)).encode()).hexdigest()[:16]
