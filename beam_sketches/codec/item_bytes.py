"""Items as bytes, for the sketches that keep some. No code is ever named or run."""

import datetime as dt
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any
from uuid import UUID

from beam_sketches import kernels
from beam_sketches.codec.wire import Reader, Writer, damaged, require
from beam_sketches.values import items
from beam_sketches.values.times import EPOCH_DAY, NANOS_PER_SECOND, Clock

(_NONE, _FALSE, _TRUE, _INT, _BIG_INT, _FLOAT, _TEXT, _BYTES) = range(8)
(_DECIMAL, _DATE, _NAIVE, _AWARE, _UUID, _TUPLE, _LIST, _DICT) = range(8, 16)
_CLOCK_TAGS = dict(zip(Clock, (_NAIVE, _AWARE, 16, 17, 18), strict=True))
_DEEPEST = 64  # well within Python's limit on recursion


def write_items(out: Writer, values: Sequence, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise ValueError(f"cannot store an item nested more than {_DEEPEST} deep")
    out.uint(len(values))
    if type(values) is list and (texts := kernels.pack_texts(values, _TEXT)):
        out.data += texts
        return
    for value in values:
        _write(out, value, depth)


def _write(out: Writer, value: Any, depth: int) -> None:
    cls, tag = type(value), out.data.append
    if cls is str:
        tag(_TEXT)
        out.blob(value.encode("utf-8", "surrogatepass"))
    elif cls is int and -(2**63) <= value < 2**63:
        tag(_INT)
        out.sint(value)
    elif cls is int:
        tag(_BIG_INT)
        out.blob(value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True))
    elif cls is float:
        tag(_FLOAT)
        out.real(value)
    elif value is None or cls is bool:
        tag(_NONE if value is None else _FALSE + value)
    elif cls is bytes:
        tag(_BYTES)
        out.blob(value)
    elif cls is Decimal:
        tag(_DECIMAL)
        out.blob(str(value).encode())
    elif cls is dt.date:
        tag(_DATE)
        out.sint(value.toordinal() - EPOCH_DAY)
    elif cls is UUID:
        tag(_UUID)
        out.data += value.bytes
    elif not items.is_missing(value) and (timed := items.as_nanos(value)):
        tag(_CLOCK_TAGS[timed[0]])
        for part in divmod(timed[1], NANOS_PER_SECOND):
            out.sint(part)
    elif isinstance(value, tuple | list):
        tag(_LIST if isinstance(value, list) else _TUPLE)
        write_items(out, value, depth + 1)
    elif isinstance(value, dict):
        tag(_DICT)
        write_items(out, [part for pair in value.items() for part in pair], depth + 1)
    else:
        _write(out, items.plain(value), depth)


def read_items(reader: Reader, depth: int = 0) -> list:
    require(depth <= _DEEPEST, "an item is nested too deeply")
    count = reader.count()
    texts = [] if depth else reader.unpacked(kernels.unpack_texts, count, _TEXT)
    if len(texts) == count:
        return texts
    return texts + [_read(reader, depth) for _ in range(count - len(texts))]


def _read(reader: Reader, depth: int) -> Any:
    tag = reader.uint()
    if tag in _SCALARS:
        return _SCALARS[tag](reader)
    if tag not in (_TUPLE, _LIST, _DICT):
        raise damaged(f"an item has the unknown type {tag}")
    members = read_items(reader, depth + 1)
    if tag == _DICT:
        return dict(zip(members[::2], members[1::2], strict=True))
    return tuple(members) if tag == _TUPLE else members


def _read_time(clock: Clock, reader: Reader) -> Any:
    return clock.value_at(reader.sint() * NANOS_PER_SECOND + reader.sint())


_SCALARS: dict[int, Callable[[Reader], Any]] = {
    _NONE: lambda reader: None,
    _FALSE: lambda reader: False,
    _TRUE: lambda reader: True,
    _INT: Reader.sint,
    _BIG_INT: lambda reader: int.from_bytes(reader.blob(), "little", signed=True),
    _FLOAT: Reader.real,
    _TEXT: lambda reader: reader.blob().decode("utf-8", "surrogatepass"),
    _BYTES: Reader.blob,
    _DECIMAL: lambda reader: Decimal(reader.blob().decode()),
    _DATE: lambda reader: dt.date.fromordinal(reader.sint() + EPOCH_DAY),
    **{tag: partial(_read_time, clock) for clock, tag in _CLOCK_TAGS.items()},
    _UUID: lambda reader: UUID(bytes=bytes(reader.raw(16))),
}
