"""Single items: which values are supported, and the plain Python form of each."""

import datetime as dt
import sys
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

NANOS_PER_SECOND = 10**9
SECONDS_PER_DAY = 86400
EPOCH = dt.datetime(1970, 1, 1)
EPOCH_DAY = EPOCH.toordinal()
_EPOCH_UTC = EPOCH.replace(tzinfo=dt.UTC)
_ALREADY_PLAIN = frozenset({str, int, bytes, bool, dt.date, UUID, type(None)})


def plain(item: Any) -> Any:
    """`item` as the built-in value it equals, or None if it is missing.

    NumPy and Arrow scalars, subclasses, named tuples and `beam.Row`s are unwrapped, and aware
    datetimes move to UTC. Raises TypeError for a value that is not a supported item.
    """
    if type(item) in _ALREADY_PLAIN:
        return item
    if isinstance(item, float | np.floating):
        return None if item != item else float(item)
    if isinstance(item, tuple) or is_instance(item, "apache_beam.pvalue", "Row"):
        return tuple(map(plain, item))
    if isinstance(item, dt.datetime):
        return None if item != item else from_nanos(to_nanos(item), is_aware(item))
    if isinstance(item, np.datetime64):
        return _from_datetime64(item)
    if isinstance(item, Decimal):
        return None if item.is_nan() else Decimal(item)
    if isinstance(item, np.bool_):
        return bool(item)
    if isinstance(item, int | np.integer) and not isinstance(item, np.timedelta64):
        return int(item)
    if isinstance(item, str):
        return str.__str__(item)
    if isinstance(item, bytes):
        return bytes(item)
    if isinstance(item, dt.date):
        return dt.date.fromordinal(item.toordinal())
    if isinstance(item, UUID):
        return UUID(int=item.int)
    if is_instance(item, "pyarrow", "Scalar"):
        return plain(item.as_py())
    if item is np.ma.masked or item is getattr(sys.modules.get("pandas"), "NA", None):
        return None
    raise unsupported(type(item).__name__)


def is_missing(value: Any) -> bool:
    """None, NaN, NaT or pandas' NA; unlike `plain`, it takes a value of any type."""
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def unsupported(type_name: object) -> TypeError:
    if type_name in ("Table", "RecordBatch", "DataFrame"):
        return TypeError(f"a whole {type_name} is not an item: name its column with column=")
    return TypeError(
        f"cannot sketch an item of type {type_name}: use int, float, bool, str, bytes, Decimal, "
        "date, datetime, UUID or a tuple of these"
    )


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance` without an import: a value can only be of a class that is already loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_aware(moment: dt.datetime) -> bool:
    return moment.utcoffset() is not None


def to_nanos(moment: dt.datetime) -> int:
    """Nanoseconds since 1970, keeping the extra digits of a pandas Timestamp."""
    delta = dt.datetime.__sub__(moment, _EPOCH_UTC if is_aware(moment) else EPOCH)
    seconds = delta.days * SECONDS_PER_DAY + delta.seconds
    return seconds * NANOS_PER_SECOND + delta.microseconds * 1000 + getattr(moment, "nanosecond", 0)


class NanoDatetime(dt.datetime):
    """A datetime finer than a microsecond, where pandas and its Timestamp are not installed."""

    nanosecond = 0

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.nanosecond == getattr(other, "nanosecond", 0)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = dt.datetime.__hash__

    def __reduce_ex__(self, protocol: object) -> tuple:
        return from_nanos, (to_nanos(self), is_aware(self))


def from_nanos(nanos: int, aware: bool) -> dt.datetime:
    """Pickled samples name this function; see old_pickles.py."""
    micros, rest = divmod(nanos, 1000)
    moment = (_EPOCH_UTC if aware else EPOCH) + dt.timedelta(microseconds=micros)
    if not rest:
        return moment
    try:
        import pandas
    except ImportError:
        fine = NanoDatetime.combine(moment.date(), moment.timetz())
        fine.nanosecond = rest
        return fine
    return pandas.Timestamp(nanos, tz=moment.tzinfo)


def _from_datetime64(value: np.datetime64) -> dt.date | None:
    if np.isnat(value):
        return None
    found = value.item()
    if isinstance(found, dt.date):
        return found
    if np.datetime_data(value.dtype)[0] != "ns":
        raise ValueError(f"{value!r} is outside the years 1 to 9999, or finer than a nanosecond")
    return from_nanos(int(value.astype(np.int64)), aware=False)


def sort_key(item: Any) -> tuple:
    """A total order over plain items of any mix of types; natural within each type."""
    if isinstance(item, str):
        return 2, item
    if isinstance(item, int | float | Decimal):
        return 1, item
    if isinstance(item, tuple):
        return 8, tuple(map(sort_key, item))
    if isinstance(item, dt.datetime):
        return 5 + is_aware(item), to_nanos(item)
    if item is None:
        return 0, 0
    return {bytes: 3, dt.date: 4, UUID: 7}[type(item)], item
