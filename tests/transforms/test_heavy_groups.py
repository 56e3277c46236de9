"""Groups with many rows, whose sketches are updated in place, and the quick ways to a group."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.combiners import CountCombineFn

import beam_sketches as bs
from tests.running import run
from tests.sketches.registry import filled

ROWS = 400_000
VALUES = {
    "all different": lambda random: random.lognormal(3, 1, ROWS),
    "about as many as are exact": lambda random: random.integers(1, 1030, ROWS),
    "few": lambda random: random.integers(129, size=ROWS) + 0.5,
    "of every size and sign": lambda random: random.normal(size=ROWS).round(3) ** 9,
    "too large for a float": lambda random: random.integers(2**62, size=ROWS),
}


@pytest.mark.lengthy
@pytest.mark.parametrize("values", VALUES)
def test_a_sketch_is_the_same_bytes_however_its_rows_went_in(values, backend, tmp_path):
    random = np.random.default_rng(0)
    keys = np.exp(random.random(ROWS) * 4).astype(int)
    table = pa.table({"k": keys, "v": pa.array(VALUES[values](random), mask=keys == 7)})
    grouped = bs.GroupBy("k")
    for make in bs.HyperLogLog, bs.DDSketch:
        grouped = grouped.aggregate_field("v", bs.SketchFn(make()), make.__name__)
    pq.write_table(table, path := str(tmp_path / "rows.parquet"), row_group_size=40_000)
    answers = [grouped.run(table.to_batches(40_000))]
    for size in (None, 12 << 20) if backend == "compiled" else ():  # the second fills up
        in_a_pipeline = grouped.with_options(buffer_bytes=size, partitions=2).as_tables()
        tables = run(lambda p, step=in_a_pipeline: p | bs.ReadTables(path) | step)
        answers.append(pa.concat_tables(tables))
    for rows in zip(*(each.sort_by("k").to_pylist() for each in answers), strict=True):
        own = table["v"].filter(keys == rows[0]["k"])
        for make in bs.HyperLogLog, bs.DDSketch:
            assert {row[make.__name__] for row in rows} == {filled(make, own).to_bytes()}


def coded(array):
    return array.dictionary_encode()


KEYS = {
    "text with a dictionary for each batch": lambda n: coded(n.cast(pa.string())),
    "text that leaves its dictionary": lambda n: (coded if len(n) % 2 else pa.array)(
        n.cast(pa.string())
    ),
    "small ints": lambda n: n.cast(pa.uint16()),
    "ints of both signs": lambda n: pa.compute.subtract(n, len(n) % 2 * 50),
    "dates": lambda n: n.cast(pa.int32()).cast(pa.date32()),
}


@pytest.mark.parametrize("second", [None, "small ints", "text that leaves its dictionary"])
@pytest.mark.parametrize("first", KEYS)
def test_every_way_to_a_group_agrees_with_arrow(first, second):
    random, batches = np.random.default_rng(0), []
    for rows, different in (5000, 3), (5001, 40), (9, 9), (6000, 3000), (7001, 5000), (5000, 3):
        numbers = (random.integers(different, size=rows) for _ in range(2))
        a, b = (pa.array(each, mask=random.random(rows) < 0.1) for each in numbers)
        batches.append(pa.table({"a": KEYS[first](a)} | ({"b": KEYS[second](b)} if second else {})))
    names = batches[0].column_names
    answer = bs.GroupBy(*names).aggregate_field("a", CountCombineFn(), "count_all").run(batches)
    whole = pa.concat_tables(each.cast(answer.select(names).schema) for each in batches)
    expected, order = (
        whole.group_by(names).aggregate([([], "count_all")]),
        [(n, "ascending") for n in names],
    )
    assert answer.sort_by(order).to_pydict() == expected.sort_by(order).to_pydict()


def test_a_date_is_not_its_number_of_days():
    tables = [pa.table({"k": pa.array([5] * 9, own)}) for own in (pa.int32(), pa.date32())]
    with pytest.raises(ValueError, match="they are date and int"):
        bs.GroupBy("k").aggregate_field("k", CountCombineFn(), "n").run(tables)
