"""Reading columns of numbers without making one of two different ids."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.io import column_types
from beam_sketches.io.options import InputError
from beam_sketches.values import columns
from beam_sketches.values.ordered import EXACT_IN_A_FLOAT


def pattern(decimal: str) -> str:
    """A number with this decimal mark. Leading zeros or a plus sign make a cell an id."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(?:0|[1-9]\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"^-?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


_NUMBERS = {mark: re.compile(pattern(mark), re.ASCII) for mark in ".,"}
_MONEY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|kr\.?|zł|USD|EUR|GBP|CHF)"
_DIGITS = r"(?:\d{1,3}(?:[ '\u2019\u202f]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)"
_DRESSED = re.compile(rf"[-+(\u2212]?(?:{_MONEY} ?)?-?{_DIGITS} ?(?:%|{_MONEY})?\)?")


def looks_like_number(cell: str, decimal: str) -> bool:
    return bool(_NUMBERS[decimal].match(cell))


def is_dressed(cell: str) -> bool:
    """Is it a number but for a currency, a percent sign, brackets, or spaces in its thousands?"""
    return bool(_DRESSED.fullmatch(cell)) and not re.fullmatch(r"[-+]?[\d.,]*", cell)


def could_all_be_numbers(text: pa.Array) -> bool:
    return pc.all(pc.match_substring_regex(text, f"{pattern('.')}|{pattern(',')}")).as_py()


def possible_marks(cells: list[str]) -> set[str] | None:
    """Which decimal marks fit the cells; None unless they are numbers that need to be told."""
    marks = {mark for mark in ".," if all(map(_NUMBERS[mark].match, cells))}
    return marks if marks and any("." in cell or "," in cell for cell in cells) else None


def doubt(cell: str) -> InputError:
    return InputError(
        f"{cell!r} needs the decimal mark to be known; say which with --decimal . or --decimal ,"
    )


def parse(text: pa.Array, decimal: str) -> tuple[str, pa.Array] | None:
    """The kind and values of cells that are all numbers; else None."""
    data, offsets = columns.slices(text)
    content = data[offsets[0] : offsets[-1]].tobytes()
    # Arrow reads plain digits quickly but is lax, so anything else is checked in full.
    plain = not content.translate(None, b"0123456789.-" if decimal == "." else b"0123456789-")
    if not (plain and not _has_leading_zero(data, offsets)):
        if not pc.all(pc.match_substring_regex(text, pattern(decimal))).as_py():
            return None
        text = pc.replace_substring(text, "," if decimal == "." else ".", "")
        text = pc.replace_substring(text, ",", ".")
    try:
        if decimal.encode() not in content and (plain or not re.search(rb"[eEiI]", content)):
            return integers(text.cast(pa.int64()))
        values = text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    large = text.filter(pc.greater_equal(pc.abs(values), float(EXACT_IN_A_FLOAT)))
    if len(large) and pc.any(pc.match_substring_regex(large, r"^-?\d+$")).as_py():
        return None  # a long id among floats
    return column_types.FLOAT, values


def integers(values: pa.Array) -> tuple[str, pa.Array]:
    largest = max(abs(end.as_py()) for end in pc.min_max(values).values())
    return (column_types.LONG if largest >= EXACT_IN_A_FLOAT else column_types.INTEGER), values


def _has_leading_zero(data: np.ndarray, offsets: np.ndarray) -> bool:
    starts, ends = offsets[:-1], offsets[1:]
    starts = starts + (data.take(starts, mode="clip") == ord("-"))
    starts = starts[(ends - starts > 1) & (data.take(starts, mode="clip") == ord("0"))]
    return bool((data[starts + 1] != ord(".")).any())
