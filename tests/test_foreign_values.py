"""Values and containers from other libraries, and calls that are easy to get wrong."""

import copy
import datetime as dt
import pickle
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import apache_beam as beam
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.utils.timestamp import Timestamp

import beam_sketches as bs
from tests.running import local_pipeline, run, run_all, source, through
from tests.sketches.registry import SKETCHES, filled, stream


class OnlyAnArray:
    def __init__(self, array):
        self.__arrow_c_array__ = array.__arrow_c_array__


@pytest.mark.parametrize("wrap", [pl.Series, OnlyAnArray, lambda array: array.to_pandas().array])
def test_whatever_offers_arrow_is_taken_as_arrow(wrap):
    times = pa.array([1, 2, 3], pa.timestamp("ns"))
    assert filled(bs.HyperLogLog, wrap(times)).estimate() == 3
    assert filled(lambda: bs.BloomFilter(9), wrap(times)).contains(times).all()


def test_frames_are_tables():
    frame = pl.DataFrame({"u": ["a", "b", "a"]})
    for table in frame, frame.to_pandas(), duckdb.sql("select 1 u"), frame.to_arrow().to_reader():
        with pytest.raises(TypeError, match="one column, not a whole"):
            bs.Reservoir(9).update(table)
    assert through([frame], bs.CountDistinct.Globally(column="u")) == [2]
    with pytest.raises(Exception, match=r"the fields are \['u'\]"):
        through([frame], bs.CountDistinct.Globally(column="v"))
    (kept,) = run(lambda p: source(p, [frame]) | bs.FilterByMembership(source(p, ["a"], "In"), "u"))
    assert kept["u"].to_list() == ["a", "a"]


def test_polars_objects_are_not_read_as_their_addresses():
    assert (
        filled(bs.HyperLogLog, pl.Series([Decimal(1), Decimal(1)], dtype=pl.Object)).estimate() == 1
    )


@pytest.mark.parametrize(
    "items",
    [bytearray(b"ab"), np.array([1], "m8[M]"), [dt.time(1, tzinfo=dt.UTC)]]
    + [np.array([1], np.longdouble) / 3] * (np.finfo(np.longdouble).nmant > 52),
    ids=repr,
)
def test_what_would_be_read_with_loss_is_refused(items):
    with pytest.raises(TypeError):
        bs.HyperLogLog().update(items)


SECONDS = [3, 1, 2, 1]
TIMES = {
    "durations": (
        [dt.timedelta(seconds=n) for n in SECONDS],
        [
            pa.array(SECONDS, pa.duration("s")),
            np.array(SECONDS, "m8[s]").astype("m8[ns]"),
            pd.to_timedelta(SECONDS, "s"),
            list(np.array(SECONDS, "m8[s]")),
        ],
    ),
    "fine durations": ([pd.Timedelta(n) for n in SECONDS], [pa.array(SECONDS, pa.duration("ns"))]),
    "times": (
        [dt.time(second=n) for n in SECONDS],
        [pa.array(SECONDS, pa.time32("s")), pl.Series([dt.time(second=n) for n in SECONDS])],
    ),
    "beam": ([Timestamp(n) for n in SECONDS], []),
}


@pytest.mark.parametrize("name", TIMES)
def test_times_and_durations_are_answered_in_their_own_type(name):
    values, others = TIMES[name]
    for make in bs.HyperLogLog, bs.KLL, bs.MisraGries:
        sketch = filled(make, values)
        assert all(filled(make, other) == sketch for other in others)
        assert bs.from_bytes(sketch.to_bytes()) == sketch
    assert filled(bs.HyperLogLog, [*values, *SECONDS]).estimate() == 6
    assert repr(bs.from_bytes(filled(bs.KLL, values).to_bytes()).quantile(0.75)) == repr(values[2])
    assert repr(bs.from_bytes(filled(bs.MisraGries, values).to_bytes()).top(1)[0].item) == repr(
        values[1]
    )
    found = through([(value, value) for value in values], bs.Quantiles.PerKey([0.5]))
    assert repr(sorted(found)) == repr([(value, [value]) for value in sorted(set(values))])


def test_times_of_day_keep_their_nanoseconds():
    times = pa.array([1, 2, 1000], pa.time64("ns"))
    sample = pickle.loads(pickle.dumps(filled(lambda: bs.Reservoir(9), times))).items
    assert (
        filled(bs.HyperLogLog, sample)
        == filled(bs.HyperLogLog, times)
        == filled(bs.HyperLogLog, list(times))
    )


def test_an_ordered_category_is_never_sorted_another_way():
    levels = ["low", "mid", "high"]
    ordered = pd.Categorical(levels, levels, ordered=True)
    for values in ordered, pd.Series(ordered), pl.Series(levels, dtype=pl.Enum(levels)):
        with pytest.raises(TypeError, match="ordered category"):
            bs.KLL().update(values)
    with pytest.raises(Exception, match="ordered category"):
        through([pd.DataFrame({"v": ordered})], bs.GroupBy().aggregate_field("v", max, "most"))
    assert filled(bs.KLL, pd.Categorical([2, 1], ordered=True)).max == 2


def filtered(members, key):
    events = [{"u": "a", "n": 1}]
    return run(lambda p: source(p, events) | bs.FilterByMembership(source(p, members, "In"), key))


@pytest.mark.parametrize("member", [{"u": "a"}, beam.Row(u="a"), pa.table({"u": ["a"]})])
def test_members_that_are_records_need_their_column(member):
    with pytest.raises(Exception, match="member_column='u'"):
        filtered([member], "u")


@pytest.mark.lengthy
@pytest.mark.parametrize("members, key", [(["a"], ["u"]), (["1"], "n"), ([("a", "1")], ["u", "n"])])
def test_keys_and_members_that_share_no_type(members, key, caplog):
    assert filtered([2.5, "b"], "n") == [] and "share no type" not in caplog.text
    assert filtered(members, key) == [] and "keys and members share no type" in caplog.text


def test_whole_tables_as_items_get_a_warning(caplog):
    table = pa.table({"a": [1, 2]})
    assert through([table], bs.Sample.Globally(5)) == [[table]] and "column=" in caplog.text


def test_a_counter_as_items_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="weights"):
        assert filled(bs.MisraGries, Counter("aaab")).n == 2


@pytest.mark.parametrize("keys", [2000, 10_000])
def test_first_seen_says_when_it_is_over_capacity(keys, caplog):
    p = local_pipeline()
    _ = source(p, range(keys)) | bs.SplitFirstSeen(2000)
    counters = p.run().metrics().query(MetricsFilter().with_name("first_seen_over_capacity"))
    at_risk = sum(each.committed for each in counters["counters"])
    assert (7000 < at_risk < 8000) if keys > 2000 else at_risk == 0
    assert ("raise capacity" in caplog.text) == (keys > 2000)


@pytest.mark.parametrize("cls", [bs.HyperLogLog, bs.FlajoletMartin, bs.BigQueryHLL])
def test_an_empty_sketch_of_lower_precision_changes_nothing(cls):
    sketch, fn = filled(lambda: cls(15), range(9000)), bs.MergeSketchesFn()
    merged = sketch.copy()
    merged.merge(cls(10))
    assert (
        merged
        == sketch
        == fn.extract_output(fn.add_inputs(fn.create_accumulator(), [cls(10), sketch]))
    )


@pytest.mark.lengthy
def test_every_moment_has_one_rule_for_what_an_item_is():
    found = run_all(
        lambda p: {k: source(p, ["a", b"a"], str(k)) | bs.FrequencyMoment(k) for k in range(4)}
    )
    assert [each[0][0] for each in found.values()] == [1, 2, 4, 8]


class Named(bs.Reservoir):
    def __init__(self, name):
        super().__init__(9)
        self.name = name


@pytest.mark.parametrize("name", SKETCHES)
def test_a_pickled_subclass_keeps_its_class(name):
    plain = filled(SKETCHES[name].make, stream(500))
    sketch = plain.copy()
    sketch.__class__ = type("Own", (type(plain),), {})
    back = copy.deepcopy(sketch)  # by the same means as pickle, which needs a class with a name
    assert type(back) is type(sketch) and back == plain


def test_a_pickled_subclass_keeps_its_attributes():
    back = pickle.loads(pickle.dumps(filled(lambda: Named("mine"), [Fraction(1)])))
    assert (type(back), back.name, back.items) == (Named, "mine", [Fraction(1)])


def test_a_transform_needs_globally_or_per_key():
    with pytest.raises(TypeError, match=r"CountDistinct.Globally\(...\) or"):
        bs.CountDistinct(column="u")


def test_a_histogram_may_be_given_a_number_of_bins():
    values = np.random.default_rng(0).normal(size=500)
    assert filled(bs.KLL, values).histogram(10) == np.histogram(values, 10)[0].tolist()
    days = [dt.date(2024, 1, day) for day in range(1, 6)]
    assert filled(bs.KLL, days).histogram(2) == [2, 3] and bs.KLL().histogram(2) == [0, 0]
