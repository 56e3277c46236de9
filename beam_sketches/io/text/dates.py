"""Reading columns of dates and times as people write them."""

import re
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.io import column_types
from beam_sketches.io.options import InputError

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NAMES = pa.array(
    [*_MONTHS.split(), *(name[:3] for name in _MONTHS.split()), *[""] * 8, "sept"]
)
_NAME = rf"(?P<name>(?:{'|'.join(name[:3] for name in _MONTHS.split())})[a-z]*)\.?"
_TIME = (
    r"(?:,?[ t]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d{1,6}))?)?"
    r" ?(?P<half>[ap]m)?)?$"
)
_SHAPES = [
    r"(?i)^" + shape + _TIME
    for shape in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<one>\d\d?)[-/.](?P<two>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<one>\d\d?)/(?P<two>\d\d?)/(?P<year>\d\d)",  # not with dots: 1.2.10 is a version
        rf"(?P<day>\d\d?)\.?[- ]{_NAME}[- ](?P<year>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_COMPILED = [re.compile(shape, re.ASCII) for shape in _SHAPES]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T][\d:.]+(?P<zone>Z| UTC|[-+][\d:]+)?)?", re.ASCII)


def looks_like_date(cell: str) -> bool:
    return bool(_ISO.fullmatch(cell)) or any(shape.match(cell) for shape in _COMPILED)


def which_look_like_dates(text: pa.Array) -> pa.Array:
    shapes = [*_SHAPES, f"^{_ISO.pattern}$"]
    return reduce(pc.or_, (pc.match_substring_regex(text, shape) for shape in shapes))


def possible_orders(cells: list[str]) -> set[str] | None:
    """Which of "dmy" and "mdy" fit the cells; None unless they are dates that need to be told."""
    orders, needed = {"dmy", "mdy"}, False
    for cell in cells:
        if found := _COMPILED[1].match(cell) or _COMPILED[2].match(cell):
            one, two = int(found["one"]), int(found["two"])
            orders -= {"mdy"} if one > 12 or "." in cell[:3] else set()
            orders -= {"dmy"} if two > 12 else set()
            needed = True
        elif not looks_like_date(cell):
            return None
    return orders if needed and orders else None


def doubt(cell: str) -> InputError:
    return InputError(
        f"{cell!r} needs the order of day and month to be known; say which with --date-order dmy "
        "or --date-order mdy"
    )


def parse(text: pa.Array, probe: list[str], order: str | None) -> tuple[str, pa.Array] | None:
    """The kind and timestamps of cells that are all dates or times; else None."""
    iso = _ISO.fullmatch(probe[0])
    if iso and iso["zone"]:
        found = _cast(pc.replace_substring(text, " UTC", "Z"), "UTC")
        return None if found is None else (column_types.ZONED, found)
    found = _cast(text, None) if iso else None
    if found is not None:
        timed = pc.max(pc.binary_length(text)).as_py() > 10
        return (column_types.TIMESTAMP if timed else column_types.DATE), found
    micros, done, timed = np.zeros(len(text), np.int64), np.zeros(len(text), bool), False
    for place in sorted(range(len(_SHAPES)), key=lambda i: not _COMPILED[i].match(probe[0])):
        fields = pc.extract_regex(text, _SHAPES[place])
        rows = fields.is_valid().to_numpy(zero_copy_only=False)
        if rows.any():
            fields = fields.filter(rows)
            if order is None and fields.type.get_field_index("one") >= 0:
                if not pc.all(which_look_like_dates(text)).as_py():
                    return None  # it is text either way
                raise doubt(text.filter(rows)[0].as_py())
            values = _assemble(fields, order)
            if values is None:
                return None
            micros[rows], done = values, done | rows
            timed |= pc.any(pc.not_equal(fields.field("hour"), "")).as_py()
        if done.sum() + text.null_count == len(text):
            found = pa.array(micros, pa.timestamp("us"), mask=~done)
            return (column_types.TIMESTAMP if timed else column_types.DATE), found
    return None


def _cast(text: pa.Array, zone: str | None) -> pa.Array | None:
    for unit in ("us", "ns"):
        try:
            found = text.cast(pa.timestamp(unit, zone))
        except pa.ArrowInvalid:
            continue
        return found if pc.min(pc.year(found)).as_py() >= 1 else None
    return None


def _assemble(fields: pa.StructArray, order: str | None) -> np.ndarray | None:
    def number(name: str) -> np.ndarray:
        return pc.utf8_lpad(fields.field(name), 1, "0").cast(pa.int64()).to_numpy()

    names = {field.name for field in fields.type}
    if "one" in names:
        day, month = map(number, ("one", "two") if order == "dmy" else ("two", "one"))
    elif "name" in names:
        places = pc.index_in(pc.ascii_lower(fields.field("name")), _MONTH_NAMES)
        if places.null_count:
            return None
        day, month = number("day"), places.to_numpy() % 12 + 1
    else:
        day, month = number("day"), number("month")
    year, hour, minute, second = map(number, ("year", "hour", "minute", "second"))
    brief = pc.binary_length(fields.field("year")).to_numpy() == 2
    year = np.where(brief, year + np.where(year < 69, 2000, 1900), year)  # as POSIX has it
    half = pc.ascii_lower(fields.field("half"))
    am, pm = (pc.equal(half, word).to_numpy(zero_copy_only=False) for word in ("am", "pm"))
    first = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    date = first.astype("M8[D]") + (day - 1)
    sound = (year > 0) & (month >= 1) & (month <= 12) & (date.astype("M8[M]") == first)
    if not (sound & (hour < np.where(am | pm, 13, 24)) & (minute < 60) & (second < 60)).all():
        return None
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    part = pc.utf8_rpad(fields.field("part"), 6, "0").cast(pa.int64()).to_numpy()
    return (((date.astype(np.int64) * 24 + hour) * 60 + minute) * 60 + second) * 10**6 + part
