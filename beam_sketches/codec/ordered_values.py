"""The values of a quantile sketch, as bytes."""

from decimal import Decimal

import numpy as np

from beam_sketches.codec import wire
from beam_sketches.codec.item_bytes import read_items, write_items
from beam_sketches.values.ordered import Domain, objects

_TYPES: dict[Domain, set[type]] = {Domain.NUMBERS: {int, float, Decimal}, Domain.TEXT: {str}}
_LAYOUTS = (np.dtype(np.int64), np.dtype(np.float64), np.dtype(object))


def write_values(out: wire.Writer, values: np.ndarray) -> None:
    out.uint(layout_of(values))
    if values.dtype == object:
        write_items(out, values.tolist())
    else:
        out.uint(len(values))
        out.array(values)


def layout_of(values: np.ndarray) -> int:
    return _LAYOUTS.index(values.dtype)


def read_values(reader: wire.Reader, domain: Domain) -> np.ndarray:
    layout = reader.uint()
    wire.require(layout < len(_LAYOUTS), "its values' layout is unknown")
    if _LAYOUTS[layout].hasobject:
        values = objects(read_items(reader))
        types = set(map(type, values))
    else:
        values = reader.array(_LAYOUTS[layout], reader.count())
        types = {float if layout else int}
    if not types <= _TYPES.get(domain, {int}):
        raise wire.damaged(f"its values are not {domain!s}")
    return values
