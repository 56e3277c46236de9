import pickle

import apache_beam as beam
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_sketches as bs
from tests.combine_fns import ITEMS, NAMED, accumulate
from tests.running import run_all, source
from tests.sketches.registry import SKETCHES, filled, stream


@pytest.mark.parametrize("fn, nothing, _", NAMED)
def test_no_input_gives_the_empty_answer(fn, nothing, _):
    assert fn.extract_output(fn.create_accumulator()) == nothing
    assert fn.extract_output(fn.merge_accumulators(iter([]))) == nothing


@pytest.mark.lengthy
def test_named_fns_in_a_pipeline():
    def build(p):
        items = source(p, ITEMS)
        return {i: items | str(i) >> beam.CombineGlobally(row[0]) for i, row in enumerate(NAMED)}

    assert list(run_all(build).values()) == [[answer] for _, _, answer in NAMED]


@pytest.mark.parametrize("entry", SKETCHES.values(), ids=SKETCHES)
@pytest.mark.parametrize("sizes", [(0, 3), (0, 900), (20, 20), (900, 3), (3, 900), (9000, 900)])
def test_accumulators_merge_without_aliasing(entry, sizes):
    fn, items = bs.SketchFn(entry.make()), stream(sum(sizes))
    left, right = accumulate(fn, items[: sizes[0]]), accumulate(fn, items[sizes[0] :])
    before = pickle.dumps(right)
    merged = fn.merge_accumulators(iter([pickle.loads(pickle.dumps(fn.compact(left))), right]))
    assert len(before) < len(pickle.dumps(fn.extract_output(right.copy()))) + 300
    output = fn.extract_output(merged)
    merged = fn.add_inputs(fn.add_input(merged, 1), stream(900, seed=1))
    assert pickle.dumps(right) == before
    assert output.n == len(items) and fn.extract_output(merged).n == len(items) + 901
    entry.check(output, items)


def test_waiting_items_are_bounded_over_all_accumulators():
    fn = bs.HyperLogLogFn()
    accumulators = [accumulate(fn, range(1000)) for _ in range(600)]
    assert sum(len(each.items) for each in accumulators) < 128 * 1000 + 600 * 33
    assert {fn.extract_output(each) for each in accumulators} == {1000}


def test_merge_sketches_fn_takes_sketches_or_bytes_and_leaves_them_alone():
    fn, one = bs.MergeSketchesFn(), filled(bs.HyperLogLog, [1, 2])
    accumulator = accumulate(
        fn, [one, None, float("nan"), filled(bs.HyperLogLog, [2, 3]).to_bytes()]
    )
    assert fn.extract_output(pickle.loads(pickle.dumps(accumulator))).estimate() == 3
    more = accumulate(fn, [filled(bs.HyperLogLog, [3, 4])])
    assert fn.extract_output(fn.merge_accumulators([accumulator, more])).estimate() == 4
    assert one.estimate() == 2
    assert fn.extract_output(fn.create_accumulator()) is None
    with pytest.raises(TypeError, match="sketch or its bytes, not str"):
        fn.extract_output(accumulate(fn, ["a"]))


def test_bad_parameters_fail_before_the_pipeline_runs():
    for make in [
        lambda: bs.SketchFn(filled(bs.KLL, [1])),
        lambda: bs.KLLFn(quantiles=[50]),
        lambda: bs.KLLFn(quantiles=0.5),
        lambda: bs.MisraGriesFn(top=9, capacity=8),
    ]:
        with pytest.raises(ValueError):
            make()


FEW = st.one_of(
    st.lists(each, min_size=1, max_size=40)
    for each in (
        st.floats(),
        st.integers(-5, 5),
        st.integers(),
        st.floats(-2, 2) | st.integers(0, 2),
    )
)


@settings(max_examples=200)
@given(FEW, st.lists(st.floats(0, 1) | st.sampled_from([0.07, 0.2, 0.28, 0.55]), max_size=4))
@pytest.mark.filterwarnings("ignore:the quantile")
def test_a_few_items_get_the_answer_that_a_sketch_would_give(items, shares):
    items = [each for each in items if not isinstance(each, int) or abs(each) < 2**63]
    quantiles = (fn(shares) for fn in (bs.KLLFn, bs.GreenwaldKhannaFn, bs.DDSketchFn))
    for fn in *quantiles, bs.HyperLogLogFn(), bs.FlajoletMartinFn(), bs.ThetaFn():
        sketched = fn.extract_output(fn.add_inputs(fn.create_accumulator(), items))
        assert repr(fn.extract_output(accumulate(fn, items))) == repr(sketched)
