"""DataSketches' frequent items: Misra-Gries counters, and the total taken from each."""

import struct

import numpy as np

from beam_sketches.codec import wire
from beam_sketches.sketches.frequency.misra_gries import MisraGries

FAMILY = 10
_EMPTY = 5  # Java and C++ have each used one of these two bits


def _slots_log(items: int) -> int:
    """Its hash map has at least 8 slots, and is at most 3/4 full."""
    return max(3, (-(-4 * items // 3) - 1).bit_length())


def write(sketch: MisraGries, item_type: str | None) -> bytes:
    if sketch._is_real():
        raise ValueError(f"DataSketches takes only whole weights, and {sketch!r} has others")
    items, largest = sketch._items.tolist(), _slots_log(sketch.capacity)
    if not sketch.n:
        return bytes([1, 1, FAMILY, largest, 3, _EMPTY, 0, 0])
    if item_type in (None, "string") and all(type(item) is str for item in items):
        encoded = [item.encode() for item in items]
        keys = b"".join(struct.pack("<i", len(each)) + each for each in encoded)
    elif item_type in (None, "long") and all(
        type(i) is int and -(2**63) <= i < 2**63 for i in items
    ):
        keys = np.array(items, "<i8").tobytes()
    else:
        found = " and ".join(sorted({type(item).__name__ for item in items}))
        raise ValueError(
            f"DataSketches takes only strings or only longs, and {sketch!r} has {found}"
        )
    start = bytes([4, 1, FAMILY, largest, _slots_log(len(items)), 0, 0, 0])
    totals = struct.pack("<i4xqq", len(items), sketch.n, sketch._error)
    return start + totals + sketch._counters.astype("<i8").tobytes() + keys


def read(header: bytes, reader: wire.Reader, item_type: str | None) -> MisraGries:
    preamble, version, _, largest, _, flags = header[:6]
    known = version == 1 and preamble == (1 if flags & _EMPTY else 4) and 3 <= largest <= 28
    wire.require(known, "it is not a frequent-items image of version 1")
    sketch = MisraGries(3 << (largest - 2))
    sketch._adopts_capacity = True
    if not flags & _EMPTY:
        if item_type not in ("string", "long"):
            raise ValueError(
                "a frequent-items image does not record its type: give item_type 'string' or 'long'"
            )
        count, sketch._n, error = struct.unpack("<I4xqq", reader.raw(24))
        counters = reader.array(np.int64, count)
        if item_type == "long":
            items = reader.array(np.int64, count).tolist()
        else:
            items = [
                str(reader.raw(int.from_bytes(reader.raw(4), "little")), "utf-8")
                for _ in range(count)
            ]
        sketch._load(items, counters, counters.copy(), error)
    wire.require(not reader.left, f"it has bytes left over, so it may not hold {item_type}s")
    return sketch
