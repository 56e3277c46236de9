"""Keys by item identity. Beam's own coding would part 1 from 1.0, and refuses a date."""

import datetime as dt
import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from itertools import chain
from numbers import Number
from typing import Any
from uuid import UUID

import apache_beam as beam
import numpy as np
from apache_beam.typehints import typehints
from mmh3 import mmh3_x64_128_digest

from beam_sketches import kernels
from beam_sketches.values import columns, identity, items, segments
from beam_sketches.values.batch import Values
from beam_sketches.values.columns import Column
from beam_sketches.values.ordered import Domain

_EXAMPLES = 32  # of a batch of keys show the types inside its tuples


def key_type(pair_type: Any) -> Any:
    pair = isinstance(pair_type, typehints.TupleConstraint)
    return pair_type.tuple_types[0] if pair else typehints.Any


class KeyHasher:
    """Hashes any key that we or Beam can. All missing keys are one key, as None is in Beam."""

    def __init__(self, key_type: Any = typehints.Any) -> None:
        try:
            self._coder = beam.coders.registry.get_coder(key_type).as_deterministic_coder("a key")
        except ValueError:  # NumPy scalars and the like, which never need it
            self._coder = beam.coders.FastPrimitivesCoder().as_deterministic_coder("a key")

    def digest(self, key: Any, seeds: identity.Seeds = identity.STRICT) -> bytes:
        with suppress(TypeError):
            if not _has_dict(key):  # running jobs hold those under the hash of Beam's bytes
                return identity.digest(key, seeds) or identity.MISSING
        try:
            return mmh3_x64_128_digest(self._coder.encode(_one_spelling(key)))
        except (TypeError, ValueError, AttributeError):  # it no longer suits a typed key's coder
            return mmh3_x64_128_digest(self._coder.encode(key))

    def hash_column(self, keys: Column) -> np.ndarray:
        if isinstance(keys, list):
            return kernels.hash_objects(keys, identity.STRICT, self.digest)[0]
        return identity.hash_column(keys, identity.STRICT)[0]

    def partitions(self, keys: Values, count: int) -> np.ndarray:
        """Each key's partition as int32, from the 32 bits of its hash that numbering ignores."""
        partitions = np.empty(len(keys), np.int32)
        for start in range(0, len(keys), columns.BLOCK):  # so that the hashes stay in the cache
            own = slice(start, start + columns.BLOCK)
            hashes = self.hash_column(segments.as_column(keys[own]))
            partitions[own] = (hashes[:, 1] >> 32) * count >> 32
        return partitions


_any_hasher = cache(KeyHasher)


def _has_dict(key: Any) -> bool:
    return isinstance(key, dict) or (isinstance(key, tuple | beam.Row) and any(map(_has_dict, key)))


def _one_spelling(key: Any) -> Any:
    """A container with the same members, whatever their types among those that are equal."""
    if type(key) in (list, tuple, set, frozenset):
        return type(key)(map(_one_spelling, key))
    if type(key) is dict:
        return dict(map(_one_spelling, key.items()))
    if items.is_missing(key):
        return None
    if isinstance(key, Number | np.generic) and not isinstance(key, complex):
        key = items.plain(key) if isinstance(key, np.generic) else key
        if isinstance(key, Number):
            whole = abs(key) < math.inf and int(key) == key  # type: ignore[arg-type, call-overload]
            return int(key) if whole else float(key) if float(key) == key else key  # type: ignore[arg-type, call-overload]
    is_time = isinstance(key, dt.date | dt.time | dt.timedelta | UUID)  # which Beam cannot encode
    return (b"item", identity.digest(key, identity.STRICT)) if is_time else key


def _has_second_of_repeated_hour(keys: Iterable) -> bool:
    """Python finds such a time equal to the first, an hour before."""
    types = set(map(type, keys))
    if any(issubclass(cls, dt.datetime) for cls in types) and any(
        getattr(k, "fold", 0) for k in keys
    ):
        return True
    if not any(issubclass(cls, tuple | beam.Row) for cls in types):
        return False
    rows = keys if len(types) == 1 else [key for key in keys if isinstance(key, tuple | beam.Row)]
    return _has_second_of_repeated_hour(list(chain.from_iterable(rows)))


def plain_key(key: Any) -> Any:
    """A key that later steps can group by: no NumPy scalar, and None for anything missing."""
    if type(key) in (str, int):
        return key
    if type(key) is tuple:
        return tuple(map(plain_key, key))
    if isinstance(key, dt.datetime) and key.fold:  # or it would equal the key of an hour before
        return items.plain(key)
    return items.plain(key) if items.is_missing(key) or isinstance(key, np.generic | float) else key


def encode_keys(keys: Column) -> tuple[list, np.ndarray]:
    """The keys that occur, and each row's place among them as int32."""
    if not isinstance(keys, list) or _has_second_of_repeated_hour(keys):
        codes, firsts = kernels.number_hashes(_any_hasher().hash_column(keys))
        return columns.pick(keys, firsts), codes
    places: dict[Any, int] = {}
    try:
        codes = np.array([places.setdefault(key, len(places)) for key in keys], np.int32)
    except TypeError:  # keys that only Beam can hash, such as lists; they meet in the shuffle
        return keys, np.arange(len(keys), dtype=np.int32)
    return list(places), codes


def type_names(keys: Column) -> set[str]:
    """The families of some of the keys that are not missing. Keys of two families never match."""
    if isinstance(keys, list):
        examples = [*keys[:_EXAMPLES], *dict(zip(map(type, keys), keys, strict=True)).values()]
    else:
        examples = columns.to_list(keys.drop_null()[:_EXAMPLES])
    return set(map(_type_name, examples)) - {"None"}


def _type_name(key: Any) -> str:
    try:
        key = items.plain(key)
    except TypeError:
        return type(key).__name__
    if isinstance(key, tuple):
        return f"({', '.join(map(_type_name, key))},)"
    if timed := items.as_nanos(key):
        return str(Domain.of(timed[0]))
    return "numbers" if isinstance(key, Number) else "None" if key is None else type(key).__name__
