"""Drawing some events out of many, in a way that does not depend on which others are there."""

import numpy as np

from slipwatch.core.types import Floats


def lots(time: Floats) -> Floats:
    """A number between 0 and 1 for each event, as good as random, that its time alone decides."""
    return (time.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) / 2.0**53
