"""The intervals round a distinct count."""

import math
from statistics import NormalDist

from beam_sketches.values import checks

# The normal law is a limit. 8% more width keeps small tables and far tails covered too.
_WIDENING = 1.08


def interval(estimate: float, error: float, confidence: float) -> tuple[float, float]:
    """Bounds for an estimate whose logarithm is close to normal with this standard deviation."""
    z = NormalDist().inv_cdf((1 + checks.share("confidence", confidence)) / 2)
    spread = math.exp(_WIDENING * z * error)
    return estimate / spread, estimate * spread


def most_hidden(expected: float, confidence: float) -> int:
    """How many items may hide behind another's token, when this many are expected to."""
    risk = 1 - checks.share("confidence", confidence)
    if expected <= risk:
        return 0
    tail = -math.log(risk)  # Bernstein's inequality, for a Poisson count
    return math.ceil(expected + tail / 3 + math.sqrt(tail * (tail / 9 + 2 * expected)))
