"""What a block of cells can be read as, and the one type that a whole column then has."""

from collections.abc import Iterable

EMPTY, TEXT, BOOLEAN = "empty", "text", "boolean"
INTEGER, FLOAT = "integer", "float"
LONG = "long"  # integers that a float cannot hold
DATE, TIMESTAMP, ZONED = "date", "timestamp", "timestamp (UTC)"
DECIMAL, TIME, DURATION = "decimal", "time", "duration"  # only typed files have these
WORDS = "missing words"  # JSON strings such as "NA", which are missing only among other types
NUMBERS = INTEGER, FLOAT, DECIMAL

# The first type whose kinds cover a column's is its type.
_TYPES = {
    EMPTY: set(),
    BOOLEAN: {BOOLEAN},
    INTEGER: {INTEGER, LONG},
    FLOAT: {INTEGER, FLOAT},
    DECIMAL: {INTEGER, LONG, DECIMAL},
    TIME: {TIME},
    DURATION: {DURATION},
    DATE: {DATE},
    TIMESTAMP: {DATE, TIMESTAMP},
    ZONED: {ZONED},
}


def decide(kinds: Iterable[str]) -> str:
    """The narrowest type that loses nothing. It does not depend on how the cells were split."""
    seen = set(kinds) - {EMPTY}
    if seen == {WORDS}:
        return TEXT
    seen.discard(WORDS)
    return next((name for name, covered in _TYPES.items() if seen <= covered), TEXT)
