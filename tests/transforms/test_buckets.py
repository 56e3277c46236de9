"""`bucket`, against zoneinfo."""

import datetime as dt
from random import Random
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import beam_sketches as bs

ZONES = "Europe/Oslo America/Santiago Australia/Lord_Howe Pacific/Chatham Asia/Kathmandu"
ZONES += " Pacific/Apia Africa/Casablanca America/St_Johns America/Sao_Paulo UTC"
EPOCH, SECOND = dt.datetime(1970, 1, 1, tzinfo=dt.UTC), dt.timedelta(seconds=1)
DATE_SIZES = {
    "day": lambda day: day,
    "week": lambda day: day - dt.timedelta(day.weekday()),
    "month": lambda day: day.replace(day=1),
    "quarter": lambda day: day.replace(month=day.month - (day.month - 1) % 3, day=1),
    "year": lambda day: day.replace(month=1, day=1),
    dt.timedelta(3): lambda day: day - dt.timedelta((day - EPOCH.date()).days % 3),
}


def utc(*parts):
    return dt.datetime(*parts, tzinfo=dt.UTC)


def buckets(values, size, zone=None, as_records=False):
    table = pa.table({"row": range(len(values)), "at": values})
    grouped = bs.GroupBy("row", start=bs.bucket("at", size, zone)).aggregate_field("row", max, "n")
    return grouped.run(table.to_pylist() if as_records else table).sort_by("row")["start"]


def instants(values):
    """In UTC, since Python finds a repeated local time equal to no time in another zone."""
    return values.cast(pa.timestamp(values.type.unit, "UTC")).to_pylist()


def start_by_zoneinfo(moment, zone, size):
    local = moment.astimezone(zone)
    if size in DATE_SIZES:
        return DATE_SIZES[size](local.date())
    if isinstance(size, dt.timedelta):
        return moment - (moment - EPOCH) % size
    wall = local.replace(second=0, microsecond=0, **{"minute": 0} if size == "hour" else {})
    both = (wall.replace(fold=fold).astimezone(dt.UTC) for fold in (0, 1))
    start = max((each for each in both if each <= moment), default=moment)
    if start.astimezone(zone).replace(tzinfo=None) == wall.replace(tzinfo=None):
        return start
    start = moment.replace(microsecond=0)  # the clocks skipped it, so it began when they changed
    while (start - SECOND).astimezone(zone).utcoffset() == local.utcoffset():
        start -= SECOND
    return start


def moments_near_changes(zone, random):
    year = random.choice([1968, 1996, 2011, 2018, 2024, 2051])
    hours = [utc(year, 1, 1) + dt.timedelta(hours=n) for n in range(0, 366 * 24, 3)]
    offsets = [each.astimezone(zone).utcoffset() for each in hours]
    changes = [hours[n] for n in range(1, len(hours)) if offsets[n] != offsets[n - 1]]
    near = changes + random.sample(hours, 3)
    return [each + SECOND * random.randrange(-4 * 3600, 2 * 3600) for each in near * 30]


@pytest.mark.lengthy
@pytest.mark.parametrize("name", ZONES.split())
def test_it_agrees_with_zoneinfo(name):
    zone, random = ZoneInfo(name), Random(name)
    for size in [*DATE_SIZES, "minute", "hour", "hour", "hour", dt.timedelta(minutes=7)]:
        moments = [
            m for _ in range(random.choice([1, 3])) for m in moments_near_changes(zone, random)
        ]
        unit, own_zone = random.choice(["s", "ms", "us", "ns"]), random.choice([name, "UTC", None])
        column = pa.array(moments, pa.timestamp(unit, "UTC")).cast(pa.timestamp(unit, own_zone))
        given = None if own_zone == name else name
        found = buckets(column, size, given, as_records=random.random() < 0.3)
        found = found.to_pylist() if size in DATE_SIZES else instants(found)
        assert found == [start_by_zoneinfo(each, zone, size) for each in moments], size


def test_the_repeated_hour_is_two_buckets():
    found = buckets([utc(2024, 10, 27, 0, 20), utc(2024, 10, 27, 1, 20)], "hour", "Europe/Oslo")
    assert instants(found) == [utc(2024, 10, 27, 0), utc(2024, 10, 27, 1)]


@pytest.mark.parametrize(
    "moment, size, zone, start",
    [
        (utc(2024, 9, 8, 15), "day", "America/Santiago", dt.date(2024, 9, 8)),
        (dt.date(2025, 1, 1), "week", None, dt.date(2024, 12, 30)),
        (dt.date(1969, 11, 30), "quarter", "America/Santiago", dt.date(1969, 10, 1)),
        (dt.datetime(2024, 1, 1, 23, 30), "day", "+00:30", dt.date(2024, 1, 2)),
        (dt.datetime(1969, 1, 1, 23, 30), "hour", None, dt.datetime(1969, 1, 1, 23)),
        (utc(9999, 12, 31, 12), "month", "Europe/Oslo", dt.date(9999, 12, 1)),
    ],
)
def test_known_buckets(moment, size, zone, start):
    assert buckets([None, moment], size, zone).to_pylist() == [None, start]


def test_records_each_have_their_own_zone():
    noon = utc(2024, 1, 1, 12)
    rows = [{"at": noon.astimezone(ZoneInfo(z))} for z in ("Pacific/Apia", "UTC", "Pacific/Apia")]
    grouped = bs.GroupBy(day=bs.bucket("at", "day")).aggregate_field(pc.scalar(1), sum, "n")
    assert grouped.run(rows).sort_by("day").to_pydict() == {
        "day": [dt.date(2024, 1, 1), dt.date(2024, 1, 2)],
        "n": [1, 2],
    }


def test_an_expression_may_give_the_time():
    day = bs.bucket(pc.field("seconds").cast(pa.timestamp("s")), "day")
    answer = bs.GroupBy(day=day).aggregate_field("seconds", sum, "n").run([{"seconds": 86401}])
    assert answer["day"].to_pylist() == [dt.date(1970, 1, 2)]


@pytest.mark.parametrize(
    "values, size, zone, message",
    [
        ([EPOCH], "day", "Europe/Olso", "no time zone 'Europe/Olso'"),
        ([EPOCH], "days", None, "size must be one of"),
        ([EPOCH], dt.timedelta(0), None, "above 0"),
        (["2024-01-01"], "day", None, "needs timestamps or dates, not string"),
        ([EPOCH.date()], "hour", None, "needs timestamps, not date32"),
    ],
)
def test_mistakes(values, size, zone, message):
    with pytest.raises((TypeError, ValueError), match=message):
        buckets(values, size, zone)
