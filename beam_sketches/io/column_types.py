"""What a block of cells can be read as, and the one type that a whole column then has."""

from collections.abc import Iterable

EMPTY, TEXT, BOOLEAN = "empty", "text", "boolean"
INTEGER, FLOAT = "integer", "float"
LONG = "long"  # integers that a float cannot hold
DATE, TIMESTAMP, ZONED = "date", "timestamp", "timestamp (UTC)"

# The first type whose kinds cover a column's is its type.
_TYPES = {
    EMPTY: set(),
    BOOLEAN: {BOOLEAN},
    INTEGER: {INTEGER, LONG},
    FLOAT: {INTEGER, FLOAT},
    DATE: {DATE},
    TIMESTAMP: {DATE, TIMESTAMP},
    ZONED: {ZONED},
}


def decide(kinds: Iterable[str]) -> str:
    """The narrowest type that loses nothing. It does not depend on how the cells were split."""
    seen = set(kinds) - {EMPTY}
    return next((name for name, covered in _TYPES.items() if seen <= covered), TEXT)
