"""GroupBy: several aggregates for each group, as rows or tables."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, Self

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.beam_support import element_types, rows, sinks, windowing
from beam_sketches.engine.input import fields as input_fields
from beam_sketches.engine.input.computed import Condition
from beam_sketches.engine.input.fields import Field
from beam_sketches.engine.output.grouped import GroupedRows, GroupedTables
from beam_sketches.engine.query import Query, Requested
from beam_sketches.engine.state.tuning import Tuning
from beam_sketches.values import arrays, containers
from beam_sketches.values.arrow_types import is_known


class GroupBy(beam.PTransform):
    """Several aggregates for each group of rows, called as Beam's own `GroupBy` is.

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        visits = p | beam.Create([{"day": 1, "user": "ann"}, {"day": 1, "user": "bob"}])
        by_day = bs.GroupBy("day").aggregate_field("user", bs.HyperLogLogFn(), "users")
        visits | by_day | beam.Map(print)
    ```
    ```text
    Result(day=1, users=2)
    ```

    The input is dicts, `beam.Row`s or named tuples, or whole Arrow tables, pandas frames or Polars
    frames. Each of `fields` is a key: a field's name, an Arrow expression, a `bucket`, or for
    records a function. `named_fields` are keys too, which take their keyword's name in the output.
    With no key, all rows are one group.

    The output has one named tuple for each group, window and pane: the keys, then each `dest`. It
    has a Beam schema if the input's types are known as the pipeline is built. Otherwise
    `.with_output_types(SomeNamedTuple)` gives it one.
    """

    def __init__(self, *fields: Field, **named_fields: Field) -> None:
        super().__init__()
        alone = len(fields) == 1 and not named_fields
        keys = [
            (field if isinstance(field, str) else "key" if alone else f"key{place}", field)
            for place, field in enumerate(fields)
        ] + list(named_fields.items())
        self._query = Query([(name, _one("a key", field)) for name, field in keys])
        self._tuning, self._as_tables = Tuning.checked(), False

    def aggregate_field(
        self,
        field: Field,
        combine_fn: Any,
        dest: str | Sequence[str],
        *,
        weight: Field | None = None,
        bounds: bool = False,
        stored: bool = False,
        id: Field | None = None,
        where: pc.Expression | None = None,
    ) -> Self:
        """A GroupBy that also combines `field` in each group, and outputs the answer as `dest`.

        `field` is what a key may be, or a list of fields that make one item together.
        As `combine_fn`, our CombineFns, Beam's count and mean, `sum`, `min` and `max` run in
        columns. Any other CombineFn or function works too, at Beam's speed. The count counts rows;
        the others in columns skip missing values, except for a sample. A sketch as the answer is
        its bytes.

        A list as `dest` spreads a list answer over several fields. `weight` names each row's
        weight. `bounds=True` adds `<dest>_lower` and `<dest>_upper`. With `stored=True` the field
        holds stored sketches, which are merged and then answered. With `where`, an Arrow
        expression, it takes only the rows for which that is true. A group with none still appears.

        For a sample, the field `"*"` is the whole row, and `id` names a field whose hash draws each
        row, so that the sample is the same on every run.
        """
        if field is None:
            raise TypeError("field must be a field's name, a list of them or a function, not None")
        requested = Requested.of(
            input_fields.checked("field", field, function=True),
            combine_fn,
            dest,
            weight=None if weight is None else _one("weight=", weight),
            id_field=input_fields.checked("id=", id, function=True),
            where=None if where is None else Condition(where),
            bounds=bounds,
            stored=stored,
        )
        query = dataclasses.replace(self._query, requested=[*self._query.requested, requested])
        return self._changed(_query=query)

    def with_window(self, start: str | None = None, end: str | None = None) -> Self:
        """A GroupBy that adds each window's `start` and `end` as last fields with those names.

        They are UTC timestamps. A window holds its start, and not its end.
        """
        edges = {edge: name for edge, name in [("start", start), ("end", end)] if name is not None}
        if not edges or not all(isinstance(name, str) for name in edges.values()):
            raise TypeError(
                'with_window needs a name for start or end, as in with_window(end="at")'
            )
        return self._changed(_query=dataclasses.replace(self._query, edges=edges))

    def run(self, data: Any) -> pa.Table:
        """The answer as one Arrow table, worked out in this process with no pipeline.

        `data` is an Arrow table, a pandas or Polars frame, a list of records, or an iterator of any
        of them. Every group is held in memory, and they come in no set order.
        """
        if self._query.edges:
            raise ValueError("run has no windows, so with_window does not apply: use a bucket")
        given = element_types.decoded(data.schema) if containers.is_arrow(data) else None
        schema, cls = self._declared(self._query.output_schema(given))
        output = GroupedTables(schema, *self._query.output_fields(), cls is not None)
        plan = self._query.plan(given, False, output, self._tuning)
        tables = list(plan.run(containers.in_batches(data))) or [schema.empty_table()]
        return arrays.concat_exactly(tables)

    def force_tuple_keys(self, value: bool = True) -> Self:
        """Changes nothing, since each key is a field of the output. Beam's GroupBy has it too."""
        return self._changed()

    def as_tables(self) -> Self:
        """A GroupBy that outputs Arrow tables of many groups each, with no Python work a group."""
        return self._changed(_as_tables=True)

    def with_options(
        self,
        *,
        fanout: int | None = None,
        partitions: int | None = None,
        buffer_bytes: int | None = None,
        premerge_seconds: float | None = None,
        shuffle: Literal["keys", "partitions"] | None = None,
    ) -> Self:
        """A GroupBy with these options, which change its speed and memory but not its answers.

        `buffer_bytes` limits what each worker thread holds; it is 512 MiB by default. `partitions`
        is how many pieces a window's keys are shuffled in: 64 in the global window and 4 in
        others, by default. `fanout` merges each key in that many parts first.

        With `premerge_seconds`, a streaming job holds about one sketch for each key and window,
        even where the runner does not lift combiners. An early pane may then lag by that long.

        `shuffle="partitions"` sends a stream's bundles in columns, as batch does. Its cost is
        mostly for each bundle, where that of a stream's default, `"keys"`, is for each key in it.
        """
        given: dict[str, Any] = {"fanout": fanout, "partitions": partitions, "shuffle": shuffle}
        given |= {"buffer_bytes": buffer_bytes, "premerge_seconds": premerge_seconds}
        given = {name: value for name, value in given.items() if value is not None}
        return self._changed(_tuning=Tuning.checked(**dataclasses.asdict(self._tuning) | given))

    def _changed(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        changed.__dict__.update(attributes)
        return changed

    def default_label(self) -> str:
        return f"GroupBy({', '.join(name for name, _ in self._query.keys)})"

    def display_data(self) -> dict[str, Any]:
        tuning = {name: value for name, value in dataclasses.asdict(self._tuning).items() if value}
        return {"fields": ", ".join(self._query.names()), **tuning}

    def _declared(self, schema: pa.Schema) -> tuple[pa.Schema, type | None]:
        """The schema and row class, given `with_output_types`."""
        hints = self.get_type_hints()
        hint = hints.simple_output_type(self.label) if hints.has_simple_output_type() else None
        if hint in (None, Any, beam.typehints.Any, pa.Table):
            return schema, None
        declared = element_types.arrow_type(hint)
        if not pa.types.is_struct(declared) or [each.name for each in declared] != schema.names:
            raise TypeError(f"the output type must be a NamedTuple with the fields {schema.names}")
        fields = zip(declared, schema, strict=True)
        united = pa.schema([theirs if is_known(theirs.type) else ours for theirs, ours in fields])
        return united, getattr(hint, "user_type", hint)

    def type_check_outputs(self, pvalueish: Any) -> None:
        if not self._as_tables:  # for tables, the hint describes their rows
            super().type_check_outputs(pvalueish)

    def expand(self, pcoll: beam.PCollection) -> beam.PCollection:
        given = element_types.schema_of(pcoll)
        schema, cls = self._declared(self._query.output_schema(given))
        if self._query.edges and windowing.is_global(pcoll.windowing):
            raise ValueError("the global window has no edges: put bs.WindowInto before with_window")
        bad = [name for name in schema.names if not rows.can_name_a_field(name)]
        if bad and not self._as_tables:
            raise ValueError(
                f"{bad[0]!r} cannot name a field of a row: choose another dest, rename a key as "
                f"in GroupBy(name={bad[0]!r}), or use as_tables()"
            )
        fields = self._query.output_fields()
        output = (
            GroupedTables(schema, *fields, cls is not None)
            if self._as_tables
            else GroupedRows(schema, *fields, cls)
        )
        sinks.adapt(pcoll.pipeline)
        if cls is not None:
            element_types.declare(pcoll.pipeline, cls, schema)
        contents = element_types.contents_of(pcoll)
        is_from_a_few_files = bool(contents and contents.is_from_a_few_files)
        return self._query.plan(given, is_from_a_few_files, output, self._tuning).apply(pcoll)


def _one(option: str, field: Any) -> Field:
    if field is None:
        raise TypeError(f"{option} must be a field's name, not None")
    return input_fields.checked(option, field, several=False, function=True)
