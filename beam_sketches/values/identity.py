"""Item identity: one 128-bit hash for all values that are equal in Python.

docs/format.md states the rule. Stored sketches depend on it, so it can never change.
"""

import datetime as dt
import math
import struct
import threading
from collections import deque
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pyarrow as pa
from mmh3 import mmh3_x64_128_digest as murmur

from beam_sketches import kernels
from beam_sketches.values import columns, items, times
from beam_sketches.values.batch import Batch
from beam_sketches.values.columns import Column


class Seeds(NamedTuple):
    text: int
    binary: int
    integer: int
    real: int
    record: int


# Apache DataSketches hashes these four types under one seed, so "a" and b"a" are one item.
SHARED = Seeds(9001, 9001, 9001, 9001, 9002)
# For what gives items back and must tell them apart: heavy hitters and keys.
STRICT = Seeds(9001, 9011, 9012, 9013, 9002)
_BIG_INT, _DECIMAL, _DATE, _UUID = 9003, 9004, 9005, 9008
_CLOCK_SEEDS = dict(zip(times.Clock, (9006, 9007, 9014, 9015, 9016), strict=True))

MISSING = bytes(16)  # stands for a missing member of a tuple
_FLOAT_STEP = 2**11  # between neighbouring floats from 2**63 to 2**64
_LARGEST_EXPONENT = 10_000  # Decimal("1e999999999") is short, but the int it equals is not
_RECENT_DICTIONARIES = 4  # enough for a job's text columns, and at most 16 MB of hashes
_KEPT_ENTRIES = range(1 << 10, 1 << 18)  # fewer are quick to hash again; more fill no Parquet page
_MOST_ENTRIES_A_ROW = 8  # beyond which too few batches may follow to repay hashing them all


def digest(item: Any, seeds: Seeds = SHARED) -> bytes | None:
    """The 16-byte hash of one item, or None if it is missing."""
    if type(item) is str:
        return murmur(item.encode("utf-8", "surrogatepass"), seeds.text)
    if type(item) is int and -(2**63) <= item < 2**63:
        return murmur(item.to_bytes(8, "little", signed=True), seeds.integer)
    item = items.plain(item)
    if item is None:
        return None
    if isinstance(item, int | float | Decimal):
        return _digest_number(item, seeds)
    if isinstance(item, bytes):
        return murmur(item, seeds.binary)
    if isinstance(item, tuple):
        return murmur(b"".join([digest(each, seeds) or MISSING for each in item]), seeds.record)
    if timed := items.as_nanos(item):
        data = struct.pack("<qq", *divmod(timed[1], times.NANOS_PER_SECOND))
        return murmur(data, _CLOCK_SEEDS[timed[0]])
    if isinstance(item, dt.date):
        return murmur(struct.pack("<q", item.toordinal() - times.EPOCH_DAY), _DATE)
    if isinstance(item, UUID):
        return murmur(item.bytes, _UUID)
    return digest(item, seeds)  # was a subclass of str


def _digest_number(number: int | float | Decimal, seeds: Seeds) -> bytes:
    if -(2**63) <= number < 2**63 and int(number) == number:
        return murmur(struct.pack("<q", int(number)), seeds.integer)
    try:
        real = float(number)
    except OverflowError:
        real = math.inf
    if real == number:
        return murmur(struct.pack("<d", real), seeds.real)
    if isinstance(number, Decimal):
        if number.adjusted() > _LARGEST_EXPONENT:
            raise ValueError(f"cannot sketch a Decimal above 1e{_LARGEST_EXPONENT}")
        if int(number) != number:
            digits = "".join(map(str, number.as_tuple().digits)).rstrip("0")
            return murmur(f"{'-' * (number < 0)}{digits}e{number.adjusted()}".encode(), _DECIMAL)
    whole = int(number)
    return murmur(whole.to_bytes(whole.bit_length() // 8 + 1, "little", signed=True), _BIG_INT)


def hash_column(column: Column, seeds: Seeds = SHARED) -> tuple[np.ndarray, np.ndarray | None]:
    """Every row's hash, and a mask of the missing rows (whose hash is zero) if there are any."""
    if isinstance(column, list):
        hashes, places = kernels.hash_objects(column, seeds, digest)
        if not places:
            return hashes, None
        mask = np.zeros(len(column), bool)
        mask[places] = True
        return hashes, mask
    if column.null_count == len(column):
        return np.zeros((len(column), 2), np.uint64), np.ones(len(column), bool)
    if pa.types.is_dictionary(column.type):
        return _hash_dictionary(column, seeds)
    hash_values = _hasher(column.type)
    if hash_values is None:
        return _hash_as_objects(column, seeds)
    hashes, missing = hash_values(column, seeds), columns.missing_rows(column)
    if missing is not None:
        hashes[missing] = 0
    return hashes, missing


def token_batch(column: Column, seeds: Seeds = SHARED) -> Batch:
    """The first halves of the hashes."""
    hashes, missing = hash_column(column, seeds)
    return Batch.without(missing, np.ascontiguousarray(hashes[:, 0]))


def look_up(
    values: Iterable, answer: Callable[[np.ndarray], np.ndarray], dtype: type
) -> np.ndarray:
    """What `answer` says of each item's token, and zero for a missing item."""
    parts: list[np.ndarray] = [np.empty(0, dtype)]
    for block in columns.blocks(values):
        batch = token_batch(block)
        parts.append(np.zeros(len(block), dtype))
        parts[-1][slice(None) if batch.rows is None else batch.rows] = answer(batch.values)
    return np.concatenate(parts)


def _hasher(arrow_type: pa.DataType) -> Callable[[pa.Array, Seeds], np.ndarray] | None:
    if columns.has_slices(arrow_type):
        return _hash_slices
    if pa.types.is_integer(arrow_type) or pa.types.is_boolean(arrow_type):
        return _hash_integers
    if pa.types.is_floating(arrow_type):
        return _hash_floats
    if columns.clock_of(arrow_type) is not None or pa.types.is_date32(arrow_type):
        return _hash_times
    if pa.types.is_fixed_size_binary(arrow_type) or arrow_type == pa.uuid():
        return _hash_fixed_binary
    if pa.types.is_struct(arrow_type) and arrow_type.num_fields:
        return _hash_struct
    return None


def _hash_words(words: np.ndarray, seed: int) -> np.ndarray:
    return kernels.hash_fixed(
        np.ascontiguousarray(words).view(np.uint8).reshape(len(words), -1), seed
    )


def _hash_slices(array: pa.Array, seeds: Seeds) -> np.ndarray:
    seed = seeds.text if columns.is_text(array.type) else seeds.binary
    return kernels.hash_slices(*columns.slices(array), seed)


def _hash_integers(array: pa.Array, seeds: Seeds) -> np.ndarray:
    values = columns.numbers(array)
    hashes = _hash_words(values.astype("<i8", copy=False), seeds.integer)
    if values.dtype == np.uint64 and len(rows := np.flatnonzero(values >> 63)):
        wide = np.zeros((len(rows), 9), np.uint8)
        wide[:, :8] = values[rows, None].view(np.uint8)
        hashes[rows] = kernels.hash_fixed(wide, _BIG_INT)
        rows = rows[values[rows] % _FLOAT_STEP == 0]  # these equal a float
        hashes[rows] = kernels.hash_floats(values[rows].astype(float), seeds.integer, seeds.real)
    return hashes


def _hash_floats(array: pa.Array, seeds: Seeds) -> np.ndarray:
    values = columns.numbers(array).astype(np.float64, copy=False)
    return kernels.hash_floats(values, seeds.integer, seeds.real)


def _hash_times(array: pa.Array, seeds: Seeds) -> np.ndarray:
    ticks = columns.numbers(array).astype("<i8", copy=False)
    clock = columns.clock_of(array.type)
    if clock is None:
        return _hash_words(ticks, _DATE)
    per_second = columns.TICKS_PER_SECOND[array.type.unit]
    seconds = ticks // per_second
    nanos = (ticks - seconds * per_second) * (times.NANOS_PER_SECOND // per_second)
    return _hash_words(np.stack([seconds, nanos], 1), _CLOCK_SEEDS[clock])


def _hash_fixed_binary(array: pa.Array, seeds: Seeds) -> np.ndarray:
    seed = seeds.binary
    if array.type == pa.uuid():
        array, seed = array.storage, _UUID
    width = array.type.byte_width
    data = np.frombuffer(array.buffers()[1], np.uint8, len(array) * width, array.offset * width)
    return kernels.hash_fixed(data.reshape(len(array), width), seed)


def _hash_struct(array: pa.Array, seeds: Seeds) -> np.ndarray:
    members = [hash_column(member, seeds)[0] for member in array.flatten()]
    return _hash_words(np.concatenate(members, axis=1), seeds.record)


class _RecentDictionaries(threading.local):
    """A Parquet row group's batches share one dictionary of text, so its hashes are kept."""

    def __init__(self) -> None:
        self._known: deque[tuple[pa.Array, Seeds, tuple]] = deque(maxlen=_RECENT_DICTIONARIES)

    def hashes_of(self, dictionary: pa.Array, seeds: Seeds, rows: int) -> tuple | None:
        """None if hashing the rows themselves would be less work."""
        if not (columns.has_slices(dictionary.type) and len(dictionary) in _KEPT_ENTRIES):
            return hash_column(dictionary, seeds) if len(dictionary) <= rows else None
        for known, known_seeds, hashed in self._known:
            if known_seeds == seeds and columns.is_same_array(known, dictionary):
                return hashed
        if len(dictionary) > _MOST_ENTRIES_A_ROW * rows:
            return None
        self._known.appendleft((dictionary, seeds, hash_column(dictionary, seeds)))
        return self._known[0][2]


_recent = _RecentDictionaries()


def _hash_dictionary(array: pa.Array, seeds: Seeds) -> tuple[np.ndarray, np.ndarray | None]:
    hashed = _recent.hashes_of(array.dictionary, seeds, len(array))
    if hashed is None:
        return hash_column(array.dictionary_decode(), seeds)
    entries, missing_entries = hashed
    indices = columns.numbers(array.indices)
    hashes = entries.take(indices, axis=0, mode="clip")  # a null's index can be anything
    missing = columns.missing_rows(array.indices)
    if missing is not None:
        hashes[missing] = 0
    if missing_entries is not None:
        also = missing_entries.take(indices, mode="clip")
        missing = also if missing is None else missing | also
    return hashes, missing


def _hash_as_objects(array: pa.Array, seeds: Seeds) -> tuple[np.ndarray, np.ndarray | None]:
    if not pa.types.is_decimal(array.type):
        raise items.unsupported(array.type)
    # Whether a decimal equals an int or a float is settled in Python, once for each value.
    coded = array.cast(pa.decimal256(76, array.type.scale)).dictionary_encode()
    entries = hash_column(coded.dictionary.to_pylist(), seeds)[0]
    hashes = entries.take(columns.numbers(coded.indices), axis=0, mode="clip")
    missing = columns.missing_rows(array)
    if missing is not None:
        hashes[missing] = 0
    return hashes, missing
