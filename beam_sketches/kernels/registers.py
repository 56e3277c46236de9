"""Tables of registers, fed by tokens: an address above a 6-bit geometric value."""

import numpy as np

from beam_sketches.kernels.hashing import hash_fixed


def leading_zeros(words: np.ndarray) -> np.ndarray:
    """The leading zeros of each uint64."""
    # Each half is exact as a float, whose exponent is then its bit length.
    high = np.frexp((words >> 32).astype(np.float64))[1]
    low = np.frexp((words & 0xFFFFFFFF).astype(np.float64))[1]
    return np.where(high > 0, 32 - high, 64 - low).astype(np.uint64)


def _indices(table: np.ndarray, tokens: np.ndarray) -> np.ndarray:
    if not len(table) or len(table) & (len(table) - 1):
        raise ValueError("the table's size must be a power of two")
    return ((tokens >> 6) & (len(table) - 1)).astype(np.intp)


def register_tokens(hashes: np.ndarray, address_bits: int) -> np.ndarray:
    """The low bits of a hash's first half, over one plus its second's leading zeros (≤ 63)."""
    if hashes.shape[1] != 2 or not 0 < address_bits <= 58:
        raise ValueError("bad hashes or address width")
    return (hashes[:, 0] & ((1 << address_bits) - 1)) << 6 | (leading_zeros(hashes[:, 1] | 2) + 1)


def word_tokens(words: np.ndarray, seed: int, address_bits: int) -> np.ndarray:
    """The `register_tokens` of the hashes of int64s, in one pass."""
    rows = words.astype("<i8", copy=False).view(np.uint8).reshape(-1, 8)
    return register_tokens(hash_fixed(rows, seed), address_bits)


def raise_registers(registers: np.ndarray, tokens: np.ndarray) -> None:
    """Raises the uint8 register at each token's address to the token's value."""
    np.maximum.at(registers, _indices(registers, tokens), (tokens & 63).astype(np.uint8))


def raise_registers_from_top(registers: np.ndarray, hashes: np.ndarray) -> None:
    """BigQuery's rule: a hash's top bits are the address, and the rest give the value."""
    bits = max(1, len(registers).bit_length() - 1)
    values = leading_zeros(hashes << bits | 1 << (bits - 1)) + 1
    raise_registers(registers, hashes >> (64 - bits) << 6 | values)


def mark_bitmaps(bitmaps: np.ndarray, tokens: np.ndarray) -> None:
    """Sets bit `value - 1` of the uint64 bitmap at each token's address."""
    np.bitwise_or.at(bitmaps, _indices(bitmaps, tokens), 1 << (tokens & 63) >> 1)


def count_registers(registers: np.ndarray) -> np.ndarray:
    """How many uint8 registers hold each of the 256 values."""
    return np.bincount(registers, minlength=256)


def pack_offsets(registers: np.ndarray, base: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Each register's offset from `base`, as `bits` bit planes, and the registers that escape.

    One escapes if it is below `base` or too far above, and its offset is then all ones.
    """
    if not 0 < bits < 8:
        raise ValueError("an offset has 1 to 7 bits")
    escape = (1 << bits) - 1
    codes = np.minimum(registers - np.uint8(base), escape)
    planes = [np.packbits(codes & (1 << bit), bitorder="little") for bit in range(bits)]
    return np.stack(planes), registers[codes == escape]


def unpack_registers(
    data: bytes | memoryview, size: int, tiers: tuple[int, ...]
) -> tuple[np.ndarray, int]:
    """`size` registers, each under 64, and how many bytes they took.

    A tier is a base and that many planes from `pack_offsets`. The registers that escape it are in
    the next, and those that escape the last take a byte each.
    """
    row = (size + 7) // 8
    used = 1 + tiers[0] * row if tiers else size
    if used > len(data):
        raise ValueError("it is cut short")
    stored = np.frombuffer(data, np.uint8, used)
    registers = stored.copy()
    if tiers:
        planes = stored[1:].reshape(tiers[0], row)
        *lower, codes = np.unpackbits(planes, axis=1, count=size, bitorder="little")
        for plane in reversed(lower):
            codes = codes + codes + plane
        registers, escaped = codes + stored[0], np.flatnonzero(codes == (1 << tiers[0]) - 1)
        registers[escaped], more = unpack_registers(data[used:], len(escaped), tiers[1:])
        used += more
    if registers.max(initial=0) > 63 or (tiers and stored[0] > 63):
        raise ValueError("a register is too large")
    return registers, used
