"""Dates, times and durations as whole numbers, and back, with no digit lost.

Python's own classes stop at microseconds and at the year 9999. Files do not, so there are stand-ins
for the values beyond.
"""

import datetime as dt
import importlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

NANOS_PER_SECOND = 10**9
NANOS_PER_MICRO = 1000
SECONDS_PER_DAY = 86400
EPOCH = dt.datetime(1970, 1, 1)
EPOCH_DAY = EPOCH.toordinal()
BEAM_TIMES = "apache_beam.utils.timestamp"  # imported only if one of its values is met
_EPOCH_UTC = EPOCH.replace(tzinfo=dt.UTC)
_INFINITE_YEAR = 290_000  # DuckDB and PostgreSQL store infinity as the last microsecond, in 294247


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


class NanoTime(dt.time):
    """A time of day finer than a microsecond."""

    nanosecond = 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dt.time) and time_to_nanos(self) == time_to_nanos(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = dt.time.__hash__

    def isoformat(self, timespec: str = "microseconds") -> str:
        return f"{super().isoformat('microseconds')}{self.nanosecond:03}"

    def __reduce_ex__(self, protocol: object) -> tuple:
        return time_from_nanos, (time_to_nanos(self),)


@dataclass(frozen=True, order=True)
class FarDatetime:
    """A moment outside the years 1 to 9999, such as a database's infinity."""

    nanos: int
    aware: bool

    def isoformat(self) -> str:
        seconds, nanos = divmod(self.nanos, NANOS_PER_SECOND)
        if abs(seconds) > _INFINITE_YEAR * 365 * SECONDS_PER_DAY:
            return "infinity" if seconds > 0 else "-infinity"
        return f"{np.datetime64(seconds, 's')}{f'.{nanos:09}' * bool(nanos)}{'+00:00' * self.aware}"

    __str__ = isoformat

    def __reduce__(self) -> tuple:
        return from_nanos, (self.nanos, self.aware)


class Clock(IntEnum):
    """What a number of nanoseconds counts. Values of different clocks are never equal."""

    NAIVE = 0
    AWARE = 1
    DURATION = 2
    TIME_OF_DAY = 3
    BEAM = 4  # Beam's Timestamp

    def value_at(self, nanos: int) -> Any:
        if self <= Clock.AWARE:
            return from_nanos(nanos, self == Clock.AWARE)
        if self == Clock.DURATION:
            return duration_from_nanos(nanos)
        return time_from_nanos(nanos) if self == Clock.TIME_OF_DAY else beam_from_nanos(nanos)


def is_aware(moment: dt.datetime | FarDatetime) -> bool:
    return moment.aware if isinstance(moment, FarDatetime) else moment.utcoffset() is not None


def to_nanos(moment: dt.datetime | FarDatetime) -> int:
    """Nanoseconds since 1970, keeping the extra digits of a pandas Timestamp."""
    if isinstance(moment, FarDatetime):
        return moment.nanos
    delta = dt.datetime.__sub__(moment, _EPOCH_UTC if is_aware(moment) else EPOCH)
    return duration_to_nanos(delta) + getattr(moment, "nanosecond", 0)


def from_nanos(nanos: int, aware: bool) -> Any:
    """A datetime, or its stand-in. Pickled samples name this function; see old_pickles.py."""
    micros, rest = divmod(nanos, NANOS_PER_MICRO)
    try:
        moment = (_EPOCH_UTC if aware else EPOCH) + dt.timedelta(microseconds=micros)
    except OverflowError:
        return FarDatetime(nanos, aware)
    if not rest:
        return moment
    if (pandas := _pandas_for(nanos)) is not None:
        return pandas.Timestamp(nanos, tz=moment.tzinfo)
    fine = NanoDatetime.combine(moment.date(), moment.timetz())
    fine.nanosecond = rest
    return fine


def duration_to_nanos(duration: dt.timedelta | np.timedelta64) -> int:
    if isinstance(duration, np.timedelta64):
        unit, steps = np.datetime_data(duration.dtype)
        if unit not in ("W", "D", "h", "m", "s", "ms", "us", "ns"):
            raise TypeError(f"{duration!r} is not a whole number of nanoseconds of a fixed length")
        tick = int(np.timedelta64(1, unit) // np.timedelta64(1, "ns"))  # type: ignore[call-overload]
        return int(duration.astype(np.int64)) * steps * tick
    seconds = duration.days * SECONDS_PER_DAY + duration.seconds
    extra = getattr(duration, "nanoseconds", 0)
    return seconds * NANOS_PER_SECOND + duration.microseconds * NANOS_PER_MICRO + extra


def duration_from_nanos(nanos: int) -> Any:
    """A timedelta; or if it is finer or longer than one can be, pandas' or NumPy's."""
    micros, rest = divmod(nanos, NANOS_PER_MICRO)
    if rest:
        pandas = _pandas_for(nanos)
        return np.timedelta64(nanos, "ns") if pandas is None else pandas.Timedelta(nanos, "ns")
    try:
        return dt.timedelta(microseconds=micros)
    except OverflowError:
        seconds, rest = divmod(nanos, NANOS_PER_SECOND)
        return np.timedelta64(nanos // 10**6, "ms") if rest else np.timedelta64(seconds, "s")


def time_to_nanos(time: dt.time) -> int:
    if time.tzinfo is not None:
        raise TypeError("cannot sketch a time of day that has a time zone: use a datetime")
    seconds = (time.hour * 60 + time.minute) * 60 + time.second
    extra = getattr(time, "nanosecond", 0)
    return seconds * NANOS_PER_SECOND + time.microsecond * NANOS_PER_MICRO + extra


def time_from_nanos(nanos: int) -> dt.time:
    """Pickled samples name this function; see old_pickles.py."""
    if not 0 <= nanos < SECONDS_PER_DAY * NANOS_PER_SECOND:
        raise ValueError(f"{nanos} nanoseconds is not a time of day")
    micros, rest = divmod(nanos, NANOS_PER_MICRO)
    time = (EPOCH + dt.timedelta(microseconds=micros)).time()
    if not rest:
        return time
    fine = NanoTime(time.hour, time.minute, time.second, time.microsecond)
    fine.nanosecond = rest
    return fine


def beam_to_nanos(stamp: Any) -> int:
    """Of Beam's Timestamp or Duration. Only its later releases have nanoseconds."""
    return stamp.nanos if hasattr(stamp, "nanos") else stamp.micros * NANOS_PER_MICRO


def beam_from_nanos(nanos: int) -> Any:
    timestamp = importlib.import_module(BEAM_TIMES).Timestamp
    if nanos % NANOS_PER_MICRO:
        return timestamp(*divmod(nanos, NANOS_PER_SECOND), precision=9)
    return timestamp(micros=nanos // NANOS_PER_MICRO)


def _pandas_for(nanos: int) -> Any:
    """pandas, if it is installed and can hold so many nanoseconds."""
    try:
        return importlib.import_module("pandas") if abs(nanos) < 2**63 else None
    except ImportError:
        return None
