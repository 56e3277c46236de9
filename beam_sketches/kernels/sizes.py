"""How much memory Python values hold, with all that they contain."""

import sys
from typing import Any

OBJECT_BYTES = 56  # a number, or the header of a string or container, with the pointer to it
MAX_VISITS = 1 << 16  # ends a cycle; whatever is left then counts as one small object each
MAX_DEPTH = 16  # records are far shallower


def size_of(value: Any) -> int:
    """Roughly the bytes that holding this value keeps alive."""
    visits = MAX_VISITS

    def visit(value: Any, depth: int) -> int:
        nonlocal visits
        visits -= 1
        if type(value) is str:
            return OBJECT_BYTES + len(value) * (1 if value.isascii() else 4)
        if type(value) is bytes:
            return OBJECT_BYTES + len(value)
        if value is None or type(value) in (int, float, bool) or visits < 0 or depth > MAX_DEPTH:
            return OBJECT_BYTES
        if isinstance(value, dict):
            value = [each for pair in value.items() for each in pair]
        if isinstance(value, tuple | list):
            return OBJECT_BYTES + sum(visit(each, depth + 1) for each in value)
        own, contents = own_size_and_contents(value)
        return own + visit(contents, depth + 1)

    return visit(value, 0)


def sizes_of(values: list) -> int:
    """The total `size_of` each."""
    return sum(map(size_of, values))


def own_size_and_contents(value: Any) -> tuple[int, Any]:
    """For a value that is no string, number, tuple, list or dict."""
    if isinstance(value, set | frozenset):
        return sys.getsizeof(value), list(value)
    if isinstance(value, type) or callable(value):  # shared, not held
        return 0, None
    if hasattr(value, "size_in_bytes"):  # a sketch
        return value.size_in_bytes(), None
    if isinstance(size := getattr(value, "nbytes", None), int):  # an array, or a view of one
        return size, None
    if slots := getattr(type(value), "__slots__", None):
        return sys.getsizeof(value), [getattr(value, name, None) for name in slots]
    return sys.getsizeof(value), getattr(value, "__dict__", None)
