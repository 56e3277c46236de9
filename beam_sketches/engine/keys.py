"""Keys by item identity. Beam's own coding would part 1 from 1.0, and refuses a date."""

from collections.abc import Callable
from typing import Any, TypeAlias

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.typehints import typehints
from mmh3 import mmh3_x64_128_digest

from beam_sketches import kernels
from beam_sketches.engine.layout import Fields, check_fields, read_fields
from beam_sketches.values import columns, identity, items
from beam_sketches.values.columns import Column

KeyOf: TypeAlias = Fields | Callable[[Any], Any] | None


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
        try:
            return identity.digest(key, seeds) or identity.MISSING
        except TypeError:
            return mmh3_x64_128_digest(self._coder.encode(key))

    def hash_column(self, keys: Column) -> np.ndarray:
        if isinstance(keys, list):
            return kernels.hash_objects(keys, identity.STRICT, self.digest)[0]
        return identity.hash_column(keys, identity.STRICT)[0]


def plain_key(key: Any) -> Any:
    """A key that later steps can group by: no NumPy scalar, and None for anything missing."""
    if type(key) in (str, int):
        return key
    if type(key) is tuple:
        return tuple(map(plain_key, key))
    return items.plain(key) if items.is_missing(key) or isinstance(key, np.generic | float) else key


def check_key(key: KeyOf) -> KeyOf:
    if not callable(key):
        check_fields("key", key)
    return key


def keys_of(elements: list, key: KeyOf) -> Column:
    if key is None:
        return elements
    return list(map(key, elements)) if callable(key) else read_fields(elements, key)


def encode_keys(keys: Column) -> tuple[list, np.ndarray]:
    """The keys that occur, and each row's place among them as int32."""
    if isinstance(keys, list):
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(key, len(places)) for key in keys], np.int32)
        return list(places), codes
    codes, firsts = _number_rows(keys)
    return columns.pick(keys, firsts), codes


def _number_rows(keys: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Each row's key's number, and each number's first row."""
    small = keys.indices if isinstance(keys, pa.DictionaryArray) else keys
    if pa.types.is_integer(small.type) and len(small) and not small.null_count:
        values = columns.numbers(small)
        low = values.min()
        span = int(values.max()) - int(low) + 1
        if span <= len(values) and values.dtype != np.uint64:  # a table beats hashing
            values = values if values.dtype == np.int32 else values.astype(np.int64, copy=False)
            return kernels.number_small(values, int(low), span)
    return kernels.number_hashes(identity.hash_column(keys, identity.STRICT)[0])


def narrowed(keys: pa.Array) -> pa.Array:
    """The same keys, in half the memory if they are int64s that fit."""
    try:
        return keys.cast(pa.int32()) if keys.type == pa.int64() else keys
    except pa.ArrowInvalid:
        return keys
