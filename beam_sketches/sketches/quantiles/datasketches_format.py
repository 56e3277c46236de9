"""DataSketches' KLL."""

import struct

import numpy as np

from beam_sketches.codec import wire
from beam_sketches.sketches.quantiles.kll import HOEFFDING_99, KLL
from beam_sketches.values import ordered
from beam_sketches.values.ordered import Domain

FAMILY = 15
_EMPTY, _SORTED, _SINGLE = 1, 2, 4
_UPDATABLE = 3  # a serial version
_LEAST_CAPACITY = 8
_MAX_K = 65535  # stored in 16 bits
# The error that it publishes for one rank at 99%, which is measured and not proven: a / k**b.
_ERROR_SCALE, _ERROR_POWER = 2.296, 0.9723
_DTYPES: dict[str | None, str] = {"double": "<f8", "float": "<f4", "long": "<i8"}


def _capacities(k: int, levels: int, least: int = _LEAST_CAPACITY) -> list[int]:
    """k * (2/3)**depth, rounded, for each level from the bottom."""
    return [
        max(least, ((2 * k << depth) // 3**depth + 1) // 2) for depth in reversed(range(levels))
    ]


def write(sketch: KLL, item_type: str | None) -> bytes:
    k, held = sketch.k, sketch._ends.dtype
    if sketch._domain > Domain.NUMBERS or k > _MAX_K:
        raise ValueError(f"DataSketches' KLL takes numbers and k up to 65,535, not {sketch!r}")
    item_type = item_type or {"i": "long", "f": "double"}.get(held.kind)
    if item_type not in _DTYPES or (item_type == "long" and held.kind != "i"):
        raise ValueError(
            f"the values of {sketch!r} can be rounded with item_type='double' or 'float'"
        )
    dtype = _DTYPES[item_type]
    if sketch.n < 2:
        version, flags = (2, _SINGLE) if sketch.n else (1, _EMPTY)
        start = struct.pack("<BBBBHBx", 2, version, FAMILY, flags, k, _LEAST_CAPACITY)
        return start + sketch._ends[:1].astype(dtype).tobytes()
    # We compact more lazily than it does, so there may be more than its buffer holds.
    levels = sketch._levels
    while sum(map(len, levels)) > sum(capacities := _capacities(k, len(levels))):
        sketch._halve(next(h for h, level in enumerate(levels) if len(level) > capacities[h]))
    starts = sum(capacities) - np.cumsum([len(level) for level in levels][::-1])[::-1]
    values = np.concatenate([sketch._ends, *map(ordered.sort, levels)]).astype(dtype)
    start = struct.pack(
        "<BBBBHBxqHBx", 5, 1, FAMILY, _SORTED, k, _LEAST_CAPACITY, sketch.n, k, len(levels)
    )
    return start + starts.astype("<i4").tobytes() + values.tobytes()


def read(header: bytes, reader: wire.Reader, item_type: str | None) -> KLL:
    preamble, version, _, flags, k, least = struct.unpack("<BBBBHBx", header)
    brief = version != _UPDATABLE and flags & (_EMPTY | _SINGLE)
    wire.require(1 <= version <= 3 and preamble == (2 if brief else 5), "it is not a KLL image")
    sketch = KLL(k)
    if flags & _EMPTY:
        wire.require(version == _UPDATABLE or not reader.left, "it has bytes left over")
        return sketch
    if item_type not in _DTYPES:
        raise ValueError(
            "a KLL image does not record its type: give item_type 'double', 'float' or 'long'"
        )
    dtype = np.dtype(_DTYPES[item_type])
    if brief:
        n, least_k, sizes, values = 1, k, [1], reader.array(dtype, 1).repeat(3)
    else:
        n, least_k, levels = struct.unpack("<qHBx", reader.raw(12))
        wire.require(
            0 < levels < 62 and _LEAST_CAPACITY <= least_k <= k, "its levels are impossible"
        )
        starts = reader.array(np.uint32, levels + (version == _UPDATABLE)).tolist()[:levels]
        sizes = np.diff([*starts, sum(_capacities(k, levels, least))]).tolist()
        wire.require(min(sizes) >= 0 and n > 0, "its levels are impossible")
        unused = starts[0] if version == _UPDATABLE else 0
        values = np.delete(reader.array(dtype, 2 + unused + sum(sizes)), slice(2, 2 + unused))
    wire.require(not reader.left, f"it has bytes left over, so it may not hold {item_type}s")
    with np.errstate(invalid="ignore"):
        values = values.astype(np.int64 if item_type == "long" else np.float64)
    sketch._n, sketch._domain = n, Domain.NUMBERS
    sketch._set_levels(sketch._split_ends(values), sizes)
    if len(sizes) > 1:
        sketch._variance = (_ERROR_SCALE / least_k**_ERROR_POWER * n / HOEFFDING_99) ** 2
    return sketch
