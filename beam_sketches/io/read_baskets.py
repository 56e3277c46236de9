"""The transform that reads files of baskets."""

from collections.abc import Iterator
from typing import Any, Unpack

import apache_beam as beam
import pyarrow as pa

from beam_sketches.io import baskets, column_types, plan
from beam_sketches.io.options import InputError, Note, ReadKeywords, ReadOptions
from beam_sketches.io.parts import Chunk
from beam_sketches.io.reading import Patterns, Tell, log, read_part, spread
from beam_sketches.io.text import cells
from beam_sketches.values import columns, identity

_BUCKET_BYTES = 16 << 20  # of file, for each group of baskets that is put together in memory
_GZIP_RATIO = 8  # generous for text


class ReadBaskets(beam.PTransform):
    """Files of baskets, each basket as a list of items.

    A row may be one basket: text split at commas, semicolons, tabs, bars or spaces; a JSON array;
    or a list field of JSON Lines or Parquet, named by `item` if there are several.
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
        self.tell: Tell = log  # the command sends remarks to its own mailbox
        self.plan: baskets.BasketPlan | plan.Plan
        if basket is None:
            self.plan = baskets.make_plan(pattern, ReadOptions(**options), item)
        elif item is None:
            raise InputError("--basket needs --item too, to name the column of items")
        else:
            # Ids and items stay text, so no doubt about numbers or dates need stop the run.
            settled: Any = {**options, "decimal": ".", "date_order": "dmy"}
            self.plan = plan.make_plan(pattern, ReadOptions(**settled), [basket, item])
            if self.plan.open_ended:
                plan.check_names(
                    [basket, item], plan.make_plan(pattern, ReadOptions(**settled)).names
                )
            self._long = basket, item

    def display_data(self) -> dict[str, Any]:
        return {"files": len(self.plan.files), "first_file": self.plan.files[0].path}

    def expand(self, pbegin: Any) -> beam.PCollection:
        if self.tell is log:
            log(self.plan.notes)
        parts = spread(pbegin, self.plan.parts)
        if self._long is None:
            batches = parts | "Read" >> beam.FlatMap(read_part, self.tell)
        else:
            size = sum(
                file.size * (1 if file.seekable else _GZIP_RATIO) for file in self.plan.files
            )
            batches = (
                parts
                | "Read"
                >> beam.FlatMap(_bucketed, self.tell, *self._long, size // _BUCKET_BYTES + 1)
                | "ByBasket" >> beam.GroupByKey()
                | "Assemble" >> beam.Map(_assembled)
            )
        return batches if self._batched else batches | "Unbatch" >> beam.FlatMap(_as_lists)


def _bucketed(
    part: Any, tell: Tell, basket: str, item: str, buckets: int
) -> Iterator[tuple[int, Any]]:
    orphans = False

    def tell_but_types(remarks: list) -> None:
        remarks = [each for each in remarks if getattr(each, "topic", "") != f"stray {item}"]
        tell(remarks + [Note("no basket", f"rows with no {basket!r} were left out")] * orphans)

    chunk: Chunk
    for chunk in read_part(part, tell_but_types):
        absent = cells.Cells(pa.nulls(chunk.rows, pa.string()), column_types.EMPTY)
        ids, items = (
            columns.decoded(chunk.columns.get(name, absent).text) for name in (basket, item)
        )
        orphans |= ids.null_count > 0
        rows = pa.table({"id": ids, "item": items}).filter(ids.is_valid())
        places = identity.hash_column(ids.drop_null())[0][:, 0] % buckets
        for bucket, own in columns.rows_by_code(places, buckets):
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
