"""ReadTables reads only the columns that its consumers use, and no answer shows it."""

import collections
import datetime as dt
import json

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.combiners import CountCombineFn

import beam_sketches as bs

ROWS = 24_000
outputs = collections.defaultdict(list)  # the in-process runner's workers see it too


def keep(element, name):
    outputs[name].append(element)


def run(path, *branches, **options):
    """What each function makes of one ReadTables."""
    outputs.clear()
    with beam.Pipeline("FnApiRunner") as p:
        tables = p | bs.ReadTables(str(path), **options)
        for place, branch in enumerate(branches):
            _ = branch(tables) | f"Keep{place}" >> beam.Map(keep, place)
    return [sorted(outputs[place], key=repr) for place in range(len(branches))]


def counts(key, field="*"):
    grouped = bs.GroupBy(key=key).aggregate_field(field, CountCombineFn(), "n")
    return lambda tables: tables | grouped | beam.Map(tuple)


def exact_counts(values):
    return sorted(collections.Counter(values).items(), key=repr)


def visits():
    rng = np.random.default_rng(0)
    return pa.table(
        {
            "unused": rng.random(ROWS),
            "country": rng.choice(["de", "fr", "jp"], ROWS),
            "status": rng.choice([200, 500], ROWS),
            "at": pa.array(rng.integers(0, 120, ROWS) * 1000, pa.timestamp("ms")),
            "user": [{"id": each % 7, "name": "x"} for each in range(ROWS)],
        }
    )


@pytest.fixture
def damaged(tmp_path):
    """A file that cannot be read whole, since its first column is overwritten."""
    path = tmp_path / "visits.parquet"
    pq.write_table(visits(), path)
    with path.open("r+b") as file:
        file.seek(len(b"PAR1"))
        file.write(b"\xff" * 1000)
    return path


def test_several_consumers_get_their_columns_and_no_other_is_read(damaged):
    def failures_a_minute(tables):
        failures = tables | bs.Filter(pc.field("status") == 500)
        windowed = failures | bs.WindowInto(beam.window.FixedWindows(60), "at")
        total = bs.GroupBy().aggregate_field("unused", CountCombineFn(), "n")
        return windowed | total | beam.Map(lambda row: row.n)

    by_country, by_minute, users, statuses = run(
        damaged,
        counts("country", "unused"),
        failures_a_minute,
        lambda tables: tables | bs.CountDistinct.Globally(column="user.id"),
        lambda tables: tables | bs.CountDistinct.PerKey(key="country", column="status"),
    )
    rows = visits().to_pylist()
    minutes = collections.Counter(row["at"].minute for row in rows if row["status"] == 500)
    assert by_country == exact_counts(row["country"] for row in rows)
    assert sorted(by_minute) == sorted(minutes.values())
    assert (users, statuses) == ([7], [("de", 2), ("fr", 2), ("jp", 2)])


@pytest.mark.parametrize("where", [None, pc.field("status") == 500])
def test_a_count_needs_no_column(damaged, where):
    total = bs.GroupBy().aggregate_field("unused", CountCombineFn(), "n")
    [[row]] = run(damaged, lambda tables: tables | total, where=where)
    assert row.n == (ROWS if where is None else len(visits().filter(where)))


class ByColumns(beam.window.NonMergingWindowFn):
    def get_window_coder(self):
        return beam.coders.coders.IntervalWindowCoder()

    def assign(self, context):
        outputs["seen"].append(context.element)
        return [beam.window.IntervalWindow(context.timestamp, context.timestamp + 1)]


def as_side_input(tables):
    one = tables.pipeline | beam.Create([0])
    return one | beam.FlatMap(lambda _, side: side, beam.pvalue.AsList(tables))


@pytest.mark.parametrize(
    "other",
    [
        lambda tables: tables,
        as_side_input,
        lambda tables: tables | bs.Filter(pc.field("status") > 0),
        lambda tables: tables | bs.WindowInto(beam.window.GlobalWindows()),
    ],
)
def test_any_other_consumer_gets_plain_whole_tables(tmp_path, other):
    pq.write_table(visits(), path := tmp_path / "visits.parquet")
    _, [table] = run(path, counts("country"), other)
    assert table.equals(visits())


def test_a_users_windows_and_whole_rows_get_every_column(tmp_path):
    pq.write_table(visits().slice(0, 20), path := tmp_path / "visits.parquet")
    at = pc.scalar(dt.datetime(2024, 1, 1))
    run(path, lambda tables: counts("country")(tables | bs.WindowInto(ByColumns(), at)))
    assert outputs["seen"][0].equals(visits().slice(0, 1))
    assert run(path, lambda t: t | bs.Quantiles.Globally([1], column="status")) == [[[500]]]
    sample = bs.GroupBy().aggregate_field("*", bs.ReservoirFn(1), "rows").as_tables()
    [[table]] = run(path, lambda tables: tables | sample)
    assert list(table["rows"][0][0]) == visits().column_names


def test_a_consumer_that_is_added_after_a_run_gets_its_columns(tmp_path):
    pq.write_table(visits(), path := tmp_path / "visits.parquet")
    outputs.clear()
    p = beam.Pipeline("FnApiRunner")
    tables = p | bs.ReadTables(str(path))
    counts("country")(tables)
    p.run().wait_until_finish()
    _ = tables | beam.Map(keep, "whole")
    p.run().wait_until_finish()
    assert outputs["whole"][0].equals(visits())


@pytest.mark.parametrize("text", [pa.string(), pa.large_string()])
def test_changing_dictionaries_give_right_answers(tmp_path, text):
    """Each row group has its own, and the last outgrows it."""
    rng = np.random.default_rng(1)
    groups = [rng.choice(words, ROWS).tolist() for words in (["a", "b", None], ["c", "b", "a"])]
    groups.append(["b"] * 140_000 + [f"word {each % 900}" for each in range(140_000)])
    path, schema = tmp_path / "words.parquet", pa.schema({"word": text})
    with pq.ParquetWriter(path, schema, dictionary_pagesize_limit=2000) as writer:
        for words in groups:
            writer.write_table(pa.table([words], schema=schema))
    by_word, distinct = run(
        path, counts("word"), lambda tables: tables | bs.CountDistinct.Globally(column="word")
    )
    assert by_word == exact_counts(word for words in groups for word in words)
    assert distinct == [903]


TEXTS = {
    "csv": "Zone,fare,note\nn,1,a\n,,only a note\n,,\ns,2.5,NA\nn,3,b\n",
    "jsonl": "".join(
        json.dumps(row) + "\n"
        for row in [{"Zone": "n", "fare": 1}, {"note": "a"}, {}, {"zone": "s", "fare": 2.5}]
    ),
}


@pytest.mark.lengthy
@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("where", [None, pc.field("note").is_valid()])
def test_text_gives_the_same_rows_and_types(tmp_path, suffix, where, caplog):
    (path := tmp_path / f"fares.{suffix}").write_text(TEXTS[suffix])
    total = bs.GroupBy().aggregate_field("*", CountCombineFn(), "n")
    most = bs.GroupBy("Zone").aggregate_field("fare", max, "most")
    for grouped in total, most:

        def branch(tables, grouped=grouped):
            return tables | grouped | beam.Map(repr)

        caplog.clear()
        [narrow] = run(path, branch, where=where)
        assert where is not None or "'note'" not in caplog.text
        assert narrow == run(path, branch, lambda tables: tables, where=where)[0]


@pytest.mark.parametrize("suffix", TEXTS)
def test_an_absent_field_is_refused_with_all_the_names(tmp_path, suffix):
    (path := tmp_path / f"fares.{suffix}").write_text(TEXTS[suffix])
    with pytest.raises(Exception, match=r"no field 'tip'.*'Zone', 'fare', 'note'"):
        run(path, counts("Zone", "tip"))


def test_files_that_workers_plan_are_narrowed_too(damaged, monkeypatch):
    monkeypatch.setattr("beam_sketches.io.worker_plan._MOST_LOCAL", 0)
    assert run(damaged, counts("country")) == [exact_counts(visits()["country"].to_pylist())]


def test_a_pipeline_comes_back_from_its_portable_form_and_shuffles_tables(tmp_path):
    pq.write_table(visits(), path := tmp_path / "visits.parquet")
    outputs.clear()
    p = beam.Pipeline("FnApiRunner")
    _ = p | bs.ReadTables(str(path)) | beam.Reshuffle() | beam.Map(keep, "whole")
    beam.Pipeline.from_runner_api(p.to_runner_api(), p.runner, p.options).run().wait_until_finish()
    assert outputs["whole"][0].equals(visits())
