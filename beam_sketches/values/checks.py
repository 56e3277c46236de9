"""Checks of users' parameters, so that all of them fail in the same words."""

import difflib
import inspect
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


def whole(name: str, value: Any, low: int, high: int = 2**63 - 1) -> int:
    """A whole number in [low, high]. 1e6 will do."""
    if type(value) is int and low <= value <= high:
        return value
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or not low <= value <= high:
        wanted = f"of at least {low}" if high == 2**63 - 1 else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {wanted}, not {value!r}")
    return int(value)


def share(name: str, value: Any, *, ends: bool = False) -> float:
    """A number between 0 and 1, or with `ends` also 0 or 1 itself."""
    if type(value) is float and 0 < value < 1:
        return value
    number = float(value) if is_number(value) else -1
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        wanted = "from 0 to 1" if ends else "above 0 and below 1"
        raise ValueError(f"{name} must be a number {wanted}, not {value!r}")
    return number


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    if value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value


def no_unknown_keywords(given: Iterable[str], transform: type, options: type) -> None:
    """For a transform that passes its other keywords on to `options`, which Python would blame."""
    for name in given:
        parameters = (inspect.signature(each).parameters.values() for each in (transform, options))
        known = [p.name for own in parameters for p in own if p.kind != p.VAR_KEYWORD]
        if name not in known:
            nearest = difflib.get_close_matches(name, known, 1, cutoff=0)
            raise TypeError(
                f"{transform.__qualname__} has no option {name}=: did you mean {nearest[0]}=?"
            )
