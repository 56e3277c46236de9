"""What mining gives."""

from typing import Any, NamedTuple


class Itemset(NamedTuple):
    """`items`, in their natural order, are all in `count` baskets, a share `support` of all."""

    items: tuple[Any, ...]
    count: int  # type: ignore[assignment]
    support: float


class Rule(NamedTuple):
    """Baskets with the antecedent tend to have the consequent. `count` baskets have both."""

    antecedent: tuple[Any, ...]
    consequent: tuple[Any, ...]
    count: int  # type: ignore[assignment]
    support: float
    confidence: float
    lift: float
    leverage: float
    conviction: float  # infinite when the confidence is 1


Itemset.__module__ = Rule.__module__ = "beam_sketches"  # pickles name them
