"""Every CombineFn, transform and command, on every engine, against answers made without Beam."""

from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest

import beam_sketches as bs
from beam_sketches.cli.main import main
from beam_sketches.io.text import blocks
from beam_sketches.itemsets import by_key
from tests.combine_fns import ITEMS, NAMED
from tests.itemsets.cases import brute_force, counted
from tests.runners.jobs import BASKETS, command, spread
from tests.runners.marks import skip_on_an_old_prism
from tests.running import run_all, with_window
from tests.sketches.registry import SKETCHES, filled, stream
from tests.transforms import group_by_cases

pytestmark = pytest.mark.runners

NUMBERS = stream(6000)
SHARDS = [NUMBERS[i::6] for i in range(6)]


def test_combine_fns(runner):
    # Together, since a Flink job's cost is in its stages. This also tries pickled accumulators.
    named = beam.combiners.SingleInputTupleCombineFn(*(row[0] for row in NAMED))
    generic = beam.combiners.SingleInputTupleCombineFn(
        *(bs.SketchFn(e.make()) for e in SKETCHES.values())
    )
    stored = [filled(bs.HyperLogLog, shard).to_bytes() for shard in SHARDS]

    def build(p):
        items = spread(p, SHARDS) | beam.FlatMap(list)
        return {
            "named": spread(p, ITEMS, "Few") | "Named" >> beam.CombineGlobally(named),
            "generic": items
            | beam.WithKeys(0)
            | beam.CombinePerKey(generic).with_hot_key_fanout(2),
            "merged": spread(p, stored, "Stored") | beam.CombineGlobally(bs.MergeSketchesFn()),
        }

    found = run_all(build, runner)
    for answer, (fn, _, expected) in zip(found["named"][0], NAMED, strict=True):
        assert (
            Counter(answer) == Counter(expected)
            if type(fn) is bs.ReservoirFn
            else answer == expected
        )
    for sketch, entry in zip(found["generic"][0][1], SKETCHES.values(), strict=True):
        assert sketch.n == len(NUMBERS)
        entry.check(sketch, NUMBERS)
        assert not entry.order_free or sketch.to_bytes() == filled(entry.make, NUMBERS).to_bytes()
    assert found["merged"] == [filled(bs.HyperLogLog, NUMBERS)]


def test_aggregations(runner):
    def build(p):
        tables = spread(p, SHARDS) | beam.Map(
            lambda s: pa.table({"v": s, "odd": np.array(s) % 2 == 1})
        )
        by_key = {"key": "odd", "column": "v"}
        built = tables | bs.BuildSketch.PerKey(bs.CountMin(0.01), fanout=3, **by_key)
        return {
            "distinct": tables | bs.CountDistinct.Globally(column="v"),
            "top": tables | bs.HeavyHitters.Globally(1, column="v"),
            "median": tables | bs.Quantiles.PerKey([0.5], method="greenwald_khanna", **by_key),
            "sample": tables | bs.Sample.Globally(50, column="v"),
            "merged": built | beam.Values() | bs.MergeSketches.Globally(),
            "empty": tables | beam.Filter(lambda _: False) | "Empty" >> bs.CountDistinct.Globally(),
            "sessions": spread(p, [1, 2, 7, 12, 25], "Times")
            | beam.Map(lambda time: beam.window.TimestampedValue(time, time))
            | beam.WindowInto(beam.window.Sessions(6))
            | "Sessions" >> bs.CountDistinct.Globally(fanout=2)
            | beam.Map(with_window),
            "moment 2": tables | bs.FrequencyMoment(2, column="v"),
            "moment 3": tables | bs.FrequencyMoment(3, column="v"),
        }

    found, counts = run_all(build, runner), Counter(NUMBERS)
    assert found["distinct"] == [round(filled(bs.HyperLogLog, NUMBERS).estimate())]
    ((item, _, lower, upper),) = found["top"][0]
    assert item == counts.most_common(1)[0][0] and lower <= counts[item] <= upper
    assert len(found["median"]) == 2
    for odd, [median] in found["median"]:
        own = np.array([n for n in NUMBERS if n % 2 == odd])
        assert np.mean(own < median) <= 0.51 and np.mean(own <= median) >= 0.49
    assert len(found["sample"][0]) == 50 and Counter(found["sample"][0]) <= counts
    assert found["merged"] == [filled(lambda: bs.CountMin(0.01), NUMBERS)] and found["empty"] == [0]
    ams = filled(lambda: bs.AMS(delta=1 - 0.95), NUMBERS)
    assert found["moment 2"] == [(ams.estimate(), *ams.bounds())]
    assert found["moment 3"] == [(sum(count**3 for count in counts.values()),) * 3]
    assert sorted(found["sessions"]) == [((1, 18), 4), ((25, 31), 1)]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 10])
def test_group_by(runner, seed):
    case = group_by_cases.random_case(seed)
    group_by_cases.check(case, run_all(lambda p: group_by_cases.build(case, p), runner))


def test_membership(runner):
    def build(p):
        events = spread(p, [range(i, 300, 3) for i in range(3)] * 2) | beam.FlatMap(list)
        members = spread(p, [5, 7, 1000], "Members")
        pairs = [
            each | f"Pair {n}" >> beam.Map(lambda x: (x, -x))
            for n, each in enumerate([events, members])
        ]
        return {
            "kept": events | bs.FilterByMembership(members, false_positive_rate=1e-12),
            "joined": pairs[0] | bs.BloomJoin(pairs[1]),
        }

    found = {name: sorted(each) for name, each in run_all(build, runner).items()}
    assert found["kept"] == [5, 5, 7, 7]
    assert found["joined"] == [(x, (-x, -x)) for x in (5, 5, 7, 7)]


def test_first_seen(runner):
    skip_on_an_old_prism(runner)

    def build(p):
        events = spread(p, [range(i, 300, 3) for i in range(3)] * 2) | beam.FlatMap(list)
        split = events | bs.SplitFirstSeen(1000, false_positive_rate=1e-9)
        return {"first": split.first, "repeat": split.repeat}

    found = run_all(build, runner)
    assert sorted(found["first"]) == sorted(found["repeat"]) == list(range(300))


def test_itemsets_with_every_saver(runner, monkeypatch):
    def build(p):
        frugal = bs.FrequentItemsets(
            min_count=12, kind="closed", first_pass="misra_gries", max_pairs=20
        )
        baskets = spread(p, BASKETS)
        keyed = baskets | beam.WithKeys(len) | bs.FrequentItemsets.PerKey(top=3, min_size=2)
        return {"closed": baskets | frugal, "keyed": keyed}

    monkeypatch.setattr(by_key, "PARTITION_WEIGHT", 300)  # so that some keys are heavy
    found = run_all(build, runner)
    assert counted(found["closed"]) == brute_force(BASKETS, 12, "closed")
    for size in range(10):
        own = [basket for basket in BASKETS if len(basket) == size]
        mined = [itemset for key, itemset in found["keyed"] if key == size]
        assert counted(mined) == brute_force(own, 1, min_size=2, top=3)


def test_commands(runner, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(blocks, "PART_BYTES", 1500)
    table, baskets = tmp_path / "table.csv", tmp_path / "baskets.dat"
    table.write_text("key,value\n" + "".join(f'{n % 2},"{n % 500}"\n' for n in NUMBERS[:1000]))
    baskets.write_text("".join(" ".join(map(str, basket)) + "\n" for basket in BASKETS))
    profile = ["profile", table, "--by", "key"]
    assert command(capsys, *profile, *runner) == command(capsys, *profile)
    mine = ["itemsets", baskets, "--min-count", 12, "--min-confidence", 0.7]
    found = command(capsys, *mine, *runner)
    assert {
        tuple(map(int, each["items"])): each["count"] for each in found["itemsets"]
    } == brute_force(BASKETS, 12)
    assert found["rules"] and found == command(capsys, *mine)
    assert (
        main(["demo", "--rows", "1000", *runner]) == 0
        and "distinct users" in capsys.readouterr().out
    )


def test_a_workers_complaint_reaches_the_user(runner, tmp_path, capsys):
    skip_on_an_old_prism(runner, "can report a failed split in place of the worker's error")
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n3\n4,5\n")
    assert main(["profile", str(tmp_path / "bad.csv"), *runner]) == 1
    assert "bad.csv, line 3: the row has 1 fields" in capsys.readouterr().err.splitlines()[-1]
