"""What a runner keeps when a running job is updated: step names and accumulator bytes."""

import base64
import json
import pickle
from pathlib import Path

import apache_beam as beam
from apache_beam.portability.api import beam_runner_api_pb2

import beam_sketches as bs
from tests.running import local_pipeline, source

PINNED = json.loads(Path(__file__).with_name("job_update.json").read_text())


def steps_with_state():
    p = local_pipeline()
    pairs = source(p, [])
    _ = pairs | bs.CountDistinct.PerKey(fanout=2), pairs | bs.SplitFirstSeen(10)
    _ = pairs | bs.Quantiles.Globally(), pairs | bs.BloomJoin(pairs)
    transforms = p.to_runner_api().components.transforms.values()
    return sorted(
        t.unique_name
        for t in transforms
        if "group_by_key" in t.spec.urn or t.unique_name.endswith("/Split")
    )


def test_step_names_do_not_change():
    assert steps_with_state() == PINNED["steps"]


def test_premerging_keeps_its_step_state_and_timers():
    p = local_pipeline(["--streaming"])
    _ = source(p, []) | bs.CountDistinct.PerKey(premerge_seconds=1)
    steps = {t.unique_name: t for t in p.to_runner_api().components.transforms.values()}
    encoded = steps["CountDistinct.PerKey/Premerge"].spec.payload
    payload = beam_runner_api_pb2.ParDoPayload.FromString(encoded)
    assert [*payload.state_specs, *sorted(payload.timer_family_specs)] == [
        "merged",
        "ts-end",
        "ts-stale",
    ]


def test_stored_accumulators_still_load():
    fn = bs.HyperLogLogFn(precision=4)
    for count, stored in PINNED["accumulators"].items():
        accumulator = beam.coders.FastPrimitivesCoder().decode(base64.b64decode(stored))
        expected = fn.add_inputs(fn.create_accumulator(), range(int(count) + 1))
        assert fn.extract_output(fn.add_input(accumulator, int(count))) == fn.extract_output(
            expected
        )


def test_pickles_name_only_paths_that_stay():
    fn = bs.MergeSketchesFn()
    merging = pickle.dumps(fn.add_input(fn.create_accumulator(), bs.KLL()), 0)
    assert b"cbeam_sketches.combiners\n_AnyUnion\n" in merging and b"Vmerged\n" in merging
    stored = b"cbeam_sketches.sketches.items\nfrom_nanos\n(I1001\nI00\ntR."
    assert pickle.loads(stored).nanosecond == 1
