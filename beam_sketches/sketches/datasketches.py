"""Apache DataSketches images, by family."""

from typing import Any

from beam_sketches.codec import wire
from beam_sketches.sketches.distinct import datasketches_format as hll_format
from beam_sketches.sketches.distinct import theta_format
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.sketches.distinct.theta import Theta
from beam_sketches.sketches.frequency import datasketches_format as frequent_format
from beam_sketches.sketches.frequency.misra_gries import MisraGries
from beam_sketches.sketches.quantiles import datasketches_format as kll_format
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.values import checks

_FAMILIES = {
    HyperLogLog: hll_format,
    KLL: kll_format,
    MisraGries: frequent_format,
    Theta: theta_format,
}
_ITEM_TYPES = ("double", "float", "long", "string")


def _item_type(given: str | None) -> str | None:
    return None if given is None else checks.one_of("item_type", given, _ITEM_TYPES)


def to_datasketches(
    sketch: HyperLogLog | KLL | MisraGries | Theta, item_type: str | None = None
) -> bytes:
    """A compact image of an HLL, KLL, frequent-items or Theta sketch.

    A KLL is written as "long" if it holds only ints and else as "double", unless `item_type` says
    "double" or "float". A MisraGries must hold only text, or only 64-bit ints.
    """
    if type(sketch) not in _FAMILIES:
        raise TypeError(
            f"DataSketches takes a HyperLogLog, KLL, MisraGries or Theta, not {sketch!r}"
        )
    return _FAMILIES[type(sketch)].write(sketch.copy(), _item_type(item_type))


def from_datasketches(data: bytes, item_type: str | None = None) -> Any:
    """Reads an HLL, KLL, frequent-items or compact Theta image as our sketch of that kind.

    Two do not record what they hold, so `item_type` must say: "double", "float" or "long"
    for KLL, and "string" or "long" for frequent items.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"a DataSketches image is bytes, not {type(data).__name__}")
    reader = wire.Reader(bytes(data))
    header = bytes(reader.raw(8))
    for family in _FAMILIES.values():
        if header[2] == family.FAMILY:
            return family.read(header, reader, _item_type(item_type))
    raise wire.damaged(
        f"its family is {header[2]}, not HLL (7), "
        "frequent items (10), KLL (15) or compact Theta (3)"
    )
