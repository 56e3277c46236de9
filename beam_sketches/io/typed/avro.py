"""Avro files as Arrow."""

from collections.abc import Iterator
from itertools import islice
from typing import Any
from uuid import UUID

import fastavro
import pyarrow as pa

_BATCH_ROWS = 8192  # records are Python objects until they are converted
_MAX_DIGITS = 38  # of Arrow's narrower decimal
_PLAIN = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "bytes": pa.binary(),
    "fixed": pa.binary(),
    "string": pa.string(),
    "enum": pa.string(),
}
_LOGICAL = {
    "date": pa.date32(),
    "time-millis": pa.time32("ms"),
    "time-micros": pa.time64("us"),
    **{
        f"{prefix}timestamp-{word}": pa.timestamp(unit, zone)
        for prefix, zone in (("", "UTC"), ("local-", None))
        for word, unit in (("millis", "ms"), ("micros", "us"), ("nanos", "ns"))
    },
}
UNREADABLE = (
    b"unreadable"  # a field's metadata has this key, with the reason, if Arrow has no such type
)


def schema_of(stream: Any) -> pa.Schema:
    record, named = fastavro.reader(stream).writer_schema, {}  # type: ignore[var-annotated]
    if not isinstance(record, dict) or record["type"] != "record":
        raise ValueError("its rows are not records")
    fields = []
    for field in record["fields"]:
        try:
            fields.append(pa.field(field["name"], _arrow_type(field["type"], named)))
        except TypeError as error:
            fields.append(pa.field(field["name"], pa.null(), metadata={UNREADABLE: str(error)}))
    return pa.schema(fields)


def _arrow_type(avro: Any, named: dict[str, pa.DataType]) -> pa.DataType:
    if isinstance(avro, list):
        choices = [each for each in avro if each != "null"] or ["null"]
        if len(choices) > 1:
            raise TypeError("it is a union of several types")
        return _arrow_type(choices[0], named)
    if isinstance(avro, str):
        if avro not in _PLAIN and avro not in named:
            raise TypeError("it contains itself")
        return _PLAIN[avro] if avro in _PLAIN else named[avro]
    if avro.get("logicalType") == "decimal":
        decimal = pa.decimal128 if avro["precision"] <= _MAX_DIGITS else pa.decimal256
        found = decimal(avro["precision"], avro.get("scale", 0))
    elif avro.get("logicalType") in _LOGICAL:
        found = _LOGICAL[avro["logicalType"]]
    elif avro["type"] == "record":
        found = pa.struct([(f["name"], _arrow_type(f["type"], named)) for f in avro["fields"]])
    elif avro["type"] == "array":
        found = pa.list_(_arrow_type(avro["items"], named))
    elif avro["type"] == "map":
        found = pa.map_(pa.string(), _arrow_type(avro["values"], named))
    else:
        found = _arrow_type(avro["type"], named)
    if "name" in avro:
        named[avro["name"]] = found
    return found


def read_tables(stream: Any, names: list[str]) -> Iterator[pa.Table]:
    schema = schema_of(stream)
    stream.seek(0)
    records = fastavro.reader(stream)
    has_uuids = "uuid" in str(records.writer_schema)
    while batch := list(islice(records, _BATCH_ROWS)):
        found = {"": pa.nulls(len(batch))}  # so that with no columns there are still rows
        for name in names:
            values: list = [record[name] for record in batch]  # type: ignore[call-overload, index]
            found[name] = pa.array(
                _spelled(values) if has_uuids else values, schema.field(name).type
            )
        yield pa.table(found).select(names)


def _spelled(value: Any) -> Any:
    """With each UUID as the text that the file holds."""
    if isinstance(value, dict):
        return {name: _spelled(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_spelled, value))
    return str(value) if isinstance(value, UUID) else value
