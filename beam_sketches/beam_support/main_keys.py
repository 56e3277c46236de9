"""Keys whose class is in `__main__`, which a fresh worker cannot pickle.

Beam encodes a few elements of every step to learn their size, and that fails for such a key unless
its step is marked as keyed. Only then does Beam use a coder that can, but which refuses dates.
"""

import dataclasses
from contextlib import suppress
from enum import Enum
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from apache_beam.typehints.typehints import TupleConstraint

_PLAIN = str, bytes, int, float, bool, NoneType


def needs_key_coder(key_type: Any) -> bool:
    """Is there a class from `__main__` in it, and nothing that Beam's coder for keys refuses?"""
    with suppress(TypeError, NameError, RecursionError):  # refused, or its hints cannot be read
        return any(each.__module__ == "__main__" for each in _classes_in(key_type))
    return False


def _classes_in(hint: Any) -> list[type]:
    hint = getattr(hint, "user_type", None) or hint
    if hint in _PLAIN or (isinstance(hint, type) and issubclass(hint, Enum)):
        return [hint]
    own, inner = [], get_args(hint)
    if isinstance(hint, TupleConstraint):
        inner = hint.tuple_types
    elif (hasattr(hint, "_fields") or _is_frozen(hint)) and get_type_hints(hint):
        own, inner = [hint], tuple(get_type_hints(hint).values())
    elif get_origin(hint) not in (tuple, Union, UnionType):
        raise TypeError(f"Beam may not be able to encode {hint}")
    return own + [cls for each in inner if each is not ... for cls in _classes_in(each)]


def _is_frozen(hint: Any) -> bool:
    return dataclasses.is_dataclass(hint) and hint.__dataclass_params__.frozen  # type: ignore[union-attr]
