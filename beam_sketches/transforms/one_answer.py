"""The one transform behind every Globally and PerKey."""

from dataclasses import asdict
from typing import Any, ClassVar, Literal

import apache_beam as beam
from apache_beam import typehints
from apache_beam.typehints.native_type_compatibility import convert_to_beam_type

from beam_sketches.beam_support import element_types, main_keys
from beam_sketches.combiners import SummaryFn
from beam_sketches.engine.aggregates.sketch import SketchAggregate
from beam_sketches.engine.input.fields import Fields, OneField, WithId
from beam_sketches.engine.input.layout import Layout
from beam_sketches.engine.output.pairs import Pairs
from beam_sketches.engine.plan import Plan
from beam_sketches.engine.state.keys import KeyHasher, key_type
from beam_sketches.engine.state.tuning import Tuning
from beam_sketches.values import checks


class OneAnswer(beam.PTransform):
    """Gives one CombineFn's answer, for each window and, if `KEYED`, each key."""

    KEYED: ClassVar[bool] = False
    _needs_key_coder = False

    def __init__(
        self,
        fn: SummaryFn,
        *,
        column: Fields | None = None,
        key: Fields | None = None,
        weight: OneField | None = None,
        batched: bool = False,
        fanout: int | None = None,
        partitions: int | None = None,
        buffer_bytes: int | None = None,
        premerge_seconds: float | None = None,
        shuffle: Literal["keys", "partitions"] | None = None,
        **unknown: Any,
    ) -> None:
        super().__init__()
        checks.no_unknown_keywords(unknown, type(self), OneAnswer)
        self._fn = fn
        self._layout = Layout(self.KEYED, column, key, weight, batched, self._takes_pairs(key))
        self._tuning = Tuning.checked(fanout, partitions, buffer_bytes, premerge_seconds, shuffle)
        self._aggregate = SketchAggregate(
            fn, weighted=weight is not None, with_ids=isinstance(column, WithId)
        )

    def _takes_pairs(self, key: Fields | None) -> bool:
        """Are its elements (key, record) pairs, even though a column is named?"""
        return False

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        options = {name: str(value) for name, value in vars(self._layout).items() if value}
        tuning = {name: value for name, value in asdict(self._tuning).items() if value}
        return {**self._fn.display_data(), **options, **tuning}

    def _key_type(self, input_type: Any) -> Any:
        return key_type(input_type if self.KEYED and self._layout.column is None else None)

    def infer_output_type(self, input_type: Any) -> Any:
        answer = convert_to_beam_type(self._fn.OUTPUT_TYPE)
        if not self.KEYED:
            return answer
        key = self._key_type(input_type)
        changed = key is float or getattr(key, "__module__", "") == "numpy"  # by plain_key
        simple = isinstance(key, type) and not changed
        return typehints.Tuple[key if simple else typehints.Any, answer]

    def runner_api_requires_keyed_input(self) -> bool:
        return self._needs_key_coder

    def _plan(self, input_type: Any) -> Plan:
        output = Pairs(self.infer_output_type(input_type), self.KEYED)
        hasher = KeyHasher(self._key_type(input_type))
        stages = self._layout, [self._aggregate], hasher, self._tuning, output
        return Plan(*stages, answers_no_rows=not self.KEYED)

    def expand(self, pcoll: beam.PCollection) -> beam.PCollection:
        key = self._key_type(pcoll.element_type)
        self._needs_key_coder = main_keys.needs_key_coder(key, pcoll.pipeline)
        self._layout.check(element_types.schema_of(pcoll))
        return self._plan(pcoll.element_type).apply(pcoll)
