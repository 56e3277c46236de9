"""Arrays of uint64 as base-128 varints, low group first."""

import numpy as np

_SHIFTS = np.arange(0, 70, 7, dtype=np.uint64)


def pack_varints(values: np.ndarray) -> bytes:
    """The shortest varint of each value, end to end."""
    groups = values[:, None] >> _SHIFTS
    used = groups > 0
    used[:, 0] = True
    return ((groups & 127).astype(np.uint8) | (groups > 127).view(np.uint8) << 7)[used].tobytes()


def unpack_varints(data: bytes | memoryview, count: int) -> tuple[np.ndarray, int]:
    """The first `count` varints, and how many bytes they took."""
    if count == 0:
        return np.empty(0, np.uint64), 0
    raw = np.frombuffer(data, np.uint8)[: 10 * count]
    ends = np.flatnonzero(raw < 128)[:count] + 1
    if len(ends) != count:
        raise ValueError("the numbers are cut short")
    sizes = np.diff(ends, prepend=0)
    if (sizes > 10).any() or (raw[ends[sizes == 10] - 1] > 1).any():
        raise ValueError("a number is wider than 64 bits")
    starts, used = ends - sizes, int(ends[-1])
    places = np.arange(used) - np.repeat(starts, sizes)
    return np.add.reduceat((raw[:used] & 127).astype(np.uint64) << _SHIFTS[places], starts), used


def unpack_signed(data: bytes | memoryview, count: int) -> tuple[tuple[np.ndarray, int], int]:
    """The same for zigzag int64s, paired with a number that none is further from zero than."""
    values, used = unpack_varints(data, count)
    reach = (int(np.bitwise_or.reduce(values)) | 127) // 2 + 1
    return ((values >> 1).view(np.int64) ^ -(values & 1).view(np.int64), reach), used


def pack_texts(values: list, tag: int) -> bytes | None:
    """Each str as `tag`, a varint length and UTF-8. None unless all are exactly str."""
    if not set(map(type, values)) <= {str}:
        return None
    encoded = [value.encode("utf-8", "surrogatepass") for value in values]
    sizes = (
        pack_varints(np.array([len(each)], np.uint64)) if each[127:] else bytes([len(each)])
        for each in encoded
    )
    return b"".join(bytes([tag]) + size + each for size, each in zip(sizes, encoded, strict=True))


def unpack_texts(data: bytes | memoryview, count: int, tag: int) -> tuple[list[str], int]:
    """Up to `count` of those, for as long as they are whole and under 128 bytes; and their size."""
    found: list[str] = []
    at = 0
    while len(found) < count and at + 2 <= len(data) and data[at] == tag:
        end = at + 2 + data[at + 1]
        if data[at + 1] > 127 or end > len(data):
            break
        found.append(str(data[at + 2 : end], "utf-8", "surrogatepass"))
        at = end
    return found, at
