"""As much of Thrift's compact protocol as a Parquet page's header uses."""

from typing import Any

_TRUE, _FALSE, _BINARY, _STRUCT = 1, 2, 8, 12
_NUMBERED = 4, 5, 6, _BINARY  # the types that start with a varint: integers of three widths too
_MAX_DEPTH = 3  # a header, its data page's part, and that page's statistics


def read_struct(data: bytes, at: int, depth: int = 1) -> tuple[dict[int, Any], int]:
    """The fields by their numbers, and where they end.

    Raises IndexError if it is cut short, and ValueError for what headers do not have.
    """
    fields: dict[int, Any] = {}
    number = 0
    while head := data[at]:
        at, number, code = at + 1, number + (head >> 4), head & 15
        if not head >> 4:
            raise ValueError("a page's header has its fields out of order")
        if code in _NUMBERED:
            value = shift = 0
            while (byte := data[at]) > 127 and shift < 64:
                value, shift, at = value | (byte & 127) << shift, shift + 7, at + 1
            value, at = value | byte << shift, at + 1
            if code == _BINARY:
                at += value  # statistics, which are not needed
            else:
                fields[number] = (value >> 1) ^ -(value & 1)
        elif code in (_TRUE, _FALSE):
            fields[number] = code == _TRUE
        elif code == _STRUCT and depth < _MAX_DEPTH:
            fields[number], at = read_struct(data, at, depth + 1)
        else:
            raise ValueError(f"a page's header has an unusual field, of type {code}")
    return fields, at + 1
