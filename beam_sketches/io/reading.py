"""The transforms that read users' files."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.metrics import Metrics

from beam_sketches import kernels
from beam_sketches.io import baskets, cells, kinds, plan
from beam_sketches.io.names import is_unmeant, name_key
from beam_sketches.io.options import BadRows, InputError, Note, ReadKeywords, ReadOptions
from beam_sketches.io.parts import Chunk
from beam_sketches.sketches import columns, identity

Patterns: TypeAlias = str | Path | Sequence[str | Path]
_BUCKET_BYTES = 16 << 20  # of file, for each group of baskets that is put together in memory


def log(said: list[Note | BadRows]) -> None:
    for each in said:
        if isinstance(each, BadRows):
            Metrics.counter("beam_sketches", "bad_rows").inc(each.rows)
        logging.getLogger("beam_sketches").warning(
            "%s", each.text if isinstance(each, Note) else each
        )


def read_part(part: Any, tell: Callable[[list], object]) -> Iterator[Any]:
    """A part's data. What there is to say about it goes to `tell` at the end."""
    said = []
    for item in part.read():
        if isinstance(item, Note | BadRows):
            said.append(item)
        else:
            yield item
    tell(said)


def spread(pbegin: Any, parts: list) -> beam.PCollection:
    """The parts, shared among workers. Create would put each in the job's graph by itself, with
    its own copy of the column names, and Dataflow limits a graph's size."""
    listed = beam.FlatMap(lambda _, parts: parts, parts).with_output_types(Any)
    found = pbegin | "Start" >> beam.Impulse() | "Parts" >> listed
    return found | "Spread" >> beam.Reshuffle() if len(parts) > 1 else found


class ReadTables(beam.PTransform):
    """CSV, TSV, JSON Lines and Parquet files, gzipped or not, as Arrow tables of one schema.

    `pattern` is a path, folder or glob, or a list of them. `columns` picks some by name. Text
    columns named in `categories` come dictionary-encoded, which from Parquet is several times
    faster if they have few distinct values. The other options say what cannot be worked out from
    the files; docs/files.md has them all.

    A column's type is one decision for all files, so text is read twice. Parquet files that
    share a schema are read once and keep their own types. The files must exist when the pipeline
    is built. Skipped rows are logged, and counted in the metric `beam_sketches/bad_rows`.
    """

    def __init__(
        self,
        pattern: Patterns,
        columns: Sequence[str] | None = None,
        *,
        categories: Sequence[str] = (),
        **options: Unpack[ReadKeywords],
    ) -> None:
        super().__init__()
        wanted = [columns] if isinstance(columns, str) else columns
        self._plan = plan.make_plan(pattern, ReadOptions(**options), wanted)
        self._wanted = wanted is not None
        categories = [categories] if isinstance(categories, str) else categories
        if not self._plan.open_ended:
            plan.check_names(categories, self._plan.names)
        self._categories = set(map(name_key, categories))

    def display_data(self) -> dict[str, Any]:
        return {"files": len(self._plan.files), "first_file": self._plan.files[0].path}

    def expand(self, pbegin: Any) -> beam.PCollection:
        log(list(self._plan.notes))
        parts = spread(pbegin, self._plan.parts)
        if self._plan.one_schema:
            read = beam.FlatMap(_parquet_tables, self._categories)
            return parts | "Read" >> read.with_output_types(pa.Table)
        seen = parts | "Survey" >> beam.FlatMap(_survey) | "Decide" >> beam.CombineGlobally(_united)
        convert = beam.FlatMap(
            _tables, self._plan.names, self._wanted, self._categories, beam.pvalue.AsSingleton(seen)
        )
        return parts | "Read" >> convert.with_output_types(pa.Table)


def _parquet_tables(part: Any, categories: set[str]) -> Iterator[Any]:
    return (_encoded(table, categories) for table in part.tables(categories))


def _encoded(table: pa.Table, categories: set[str]) -> pa.Table:
    for place, field in enumerate(table.schema if categories else ()):
        if name_key(field.name) in categories and columns.is_text(field.type):
            table = table.set_column(place, field.name, table[place].dictionary_encode())
    return table


def _survey(part: Any) -> Iterator[Any]:
    for chunk in read_part(part, len):
        yield {(name, each.kind, cells.unit(each)) for name, each in chunk.columns.items()}


def _united(sets: Iterable[Any]) -> Any:
    return set().union(*sets)


def _tables(
    part: Any, names: list[str], wanted: bool, categories: set[str], seen: Any
) -> Iterator[Any]:
    found: dict[str, list] = {name_key(name): [name] for name in names}
    for name, kind, unit in sorted(seen):
        found.setdefault(name_key(name), [name]).append((kind, unit))
    if wanted and seen:  # only now is it certain what JSON Lines lacks
        plan.check_names(names, [name for name, _, _ in seen])
    types = {
        key: (
            name,
            kinds.decide(kind for kind, _ in kept),
            min(unit for _, unit in [("", "us"), *kept]),
        )
        for key, (name, *kept) in found.items()
    }
    for chunk in read_part(part, log):
        have = {name_key(name): each for name, each in chunk.columns.items()}
        absent = cells.Cells(pa.nulls(chunk.rows, pa.string()), kinds.EMPTY)
        table = pa.table(
            {
                name: cells.converted(have.get(key, absent), kind, unit)
                for key, (name, kind, unit) in types.items()
                if kind != kinds.EMPTY or not is_unmeant(name_key(name), types)
            }
        )
        yield _encoded(table, categories)


class ReadBaskets(beam.PTransform):
    """Files of baskets, each basket as a list of items.

    A row may be one basket: text split at commas, semicolons, tabs or spaces, with no header; a
    JSON array; or a list field of JSON Lines or Parquet, named by `item` if there are several.
    With `basket` and `item`, a row is one item of the basket that its other column names, and a
    basket's rows may be anywhere in the files. Items are text, except from Parquet lists.

    With `batched`, elements are Arrow list arrays, for `FrequentItemsets(batched=True)`. That is
    several times faster. The other options are those of ReadTables.
    """

    def __init__(
        self,
        pattern: Patterns,
        *,
        basket: str | None = None,
        item: str | None = None,
        batched: bool = False,
        **options: Unpack[ReadKeywords],
    ) -> None:
        super().__init__()
        self._long, self._batched = None, batched
        self._tell: Callable[[list], object] = log
        self._plan: Any
        if basket is None:
            self._plan = baskets.make_plan(pattern, ReadOptions(**options), item)
        elif item is None:
            raise InputError("--basket needs --item too, to name the column of items")
        else:
            # Ids and items stay text, so no doubt about numbers or dates need stop the run.
            settled: Any = {**options, "decimal": ".", "date_order": "dmy"}
            self._plan = plan.make_plan(pattern, ReadOptions(**settled), [basket, item])
            if self._plan.open_ended:
                plan.check_names(
                    [basket, item], plan.make_plan(pattern, ReadOptions(**settled)).names
                )
            self._long = basket, item

    def display_data(self) -> dict[str, Any]:
        return {"files": len(self._plan.files), "first_file": self._plan.files[0].path}

    def expand(self, pbegin: Any) -> beam.PCollection:
        if self._tell is log:
            log(self._plan.notes)
        parts = spread(pbegin, self._plan.parts)
        if self._long is None:
            batches = parts | "Read" >> beam.FlatMap(read_part, self._tell)
        else:
            size = sum(file.size * (1 if file.seekable else 8) for file in self._plan.files)
            batches = (
                parts
                | "Read"
                >> beam.FlatMap(_bucketed, self._tell, *self._long, size // _BUCKET_BYTES + 1)
                | "ByBasket" >> beam.GroupByKey()
                | "Assemble" >> beam.Map(_assembled)
            )
        return batches if self._batched else batches | "Unbatch" >> beam.FlatMap(_as_lists)


def _bucketed(
    part: Any, tell: Any, basket: str, item: str, buckets: int
) -> Iterator[tuple[int, Any]]:
    def tell_but_types(said: list) -> None:
        said = [each for each in said if getattr(each, "topic", "") != f"stray {item}"]
        tell(said + [Note("no basket", f"rows with no {basket!r} were left out")] * orphans)

    orphans = False
    chunk: Chunk
    for chunk in read_part(part, tell_but_types):
        absent = cells.Cells(pa.nulls(chunk.rows, pa.string()), kinds.EMPTY)
        ids, items = (
            columns.decoded(chunk.columns.get(name, absent).text) for name in (basket, item)
        )
        orphans |= ids.null_count > 0
        rows = pa.table({"id": ids, "item": items}).filter(ids.is_valid())
        places = identity.hash_column(ids.drop_null())[0][:, 0] % buckets
        order, ends = kernels.group_order(places.astype(np.int32), buckets)
        for bucket, own in enumerate(np.split(order, ends[:-1])):
            if len(own):
                yield bucket, rows.take(own)


def _assembled(group: Any) -> Any:
    rows = pa.concat_tables(group[1]).group_by("id", use_threads=False)
    return rows.aggregate([("item", "list")])["item_list"].combine_chunks()


def _as_lists(batch: Any) -> Iterator[Any]:
    sizes = batch.value_lengths().fill_null(0).to_pylist()
    items, start = columns.to_list(batch.flatten()), 0
    for size in sizes:
        yield [item for item in items[start : start + size] if item is not None]
        start += size
