"""A profile's answers as plain data, which the terminal, JSON and HTML all show."""

import datetime as dt
import math
from fractions import Fraction
from typing import Any

from beam_sketches.io import column_types
from beam_sketches.io.names import is_phantom
from beam_sketches.profile.stored import ProfileSet
from beam_sketches.profile.summary import ColumnProfile, Profile
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.values import ordered
from beam_sketches.values.items import sort_key

QUANTILES = (0, 0.01, 0.25, 0.5, 0.75, 0.9, 0.99, 1)
_OUTLYING = 3  # the whole range is shown unless it is this many times that of the middle 98%
_BINS = 20  # fit a terminal's line and a small chart


def report(profiles: ProfileSet, top: int) -> dict[str, Any]:
    by = profiles.by
    groups = profiles.groups if by else {(): profiles.groups.get((), Profile())}
    # In one order, so that of equal values, such as 1 and 1.00, the same is always shown.
    groups = {key: groups[key] for key in sorted(groups, key=sort_key)}
    names = list(dict.fromkeys([*profiles.names, *by]))

    def columns_of(profile: Profile) -> dict[str, ColumnProfile]:
        return dict(zip(names, profile.columns_named(names), strict=True))

    found = list(map(columns_of, groups.values()))
    types = {
        name: column_types.decide(kind for each in found for kind in each[name].kinds)
        for name in names
    }
    shown = [
        n for n in profiles.names if types[n] != column_types.EMPTY or not is_phantom(n, names)
    ]

    def describe(profile: Profile) -> dict[str, Any]:
        own = columns_of(profile)
        return {
            "rows": profile.n,
            "columns": {n: _column(own[n], types[n], profile.n, top) for n in shown},
        }

    skipped = {"skipped_rows": profiles.skipped} if profiles.skipped else {}
    if not by:
        return {**describe(groups[()]), **skipped}
    by_value: dict[tuple, Profile] = {}
    for (texts, profile), own in zip(groups.items(), found, strict=True):
        key = tuple(
            _key(text, own[name], types[name]) for text, name in zip(texts, by, strict=True)
        )
        if key in by_value:
            profile = profile.copy()
            profile.merge(by_value[key])
        by_value[key] = profile
    keys = sorted(by_value, key=lambda key: [(each is None, sort_key(each)) for each in key])
    described = [
        {"key": list(key) if len(by) > 1 else key[0], **describe(by_value[key])} for key in keys
    ]
    return {"groups": described, **skipped}


def _key(text: str | None, column: ColumnProfile, key_type: str) -> Any:
    """Groups were made by text. Now that the key's type is known, "1" and "1.0" become one."""
    if text is None or key_type == column_types.TEXT:
        return text
    return _shown(column.as_values[2].min, key_type)


def _column(column: ColumnProfile, column_type: str, rows: int, top: int) -> dict[str, Any]:
    distinct, frequent, *ranks = (
        column.as_text if column_type == column_types.TEXT else column.as_values
    )
    lower, upper = distinct.bounds()
    counts = (round(distinct.estimate()), math.floor(lower), math.ceil(upper))
    found: dict[str, Any] = {
        "type": column_type,
        "missing": rows - distinct.n,
        "distinct": {
            name: min(count, distinct.n)
            for name, count in zip(("estimate", "lower", "upper"), counts, strict=True)
        },
        "top": [
            hitter._replace(item=_shown(hitter.item, column_type))._asdict()
            for hitter in frequent.top(top)
        ],
        "quantiles": {},
    }
    if ranks and distinct.n and column_type != column_types.BOOLEAN:
        found |= _distribution(ranks[0], column_type)
    # These are left out unless they saw every value: one may be infinite, or in an old profile.
    if column_type in column_types.NUMBERS and 0 < column.moments.count == distinct.n:
        found |= {"mean": column.moments.mean(), "stddev": column.moments.standard_deviation()}
    if column_type == column_types.TEXT and 0 < column.text_range.count == distinct.n:
        found |= {"min": column.text_range.least, "max": column.text_range.greatest}
    return found


def _distribution(sketch: KLL, column_type: str) -> dict[str, Any]:
    def at(shift: float) -> list:
        shares = [q if q in (0, 1) else min(1, max(0, q + shift)) for q in QUANTILES]
        return [_shown(value, column_type) for value in sketch.quantiles(shares)]

    names, error = [str(q) for q in QUANTILES], sketch.rank_error
    found = {
        "quantiles": dict(zip(names, at(0), strict=True)),
        "quantile_bounds": dict(zip(names, zip(at(-error), at(error), strict=True), strict=True)),
        "rank_error": error,
    }
    if edges := _edges(sketch, column_type):
        shown = [_shown(edge, column_type) for edge in edges]
        found["histogram"] = {"edges": shown, "counts": sketch.histogram(edges)}
    return found


def _edges(sketch: KLL, column_type: str) -> list:
    """Equal bins over the range, or over the middle 98% when outliers would flatten them."""
    low, inner_low, inner_high, high = sketch.quantiles([0, 0.01, 0.99, 1])
    points = [ordered.encode(each)[1] for each in (low, inner_low, inner_high, high)]
    if not all(map(math.isfinite, points[1:3])):
        return []
    inner = Fraction(points[2]) - Fraction(points[1])
    if (
        not all(map(math.isfinite, points))
        or Fraction(points[3]) - Fraction(points[0]) >= _OUTLYING * inner > 0
    ):
        low, high = inner_low, inner_high
    if column_type == column_types.INTEGER:
        step = (high - low) // _BINS + 1
        return list(range(low, high + step + 1, step))
    if column_type == column_types.FLOAT:
        low, high = float(low), float(high)
    return [] if low == high else ordered.even_edges(low, high, _BINS)


def _shown(value: Any, column_type: str) -> Any:
    """The value in its column's type, whichever kind of cell it came from."""
    if value is None:
        return None
    if column_type == column_types.FLOAT:
        return float(value) + 0.0
    if column_type == column_types.BOOLEAN:
        return bool(value)
    return (
        value.date()
        if column_type == column_types.DATE and isinstance(value, dt.datetime)
        else value
    )
