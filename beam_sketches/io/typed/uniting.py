"""One type for a column that files give different types, with nothing lost."""

import numpy as np
import pyarrow as pa

from beam_sketches.values import columns

UNITS = "s", "ms", "us", "ns"
_MAX_DIGITS, _MAX_WIDE_DIGITS = 38, 76  # of Arrow's two decimal types


def unite(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    """By Arrow's rules, but for those that lose something. None if there is no such type.

    Where it depends on the values, as for int64 and float64, `conform` checks them.
    """
    if one == other or pa.types.is_null(other):
        return one
    if pa.types.is_null(one):
        return other
    plain = _plain(one), _plain(other)
    if plain != (one, other):
        return unite(*plain)
    if pa.types.is_nested(one) or pa.types.is_nested(other):
        return _unite_nested(one, other)
    if columns.is_number(one) and columns.is_number(other):
        return _unite_numbers(one, other)
    for first, second in (one, other), (other, one):
        if pa.types.is_date(first) and pa.types.is_timestamp(second):
            return None if second.tz else second
    if pa.types.is_timestamp(one) and pa.types.is_timestamp(other) and one.tz and other.tz:
        zone = one.tz if one.tz == other.tz else "UTC"
        one, other = pa.timestamp(one.unit, zone), pa.timestamp(other.unit, zone)
    return _by_arrow(one, other)


def _plain(arrow_type: pa.DataType) -> pa.DataType:
    if isinstance(arrow_type, pa.BaseExtensionType):
        return arrow_type.storage_type
    return arrow_type if pa.types.is_struct(arrow_type) else columns.decoded_type(arrow_type)


def _by_arrow(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    try:
        schemas = [pa.schema({"": each}) for each in (one, other)]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return None


def _unite_numbers(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    def either(test: object) -> bool:
        return any(map(test, (one, other)))  # type: ignore[call-overload]

    if either(pa.types.is_boolean) or (
        either(pa.types.is_floating) and either(pa.types.is_decimal)
    ):
        return None
    if either(pa.types.is_floating):
        return pa.float64() if either(pa.types.is_integer) else _by_arrow(one, other)
    needs_65_bits = pa.uint64() in (one, other) and either(pa.types.is_signed_integer)
    if not (either(pa.types.is_decimal) or needs_65_bits):
        return _by_arrow(one, other)
    whole, scale = map(max, _digits(one), _digits(other))
    if whole + scale > _MAX_WIDE_DIGITS:
        return None
    return (pa.decimal128 if whole + scale <= _MAX_DIGITS else pa.decimal256)(whole + scale, scale)


def _digits(number: pa.DataType) -> tuple[int, int]:
    """Before the point, and after it."""
    if pa.types.is_decimal(number):
        return number.precision - number.scale, number.scale
    return len(str(np.iinfo(str(number)).max)), 0


def _unite_nested(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    if pa.types.is_struct(one) and pa.types.is_struct(other):
        members = {field.name: field.type for field in one}
        for field in other:
            members[field.name] = unite(members.get(field.name, pa.null()), field.type)
        return None if any(each is None for each in members.values()) else pa.struct(members)
    if pa.types.is_map(one) and pa.types.is_map(other):
        pair = unite(one.key_type, other.key_type), unite(one.item_type, other.item_type)
        return None if pair[0] is None or pair[1] is None else pa.map_(*pair)
    if not (columns.is_list(one) and columns.is_list(other)):
        return None
    member, is_large = (
        unite(one.value_type, other.value_type),
        any(map(pa.types.is_large_list, (one, other))),
    )
    return None if member is None else (pa.large_list if is_large else pa.list_)(member)


def conform(array: pa.Array, wanted: pa.DataType) -> pa.Array:
    """The same values in a type from `unite`. Raises ArrowInvalid if one would change."""
    if array.type == wanted:
        return array
    if pa.types.is_null(array.type):
        return pa.nulls(len(array), wanted)
    if isinstance(array, pa.ExtensionArray):
        return conform(array.storage, wanted)
    if pa.types.is_dictionary(array.type):
        return conform(array.dictionary_decode(), wanted)
    mask = array.is_null() if array.null_count else None
    if pa.types.is_struct(wanted):
        own = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        members = [
            conform(own.get(field.name, pa.nulls(len(array))), field.type) for field in wanted
        ]
        return pa.StructArray.from_arrays(members, fields=list(wanted), mask=mask)
    if pa.types.is_nested(wanted):
        members, offsets = entries_of(array)
        if pa.types.is_map(wanted):
            keys, items = map(conform, members.flatten(), (wanted.key_type, wanted.item_type))
            return pa.MapArray.from_arrays(offsets, keys, items, wanted)
        build = pa.LargeListArray if pa.types.is_large_list(wanted) else pa.ListArray
        return build.from_arrays(offsets, conform(members, wanted.value_type), wanted)
    return array.cast(wanted)


def entries_of(array: pa.Array) -> tuple[pa.Array, pa.Array]:
    """A list or map column's members, and offsets into them that are null where a row is."""
    if pa.types.is_map(array.type):
        array = array.view(pa.list_(array.type.field(0)))
    sizes = columns.numbers(array.value_lengths().fill_null(0))
    missing = np.append(columns.numbers(array.is_null()).view(bool), False)
    return array.flatten(), pa.array(np.append(0, sizes.cumsum()), mask=missing)


def has_unit(arrow_type: pa.DataType) -> bool:
    return pa.types.is_timestamp(arrow_type) or pa.types.is_duration(arrow_type)


def with_unit(arrow_type: pa.DataType, unit: str) -> pa.DataType:
    return (
        pa.duration(unit) if pa.types.is_duration(arrow_type) else pa.timestamp(unit, arrow_type.tz)
    )


def units_holding(array: pa.Array) -> frozenset[str]:
    """The units in which a column of times would neither overflow nor be rounded."""
    array = columns.decoded(array)
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("s"))
    if not has_unit(array.type):
        return frozenset(UNITS)

    def holds(unit: str) -> bool:
        try:
            array.cast(with_unit(array.type, unit))
        except pa.ArrowInvalid:
            return False
        return True

    return frozenset(filter(holds, UNITS))
