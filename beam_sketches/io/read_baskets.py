"""The transform that reads files of baskets."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from typing import Any, Unpack

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.io import baskets, column_types, finding, plan
from beam_sketches.io.finding import Patterns
from beam_sketches.io.options import InputError, Note, ReadKeywords, ReadOptions, explain_keywords
from beam_sketches.io.reading import Log, Tell, errors_naming_keywords, read_part, spread
from beam_sketches.io.remote import is_remote
from beam_sketches.io.text import cells
from beam_sketches.io.text.cells import Chunk
from beam_sketches.sketches.base import internal
from beam_sketches.values import checks, columns, identity

_BUCKET_BYTES = 16 << 20  # of file, for each group of baskets that is put together in memory
_GZIP_RATIO = 8  # generous for text


class ReadBaskets(beam.PTransform):
    """Files of baskets, each basket as a list of items.

    ```python
    with open("orders.csv", "w") as file:
        file.write("order,product\\n1,jam\\n2,tea\\n1,bread\\n")
    with beam.Pipeline("FnApiRunner") as p:
        p | bs.ReadBaskets("orders.csv", basket="order", item="product") | beam.Map(print)
    ```
    ```text
    ['jam', 'bread']
    ['tea']
    ```

    `pattern` is a path, folder or glob, or a list of them.

    A row may be one basket: text split at commas, semicolons, tabs, bars or spaces; a JSON array;
    or a list field of JSON Lines or Parquet, named by `item` if there are several.
    With `basket` and `item`, a row is one item of the basket that `basket` names, by one column
    or a list of them, and a basket's rows may be anywhere in the files. Items are text, except from
    typed files' lists.

    With `batched`, elements are Arrow list arrays, for `FrequentItemsets(batched=True)`. That is
    several times faster.

    `key` names a column or several, for `FrequentItemsets.PerKey`. Then elements are
    `(key, basket)`, or with `batched`, tables with the key's columns and `items`. Keys are text,
    except beside typed files' lists.
    """

    def __init__(
        self,
        pattern: Patterns,
        *,
        basket: str | Sequence[str] | None = None,
        item: str | None = None,
        batched: bool = False,
        key: str | Sequence[str] | None = None,
        **options: Unpack[ReadKeywords],
    ) -> None:
        super().__init__()
        checks.no_unknown_keywords(options, type(self), ReadOptions)
        self._batched = batched
        self._ids = [basket] if isinstance(basket, str) else list(basket or ())
        self._keys = [key] if isinstance(key, str) else list(key or ())
        if baskets.BASKET_COLUMN in self._keys:
            raise InputError(f"a key cannot be named {baskets.BASKET_COLUMN!r}, as the baskets are")
        self._item = item or ""
        self.tell: Tell = Log()  # the command sends remarks to its own mailbox
        self._given = finding.as_list(pattern), item, options
        self._plan: baskets.BasketPlan | plan.Plan | None = None
        # A remote file system gets its options from the pipeline, which may not be made yet.
        if not any(map(is_remote, self._given[0])):
            _ = self.planned()

    @internal
    def planned(self) -> Any:
        if self._plan is None:
            with _errors(self.names_flags()):
                self._plan = self._make_plan(*self._given)
        return self._plan

    def _make_plan(
        self, pattern: Patterns, item: str | None, options: Any
    ) -> baskets.BasketPlan | plan.Plan:
        if not self._ids:
            return baskets.make_plan(pattern, ReadOptions(**options), item, self._keys)
        if item is None:
            raise InputError("--basket needs --item too, to name the column of items")
        # Ids and items stay text, so no doubt about numbers or dates need stop the run.
        settled = ReadOptions(**options | {"decimal": ".", "date_order": "dmy"})
        wanted = list(dict.fromkeys([*self._keys, *self._ids, item]))
        planned = plan.make_plan(pattern, settled, wanted)
        if planned.open_ended:
            plan.check_names(wanted, plan.make_plan(pattern, settled).names)
        return planned

    @internal
    def names_flags(self) -> bool:
        """In its errors, where Python users need keywords."""
        return False

    def display_data(self) -> dict[str, Any]:
        return {"pattern": self._given[0][0]}

    def expand(self, pbegin: Any) -> beam.PCollection:
        if isinstance(self.tell, Log):
            self.tell(self.planned().notes)
        parts = spread(pbegin, self.planned().parts)
        if not self._ids:
            batches = parts | "Read" >> beam.FlatMap(_batches, self.tell, self.names_flags())
        else:
            size = sum(
                file.size * (1 if file.seekable else _GZIP_RATIO) for file in self.planned().files
            )
            batches = (
                parts
                | "Read"
                >> beam.FlatMap(
                    _bucketed,
                    self.tell,
                    self.names_flags(),
                    self._keys,
                    self._ids,
                    self._item,
                    size // _BUCKET_BYTES + 1,
                )
                | "ByBasket" >> beam.GroupByKey()
                | "Assemble" >> beam.Map(_assembled, self._keys)
            )
        return batches if self._batched else batches | "Unbatch" >> beam.FlatMap(_as_lists)


def _errors(naming_flags: bool) -> AbstractContextManager:
    return nullcontext() if naming_flags else errors_naming_keywords()


def _batches(part: Any, tell: Any, naming_flags: bool) -> Iterator[Any]:
    with _errors(naming_flags):
        yield from read_part(part, tell)


def _bucketed(
    part: Any,
    tell: Any,
    naming_flags: bool,
    keys: list[str],
    ids: list[str],
    item: str,
    buckets: int,
) -> Iterator[tuple[int, Any]]:
    orphans = False

    def tell_but_types(remarks: list) -> None:
        remarks = [each for each in remarks if not getattr(each, "topic", "").startswith("stray")]
        lacking = " or ".join(map(repr, ids))
        tell(remarks + [Note("no basket", f"rows with no {lacking} were left out")] * orphans)

    chunk: Chunk
    for chunk in _batches(part, tell_but_types, naming_flags):
        absent = cells.Cells(pa.nulls(chunk.rows, pa.string()), column_types.EMPTY)
        *labels, items = (
            columns.decoded(chunk.columns.get(name, absent).text) for name in (*keys, *ids, item)
        )
        whole = reduce(pc.and_, (each.is_valid() for each in labels[len(keys) :]))
        orphans |= whole.true_count < chunk.rows
        rows = pa.table([*labels, items], [*map(str, range(len(labels))), "item"]).filter(whole)
        together = columns.zip_columns([each.filter(whole) for each in labels])
        for bucket, own in columns.rows_by_code(
            identity.hash_column(together)[0][:, 0] % buckets, buckets
        ):
            yield bucket, rows.take(own)


def _assembled(group: Any, keys: list[str]) -> Any:
    rows = pa.concat_tables(group[1])
    by_basket = rows.group_by(rows.column_names[:-1], use_threads=False)
    found = by_basket.aggregate([("item", "list")])
    named = {name: found[str(place)] for place, name in enumerate(keys)}
    return baskets.with_keys(found["item_list"].combine_chunks(), named)


def _as_lists(batch: Any) -> Iterator[Any]:
    if isinstance(batch, pa.Table):
        *keys, lists = (each.combine_chunks() for each in batch.columns)
        key = keys[0] if len(keys) == 1 else columns.zip_columns(keys)
        yield from zip(columns.to_list(key), _as_lists(lists), strict=True)
        return
    sizes = batch.value_lengths().fill_null(0).to_pylist()
    items, start = columns.to_list(batch.flatten()), 0
    for size in sizes:
        yield [item for item in items[start : start + size] if item is not None]
        start += size


explain_keywords(ReadBaskets)
