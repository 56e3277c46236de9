"""The ZetaSketch protocol buffer of BigQuery's `HLL_COUNT` and Beam Java's `HllCount`."""

from typing import Any

import numpy as np

from beam_sketches.codec import wire
from beam_sketches.sketches.distinct.bigquery_cells import sparse_bytes
from beam_sketches.sketches.distinct.bigquery_hll import BigQueryHLL

_TYPE, _VALUES, _VERSION, _VALUE_TYPE = 1, 2, 3, 4
_HLL = 112  # both the type of aggregator and the field of its state
_SPARSE_SIZE, _PRECISION, _SPARSE_PRECISION, _DENSE, _SPARSE = 2, 3, 4, 5, 6
_ENCODING_VERSION = 2
_VARINT, _EIGHT_BYTES, _BLOB, _FOUR_BYTES = 0, 1, 2, 5  # protocol buffers' wire types
START = bytes([_TYPE << 3, _HLL])


def to_bigquery(sketch: BigQueryHLL) -> bytes:
    """What `HLL_COUNT.INIT` gives for the same values; no bytes at all where it gives NULL."""
    if not isinstance(sketch, BigQueryHLL):
        raise TypeError(
            f"BigQuery has a hash of its own, so it takes a BigQueryHLL, not {sketch!r}"
        )
    if not (sketch.n or sketch._value_type):
        return b""
    store = sketch._store
    state: dict[int, int | bytes | None] = {
        _SPARSE_SIZE: len(store.sparse) or None,
        _PRECISION: sketch.precision,
        _SPARSE_PRECISION: store.form.sparse_precision or None,
    }
    if store.table is None:
        state[_SPARSE] = sparse_bytes(store.sparse)
    else:
        state[_DENSE] = store.table.tobytes()
    value_type = sketch._value_type or None
    return _message(
        {
            _TYPE: _HLL,
            _VALUES: sketch.n,
            _VERSION: _ENCODING_VERSION,
            _VALUE_TYPE: value_type,
            _HLL: _message(state),
        }
    )


def from_bigquery(data: bytes | None) -> BigQueryHLL:
    """Reads a sketch of BigQuery's. None or no bytes give one that merges as nothing."""
    if not isinstance(data, bytes | bytearray | memoryview | None):
        raise TypeError(f"a BigQuery sketch is bytes, not {type(data).__name__}")
    if not data:
        sketch = BigQueryHLL()
        sketch._is_null = True
        return sketch
    outer = _fields(bytes(data))
    wire.require(outer.get((_TYPE, int)) == _HLL, "it is not an HLL_COUNT sketch")
    wire.require(outer.get((_VERSION, int)) == _ENCODING_VERSION, "its encoding is not version 2")
    wire.require((_HLL, bytes) in outer, "it is cut short")
    state = _fields(outer[_HLL, bytes])
    sketch = BigQueryHLL(state.get((_PRECISION, int), 0))
    sketch._n, sketch._value_type = outer.get((_VALUES, int), 0), outer.get((_VALUE_TYPE, int), 0)
    sparse, dense = wire.Reader(state.get((_SPARSE, bytes), b"")), state.get((_DENSE, bytes))
    steps = sparse.uints(0 if dense else state.get((_SPARSE_SIZE, int), 0))
    wire.require(sparse.left == 0 and sketch._n < 2**63, "its counts are wrong")
    sketch._start(sketch.precision, state.get((_SPARSE_PRECISION, int), 0))
    store = sketch._store
    if dense:
        store.set_table(store.form.checked_table(np.frombuffer(dense, np.uint8).copy()))
    else:
        store.sparse = store.form.checked_entries(steps)
    return sketch


def _message(fields: dict[int, int | bytes | None]) -> bytes:
    out = wire.Writer()
    for number, value in fields.items():
        if isinstance(value, bytes):
            out.uint(number << 3 | _BLOB)
            out.blob(value)
        elif value is not None:
            out.uint(number << 3)
            out.uint(value)
    return bytes(out.data)


def _fields(data: bytes) -> dict[tuple[int, type], Any]:
    reader, found = wire.Reader(data), {}
    while reader.left:
        number, layout = divmod(reader.uint(), 8)
        wire.require(
            layout in (_VARINT, _EIGHT_BYTES, _BLOB, _FOUR_BYTES) and number,
            "it is not a protocol buffer",
        )
        if layout in (_EIGHT_BYTES, _FOUR_BYTES):
            reader.raw(8 if layout == _EIGHT_BYTES else 4)
        else:
            value = reader.blob() if layout == _BLOB else reader.uint()
            found[number, type(value)] = value
    return found
