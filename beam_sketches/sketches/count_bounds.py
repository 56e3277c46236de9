"""Bounds on the expected size of a sample, from the size that it turned out to have."""

import math
from statistics import NormalDist

from beam_sketches.values import checks


def expected_count(count: int, chance: float, confidence: float) -> tuple[float, float]:
    """`(lower, upper)` for the mean of a binomial count whose trials each had this chance.

    A chance of 0 stands for a Poisson count, which also covers trials of unequal chances.
    They hold for any count, even 0: Zubkov and Serov, "A complete proof of universal inequalities
    for the distribution function of the binomial law" (2013).
    """
    z = NormalDist().inv_cdf((1 + checks.share("confidence", confidence)) / 2)

    def edge(seen: int, outside: float) -> float:
        inside = float(seen)
        while (middle := (inside + outside) / 2) not in (inside, outside):
            if 2 * _surprise(seen, middle, chance) <= z * z:
                inside = middle
            else:
                outside = middle
        return outside

    least = count * chance  # there were at least as many trials as successes
    lower = edge(count - 1, least) if count - 1 > least else least
    return lower, edge(count + 1, 2 * (count + 1 + z * z))


def _surprise(seen: int, mean: float, chance: float) -> float:
    """The relative entropy of seeing so many, from the law with this mean."""
    successes = seen * math.log(seen / mean)
    if not chance:
        return successes + mean - seen
    failures = mean / chance - seen
    return successes + failures * math.log1p((mean - seen) * chance / (mean * (1 - chance)))
