"""Whatever users pass as a batch, as a column: a list, or a checked Arrow array."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise, zip_longest
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.values.containers import as_sliceable
from beam_sketches.values.items import is_missing
from beam_sketches.values.times import NANOS_PER_SECOND, Clock

Column: TypeAlias = list | pa.Array

UNKNOWN = pa.null()  # stands for a type that is not known until the pipeline runs

BLOCK = 1 << 17  # rows: enough to hide Python's cost, and their hashes stay in a processor's cache
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_OFFSETS: dict[int, np.dtype] = {
    pa.string().id: np.dtype(np.int32),
    pa.binary().id: np.dtype(np.int32),
    pa.large_string().id: np.dtype(np.int64),
    pa.large_binary().id: np.dtype(np.int64),
}
_TEXT = {pa.string().id, pa.large_string().id}
_RECAST = {  # rare layouts, and the usual ones that they become
    pa.string_view().id: pa.large_string(),
    pa.binary_view().id: pa.large_binary(),
    pa.float16().id: pa.float64(),
    pa.date64().id: pa.date32(),
}


def blocks(items: Any) -> Iterator[Any]:
    """Cuts any iterable into columns of BLOCK rows, and a shorter last one."""
    if type(items) is not list:
        items = as_sliceable(items)
    if type(items) is list:
        for start in range(0, len(items), BLOCK):
            yield items[start : start + BLOCK] if len(items) > BLOCK else items
    elif isinstance(items, pa.Array | pa.ChunkedArray):
        for start in range(0, len(items), BLOCK):
            yield _joined(items.slice(start, BLOCK))
    else:
        iterator = iter(items)
        while block := list(islice(iterator, BLOCK)):
            yield block


def as_column(items: Any) -> Column:
    """All of `items` as one column."""
    items = as_sliceable(items)
    if isinstance(items, pa.Array | pa.ChunkedArray):
        return _joined(items)
    return items if type(items) is list else list(items)


def zip_columns(columns: Sequence[Column], names: Sequence[str] = ()) -> Column:
    """A column of tuples."""
    if all(isinstance(column, pa.Array) for column in columns):
        return pa.StructArray.from_arrays(columns, names or list(map(str, range(len(columns)))))
    return list(zip(*map(to_list, columns), strict=True))


def _joined(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(array, pa.Array):
        return _checked(array)
    return concat([_checked(chunk) for chunk in array.chunks] or [pa.nulls(0)])


def concat(arrays: Sequence[pa.Array]) -> pa.Array:
    """Checked arrays of one type, end to end."""
    if len(arrays) == 1:
        return arrays[0]
    try:
        return pa.concat_arrays(arrays)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowCapacityError):
        # Dictionaries that cannot be unified, or more text than 32-bit offsets can reach.
        return pa.concat_arrays([_widened(array) for array in arrays])


def _widened(array: pa.Array) -> pa.Array:
    array = decoded(array)
    if pa.types.is_struct(array.type):
        return _with_members(array, map(_widened, array.flatten()))
    wider = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}
    return array.cast(wider.get(array.type, array.type))


def _checked(array: pa.Array) -> pa.Array:
    """Arrow trusts offsets and indices, so bad ones are stopped here; rare layouts are recast."""
    arrow_type = array.type
    if arrow_type.id in _OFFSETS:
        offsets = slices(array)[1]
        if (offsets[1:] < offsets[:-1]).any() or offsets[0] < 0:
            raise ValueError("the Arrow array's offsets run backwards")
        array.validate()
    elif pa.types.is_dictionary(arrow_type):
        # A null's index may be anything, but it is seldom outside, and dropping nulls is slow.
        indices, entries = array.indices, len(array.dictionary)
        if not (_are_places(indices, entries) or _are_places(indices.drop_null(), entries)):
            raise ValueError("the Arrow array has an index outside its dictionary")
        return pa.DictionaryArray.from_arrays(
            array.indices, _checked(array.dictionary), ordered=arrow_type.ordered, safe=False
        )
    elif pa.types.is_struct(arrow_type) and arrow_type.num_fields:
        return _with_members(array, map(_checked, array.flatten()))
    elif arrow_type.id in _RECAST:
        array.validate(full=True)
        return array.cast(_RECAST[arrow_type.id], safe=False)
    elif pa.types.is_run_end_encoded(arrow_type):
        import pyarrow.compute as pc  # slow to import, and seldom needed

        array.validate(full=True)
        return _checked(pc.run_end_decode(array))
    return array


def _are_places(indices: pa.Array, entries: int) -> bool:
    values = numbers(indices)
    return not len(values) or bool(values.min() >= 0 and values.max() < entries)


def decoded(array: pa.Array) -> pa.Array:
    """With no dictionary, in itself or in a struct's members."""
    if pa.types.is_dictionary(array.type):
        return decoded(take(array.dictionary, array.indices))
    if pa.types.is_struct(array.type) and decoded_type(array.type) != array.type:
        return _with_members(array, map(decoded, array.flatten()))
    return array


def encoded(array: pa.Array) -> pa.Array:
    """With a dictionary. For text, this is several times as quick as Arrow's."""
    if not has_plain_slices(array):
        return array.dictionary_encode()
    places, firsts = kernels.number_slices(*slices(array))
    return pa.DictionaryArray.from_arrays(places, take(array, firsts), safe=False)


def _with_members(struct: pa.Array, members: Iterable[pa.Array]) -> pa.Array:
    names = [field.name for field in struct.type]
    mask = struct.is_null() if struct.null_count else None
    return pa.StructArray.from_arrays(list(members), names, mask=mask)


def members(name: str, column: Column) -> dict[str, pa.Array]:
    """A struct's members at every depth, named `outer.inner`. Any other column has none."""
    found: dict[str, pa.Array] = {}
    if isinstance(column, pa.StructArray):
        for field, member in zip(column.type, column.flatten(), strict=True):
            found[f"{name}.{field.name}"] = member
            found |= members(f"{name}.{field.name}", member)
    return found


def member_types(name: str, arrow_type: pa.DataType) -> dict[str, pa.DataType]:
    empty = pa.nulls(0, arrow_type) if pa.types.is_struct(arrow_type) else []
    return {path: member.type for path, member in members(name, empty).items()}


def require_natural_order(column: pa.Array, user: str) -> None:
    """An ordered category would be sorted by its values, which may not be its own order."""
    if pa.types.is_dictionary(column.type) and column.type.ordered:
        entries = to_list(column.dictionary.drop_null())
        if entries != sorted(entries):
            raise TypeError(
                f"{user} cannot follow the order of an ordered category, {entries[:5]}: use its "
                "codes, or cast it to plain values to sort by those"
            )


def decoded_type(arrow_type: pa.DataType) -> pa.DataType:
    """The type that a column has once it is checked and decoded."""
    if pa.types.is_dictionary(arrow_type) or pa.types.is_run_end_encoded(arrow_type):
        return decoded_type(arrow_type.value_type)
    if pa.types.is_struct(arrow_type):
        return pa.struct([field.with_type(decoded_type(field.type)) for field in arrow_type])
    return _RECAST.get(arrow_type.id, arrow_type)


def decoded_bytes(array: pa.Array) -> int:
    """Roughly the memory that it would take once decoded."""
    if pa.types.is_dictionary(array.type):
        return len(array) * array.dictionary.nbytes // max(1, len(array.dictionary))
    return (
        sum(map(decoded_bytes, array.flatten())) if pa.types.is_struct(array.type) else array.nbytes
    )


def example_of(arrow_type: pa.DataType) -> pa.Array:
    """One value of a type, not missing where that can be helped, to find out who takes it."""
    if pa.types.is_struct(arrow_type) and arrow_type.num_fields:
        return pa.StructArray.from_arrays(
            [example_of(f.type) for f in arrow_type], fields=arrow_type
        )
    if pa.types.is_nested(arrow_type):
        value: list | None = [] if is_list(arrow_type) else None
        return pa.array([value], arrow_type)
    if isinstance(arrow_type, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(arrow_type, example_of(arrow_type.storage_type))
    zeros = pa.nulls(1, arrow_type).buffers()[1:]
    return pa.Array.from_buffers(arrow_type, 1, [None, *zeros])


def is_same_array(one: pa.Array, other: pa.Array) -> bool:
    """Are they views of the same memory? Both must be kept alive for that to mean anything."""

    def place(array: pa.Array) -> tuple:
        return (
            array.type,
            array.offset,
            len(array),
            [getattr(b, "address", 0) for b in array.buffers()],
        )

    return place(one) == place(other)


def is_list(arrow_type: pa.DataType) -> bool:
    """Of any layout."""
    return "list" in str(arrow_type).partition("<")[0]


def is_binary(arrow_type: pa.DataType) -> bool:
    return has_slices(arrow_type) and not is_text(arrow_type)


def is_number(arrow_type: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
    return any(test(arrow_type) for test in tests)


def clock_of(arrow_type: pa.DataType) -> Clock | None:
    """For the types that count ticks of a unit: timestamps, durations and times of day."""
    if pa.types.is_timestamp(arrow_type):
        return Clock.NAIVE if arrow_type.tz is None else Clock.AWARE
    if pa.types.is_duration(arrow_type):
        return Clock.DURATION
    return Clock.TIME_OF_DAY if pa.types.is_time(arrow_type) else None


def nanos_per_tick(arrow_type: pa.DataType) -> int:
    return NANOS_PER_SECOND // TICKS_PER_SECOND[arrow_type.unit]


def is_text(arrow_type: pa.DataType) -> bool:
    return arrow_type.id in _TEXT


def has_words(arrow_type: pa.DataType) -> bool:
    """Is each value a number or time of 32 or 64 bits?"""
    is_flat = pa.types.is_primitive(arrow_type) and not pa.types.is_null(arrow_type)
    return is_flat and arrow_type.bit_width in (32, 64)


def has_slices(arrow_type: pa.DataType) -> bool:
    return arrow_type.id in _OFFSETS


def has_plain_slices(array: object) -> bool:
    """Is it Arrow text or bytes, with 32-bit offsets and no nulls?"""
    if not isinstance(array, pa.Array) or array.null_count:
        return False
    return _OFFSETS.get(array.type.id) is np.dtype(np.int32)


def from_buffers(arrow_type: pa.DataType, count: int, *buffers: np.ndarray) -> pa.Array:
    """An array with no nulls, which shares the memory of its values, or its offsets and data."""
    return pa.Array.from_buffers(arrow_type, count, [None, *map(pa.py_buffer, buffers)])


def slices(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Views of a text or binary array's data and offsets."""
    _, offsets, data = array.buffers()
    dtype = _OFFSETS[array.type.id]
    if not len(array):
        return np.empty(0, np.uint8), np.zeros(1, dtype)
    return (
        np.frombuffer(data or b"", np.uint8),
        np.frombuffer(offsets, dtype, len(array) + 1, array.offset * dtype.itemsize),
    )


def numbers(array: pa.Array) -> np.ndarray:
    """A fixed-width array's values as NumPy numbers, with anything at all where it is null."""
    arrow_type = array.type
    if pa.types.is_boolean(arrow_type):
        return _unpacked(array.buffers()[1] or b"", array)
    code = (
        "f"
        if pa.types.is_floating(arrow_type)
        else "u"
        if pa.types.is_unsigned_integer(arrow_type)
        else "i"
    )
    size = arrow_type.byte_width
    return np.frombuffer(
        array.buffers()[1] or b"", f"{code}{size}", len(array), array.offset * size
    )


def _unpacked(bits: Any, array: pa.Array) -> np.ndarray:
    """A byte for each row, from one of the array's bitmaps. It is ten times as quick as a cast."""
    first, skipped = divmod(array.offset, 8)
    own = np.frombuffer(bits, np.uint8)[first:]
    return np.unpackbits(own, count=skipped + len(array), bitorder="little")[skipped:]


def _null_rows(array: pa.Array) -> np.ndarray:
    if pa.types.is_primitive(array.type) and (validity := array.buffers()[0]) is not None:
        return _unpacked(validity, array) == 0
    return numbers(array.is_null()).view(bool)


def missing_rows(array: pa.Array) -> np.ndarray | None:
    """A mask of the nulls and NaNs, or None if there are none."""
    missing = _null_rows(array) if array.null_count else None
    if pa.types.is_floating(array.type):
        nan = np.isnan(numbers(array))
        if nan.any():
            return nan if missing is None else missing | nan
    return missing


def count_missing(column: Column) -> int:
    if not isinstance(column, list):
        is_float = pa.types.is_floating(column.type)
        missing = missing_rows(column) if is_float else None
        return column.null_count if missing is None else int(np.count_nonzero(missing))
    types = set(map(type, column)) - {str, int, bytes, bool, tuple}
    if types <= {float, type(None)}:
        return sum([each is None or each != each for each in column]) if types else 0
    return sum(map(is_missing, column))


def to_list(column: Column) -> list:
    """A column as Python values; a struct's rows are tuples."""
    if isinstance(column, list):
        return column
    column = decoded(column)
    arrow_type = column.type
    if pa.types.is_struct(arrow_type):
        rows = zip(*map(to_list, column.flatten()), strict=True)
        if not column.null_count and arrow_type.num_fields:
            return list(rows)
        return [r if ok else None for r, ok in zip(rows, column.is_valid().tolist(), strict=True)]
    if (clock := clock_of(arrow_type)) is not None:
        scale, ticks = (
            nanos_per_tick(arrow_type),
            column.view(f"int{arrow_type.bit_width}").to_pylist(),
        )
        return [None if tick is None else clock.value_at(tick * scale) for tick in ticks]
    if pa.types.is_list(arrow_type) and not column.null_count:
        members, ends = (
            to_list(column.flatten()),
            (numbers(column.offsets) - column.offsets[0].as_py()).tolist(),
        )
        return [members[start:end] for start, end in pairwise(ends)]
    if (
        pa.types.is_integer(arrow_type) or pa.types.is_float64(arrow_type)
    ) and not column.null_count:
        return numbers(column).tolist()
    if has_slices(arrow_type):
        return column.to_numpy(zero_copy_only=False).tolist()  # quicker than to_pylist
    return column.to_pylist()


def pick(column: Column, rows: np.ndarray) -> list:
    """The Python values at some rows."""
    if isinstance(column, list):
        return [column[row] for row in rows.tolist()]
    if len(rows) and is_text(column.type) and not column.null_count:
        return kernels.pick_texts(*slices(column), np.ascontiguousarray(rows, np.int64))
    return to_list(column.take(rows))


def take(column: Column, rows: np.ndarray | pa.Array) -> Column:
    """Some rows of a column. For short text, this is several times as quick as Arrow's."""
    if isinstance(column, list):
        return pick(column, np.asarray(rows))
    if not has_plain_slices(column):
        return column.take(rows)
    if isinstance(rows, pa.Array):
        if rows.null_count or rows.type not in (pa.int32(), pa.int64()):
            return column.take(rows)
        rows = numbers(rows)
    try:
        data, offsets = kernels.take_slices(*slices(column), np.ascontiguousarray(rows))
    except OverflowError:
        return _widened(column).take(rows)
    return from_buffers(column.type, len(rows), offsets, data)


def rows_by_code(codes: np.ndarray, count: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each code under `count` that occurs, with its rows."""
    order, ends = kernels.group_order(codes.astype(np.int32, copy=False), count)
    return ((code, rows) for code, rows in enumerate(np.split(order, ends[:-1])) if len(rows))


def find_sorted(known: np.ndarray, sought: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each sought value belongs in a sorted array, and whether it is there."""
    places = np.searchsorted(known, sought)
    found = known.take(places, mode="clip") == sought if len(known) else places < 0
    return places, found


def weighted_blocks(items: Iterable, weights: Iterable) -> Iterator[tuple[Column, Column]]:
    """`blocks` of items, each with its weights."""
    pairs: Iterator = zip_longest(blocks(items), blocks(weights), fillvalue=())
    for block, its_weights in pairs:
        if len(block) > len(its_weights):
            raise ValueError("there are more items than weights")
        if len(block) < len(its_weights):
            raise ValueError("there are more weights than items")
        yield block, its_weights


def dictionary_counts(column: Column) -> np.ndarray | None:
    """How many rows use each entry, if the column is a dictionary that at least halves it."""
    if not isinstance(column, pa.DictionaryArray) or 2 * len(column.dictionary) >= len(column):
        return None
    return uses_of_entries(column)


def uses_of_entries(column: pa.DictionaryArray) -> np.ndarray:
    used = numbers(column.indices.drop_null() if column.null_count else column.indices)
    return np.bincount(used.astype(np.intp), minlength=len(column.dictionary))
