"""HyperLogLog's registers, ours and BigQuery's: their estimator and their stored form."""

import math

import numpy as np

from beam_sketches import kernels
from beam_sketches.codec import wire
from beam_sketches.sketches.distinct.cells import VALUE_MASK

STANDARD_ERROR = 1.04  # times the root of the number of registers; from the 2007 paper
# The 2007 paper's correction for a finite table. Without it, Ertl's limit is 7% high at 16.
_SMALL_TABLE_BIAS = 1.079
TIERS = (3, 4)  # bits a stored register takes; what one tier cannot say goes on to the next


def estimate_registers(registers: np.ndarray, largest: int) -> float:
    """Ertl's improved estimator, for registers that saturate at `largest`."""
    size = len(registers)
    counts = kernels.count_registers(registers)[: largest + 1].tolist()
    if counts[0] == size:
        return 0.0
    total = size * _tau(1 - counts[largest] / size)
    for count in counts[largest - 1 : 0 : -1]:
        total = (total + count) / 2
    total += size * _sigma(counts[0] / size)
    alpha = 1 / (2 * math.log(2) * (1 + _SMALL_TABLE_BIAS / size))
    return alpha * size * size / max(total, 2.0**-largest)


def _sigma(x: float) -> float:
    total, scale, before = x, 1.0, -1.0
    while total != before:
        x, before = x * x, total
        total += x * scale
        scale *= 2
    return total


def _tau(x: float) -> float:
    if x in (0, 1):
        return 0.0
    total, scale, before = 1 - x, 1.0, -1.0
    while total != before:
        x, scale, before = math.sqrt(x), scale / 2, total
        total -= (1 - x) ** 2 * scale
    return total / 3


def write_registers(out: wire.Writer, registers: np.ndarray) -> None:
    """Registers crowd round one value, so most are stored as a short offset from a base.

    zlib is a little smaller, but its output differs between builds, and these bytes must not.
    """
    for bits in TIERS:
        below, span = kernels.count_registers(registers)[: VALUE_MASK + 1].cumsum(), (1 << bits) - 1
        covered = below[span - 1 :].copy()
        covered[1:] -= below[:-span]
        base = int(covered.argmax())
        planes, registers = kernels.pack_offsets(registers, base, bits)
        out.uint(base)
        out.array(planes.ravel())
    out.array(registers)


def read_registers(reader: wire.Reader, size: int) -> np.ndarray:
    return reader.unpacked(kernels.unpack_registers, size, TIERS)
