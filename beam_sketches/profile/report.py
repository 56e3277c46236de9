"""A profile's answers as plain data, which the terminal, JSON and HTML all show."""

import math
from typing import Any

from beam_sketches.io import column_types
from beam_sketches.io.names import is_phantom
from beam_sketches.profile.stored import ProfileSet
from beam_sketches.profile.summary import ColumnProfile, Profile
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.values.items import sort_key

QUANTILES = (0, 0.01, 0.25, 0.5, 0.75, 0.9, 0.99, 1)
_BINS = 20  # fit a terminal's line and a small chart


def report(profiles: ProfileSet, top: int) -> dict[str, Any]:
    groups = profiles.groups if profiles.by else {None: profiles.groups.get(None, Profile())}

    def column_type(name: str) -> str:
        return column_types.decide(
            kind for each in groups.values() for kind in each.column(name).kinds
        )

    types = {name: column_type(name) for name in profiles.names}
    types = {n: t for n, t in types.items() if t != column_types.EMPTY or not is_phantom(n, types)}

    def describe(profile: Profile) -> dict[str, Any]:
        found = {n: _column(profile.column(n), t, profile.n, top) for n, t in types.items()}
        return {"rows": profile.n, "columns": found}

    skipped = {"skipped_rows": profiles.skipped} if profiles.skipped else {}
    if profiles.by is None:
        return {**describe(groups[None]), **skipped}
    by_value = _by_value(groups, profiles.by, column_type(profiles.by))
    keys = sorted(by_value, key=lambda key: (key is None, sort_key(key)))
    return {"groups": [{"key": key, **describe(by_value[key])} for key in keys], **skipped}


def _by_value(groups: dict[Any, Profile], by: str, key_type: str) -> dict[Any, Profile]:
    """Groups were made by text. Now that the key's type is known, "1" and "1.0" become one."""
    found: dict[Any, Profile] = {}
    for key, profile in groups.items():
        if key is not None and key_type != column_types.TEXT:
            key = _shown(profile.column(by).as_values[2].min, key_type)
        if key in found:
            profile = profile.copy()
            profile.merge(found[key])
        found[key] = profile
    return found


def _column(column: ColumnProfile, column_type: str, rows: int, top: int) -> dict[str, Any]:
    distinct, frequent, *ordered = (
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
    if ordered and distinct.n and column_type != column_types.BOOLEAN:
        found |= _distribution(ordered[0], column_type)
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
    if inner_low < inner_high and not (high - low) / 3 < inner_high - inner_low:
        low, high = inner_low, inner_high
    if column_type == column_types.INTEGER:
        step = (high - low) // _BINS + 1
        return list(range(low, high + step + 1, step))
    if low == high or (column_type == column_types.FLOAT and not math.isfinite(high - low)):
        return []
    return [*(low + (high - low) / _BINS * i for i in range(_BINS)), high]


def _shown(value: Any, column_type: str) -> Any:
    if value is None or column_type not in (column_types.FLOAT, column_types.DATE):
        return value
    return float(value) + 0.0 if column_type == column_types.FLOAT else value.date()
