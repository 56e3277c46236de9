"""`make breaks`: spoils each estimator and merge in a copy of the tree, and expects a failure.

Each break names the tests that should notice, as `file: words for -k`. That only saves time.
"""

import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAWS, DISTINCT = "sketches/test_laws.py: split and ", "sketches/test_distinct.py: "
COUNTERS, QUANTILES = "sketches/test_counters.py: ", "sketches/test_quantiles.py: "
FREQUENT, SAMPLES = "sketches/test_misra_gries.py: ", "sketches/test_reservoir.py: "
BLOOM, BIGQUERY = "sketches/test_bloom.py: ", "sketches/exchange/test_bigquery.py: "
MOMENTS, ITEMSETS = "transforms/test_moments.py: ", "itemsets/test_itemsets.py: bundles"
TRANSFORMS = "transforms/test_aggregations.py: "
GROUPS = "transforms/test_group_by.py: agrees"
HEAVY = "transforms/test_heavy_groups.py: same_bytes"
DDSKETCH, THETA = "sketches/test_ddsketch.py: ", "sketches/test_theta.py: "
PRIORITY = "sketches/test_priority_sample.py: "
FAILURES = "io/test_write_failures.py: "
DAMAGE = "io/test_parquet_damage.py: "
MEMBERSHIP = "transforms/test_membership.py: part_merges"

# module: [(code, what it becomes, tests)]
BREAKS = {
    "sketches/summary": [("self._n_plus(other.n)", "max(self._n, other.n)", LAWS + "Hyper")],
    "sketches/store": [("self.add(other.form.as_items(other.sparse))", "pass", LAWS + "Hyper")],
    "sketches/distinct/bounds": [
        ("_WIDENING = 1.08", "_WIDENING = 0.8", DISTINCT + "rate or smallest")
    ],
    "sketches/distinct/cells": [
        ("float(len(tokens))", "1.01 * len(tokens)", DISTINCT + "exact"),
        (
            "self.UNION.reduce(other.reshape(-1, self.size))",
            "other[: self.size]",
            DISTINCT + "lower",
        ),
    ],
    "sketches/distinct/registers": [
        ("return alpha * size", "return 1.03 * alpha * size", DISTINCT + "Hyper and bump"),
    ],
    "sketches/distinct/hyperloglog": [
        ("UNION = np.maximum", "UNION = np.bitwise_or", LAWS + "Hyper"),
    ],
    "sketches/distinct/flajolet_martin": [
        ("return size * _solve", "return 1.02 * size * _solve", DISTINCT + "Flajolet and bump"),
        ("np.median(powers", "np.mean(powers", DISTINCT + "textbook"),
        ("UNION = np.bitwise_or", "UNION = np.maximum", LAWS + "Flajolet"),
    ],
    "sketches/distinct/bigquery_hll": [
        ("return -cells * math", "return -1.01 * cells * math", BIGQUERY),
        ("return registers.estimate", "return 1.03 * registers.estimate", BIGQUERY),
        ("self._store.merge(other._store)", "pass", LAWS + "BigQuery"),
    ],
    "sketches/distinct/bigquery_cells": [
        ("np.maximum(table, other", "np.minimum(table, other", BIGQUERY)
    ],
    "sketches/frequency/misra_gries": [
        ("self._error += cut", "self._error += cut // 2", FREQUENT),
        ("return self._lower(seen),", "return self._lower(seen) + 1,", FREQUENT),
        ("ROUNDING = 2.0**-51", "ROUNDING = 0.0", FREQUENT + "rounding and 5-"),
        ("self._error += other._error", "pass", FREQUENT),
        ("other._counters, other._seen,", "other._counters, None,", FREQUENT),
    ],
    "sketches/frequency/counters": [
        ("float(np.median(np.square", "float(np.max(np.square", COUNTERS + "ams and 1-"),
        ("[len(by_row) // 2]", "[0]", COUNTERS + "count_sketch"),
        ("int(self._combine_rows((left", "int(np.sum((left", COUNTERS + "bounds"),
    ],
    "sketches/frequency/counter_rows": [
        ("np.ndarray.__iadd__", "np.ndarray.__ior__", LAWS + "CountMin"),
        ("(sparse.counts, new.counts)", "(sparse.counts, new.counts**0)", LAWS + "AMS"),
    ],
    "sketches/frequency/count_min": [
        ("by_row.min(axis=0)", "by_row.max(axis=0)", COUNTERS + "count_min"),
        ("self._epsilon * self._n", "self._epsilon * self._n / 8", COUNTERS + "count_min"),
    ],
    "sketches/frequency/count_sketch": [
        ("_SIGNED = True", "_SIGNED = False", COUNTERS + "count_sketch"),
        ("math.sqrt(most))", "math.sqrt(most) / 8)", COUNTERS + "count_sketch"),
    ],
    "sketches/frequency/ams": [
        ("return self._second_moment()", "return 1.02 * self._second_moment()", COUNTERS + "ams"),
        ("else self._epsilon", "else self._epsilon / 8", COUNTERS + "ams"),
    ],
    "sketches/membership/bloom": [
        (
            "return self._fill() ** self._store.form.hashes",
            "return self._fill() ** (self._store.form.hashes + 1)",
            BLOOM,
        ),
        ("tokens, self._store.form.hashes)", "tokens, 2)", BLOOM),
        ("table |= other", "table ^= other", LAWS + "Bloom"),
    ],
    "sketches/quantiles/base": [
        ("searchsorted(shares), mode", 'searchsorted(shares, "right"), mode', QUANTILES + "numpy"),
        ("bisect_right if closed else bisect_left", "bisect_left", QUANTILES + "numpy"),
        ("least <= low and high <= greatest", "least <= low", LAWS + "KLL"),
    ],
    "sketches/quantiles/kll": [
        ("budget, randomness.coins())", "budget, 0)", QUANTILES + "kll"),
        (" + randomness.generator.integers(run, size=runs)", "", QUANTILES + "unbiased"),
        ("self._variance += added", "pass", QUANTILES + "kll"),
        ("self._variance += variance", "pass", "kernels/test_many_keys.py: klls"),
        ("self._variance += runs * ((run << level) / 2) ** 2", "pass", QUANTILES + "kll"),
        ("self._variance += other._variance", "pass", QUANTILES + "merged_error"),
        ("levels = other._levels", "levels = other._levels[:-1]", LAWS + "KLL"),
    ],
    "sketches/quantiles/greenwald_khanna": [
        (
            "self._entries.gaps() // 2, 0",
            "self._entries.gaps() * 0, 0",
            QUANTILES + "chain or tree",
        ),
        ("+ 1) // 2 / (n or 1)", "+ 1) // 4 / (n or 1)", QUANTILES + "chain or tree"),
        ("[passed - present]", "[passed]", QUANTILES + "chain or tree"),
    ],
    "sketches/sampling/reservoir": [
        ("/ (count or 1)", "/ (count or 1) / 4", SAMPLES + "fraction"),
        ("_draw(random, n, self._n,", "_draw(random, offered, self._n,", SAMPLES + "equally"),
        ("random.choice(offered, drawn, replace=False)", "np.arange(drawn)", SAMPLES + "equally"),
    ],
    "sketches/quantiles/ddsketch": [
        ("lower[keys == self._keys[0]] = self._ends[0]", "pass", DDSKETCH + "cap"),
        ("counts[excess] += counts[:excess].sum()", "pass", DDSKETCH + "cap"),
        (
            "self._include(other._keys, other._counts)",
            "self._include(other._keys, other._counts**0)",
            LAWS + "DDSketch",
        ),
        (
            "np.bincount(places, weights, size)",
            "np.bincount(places, None, size)",
            DDSKETCH + "real",
        ),
    ],
    "sketches/quantiles/buckets": [
        ("2 * near * far / (near + far)", "near", DDSKETCH + "million"),
        ('Decimal("0.999999")', 'Decimal("1.1")', DDSKETCH + "million or ends"),
    ],
    "sketches/distinct/theta": [
        ("min(len(self._hashes) /", "min(1.03 * len(self._hashes) /", THETA + "unbiased"),
        ("self._limit = min(self._limit, other._limit)", "pass", THETA + "lower_limit"),
        (
            "own = kernels.keep_below(self._hashes, limit)",
            "own = self._hashes",
            THETA + "lower_limit",
        ),
    ],
    "sketches/count_bounds": [
        ("edge(count + 1, 2 *", "edge(max(count, 1), 2 *", THETA + "count_bounds"),
        ("<= z * z:", "<= z:", THETA + "count_bounds"),
    ],
    "sketches/sampling/priority": [
        ("max(self._threshold, other._threshold)", "self._threshold", PRIORITY + "merges"),
        ("priorities[rows[dropped]].max(initial=self._threshold)", "cut", PRIORITY + "unbiased"),
        ("weights / self._draw(batch)", "1 / self._draw(batch)", PRIORITY + "unbiased"),
    ],
    "sketches/sampling/rows": [
        ("len(hashes), self.id_seed,", "len(hashes), 0,", "transforms/test_samples.py: however"),
    ],
    "sketches/union": [
        ("self._include(other.merged)", "pass", "test_combiners.py: merge_sketches")
    ],
    "kernels/levels": [("level[odd + coin :: 2]", "level[odd::2]", "kernels/test_twins.py: level")],
    "kernels/tallies": [
        ("item(-capacity - 1)", "item(-capacity)", "kernels/test_twins.py: tallies")
    ],
    "combiners/quantiles": [
        ("range(1, count + 1)", "range(2, count + 2)", "test_combiners.py: few")
    ],
    "combiners/base": [
        ("for item in other.items:", "for item in other.items[1:]:", "test_combiners.py: aliasing"),
        ("if other.summary is not None:", "if False:", "test_combiners.py: aliasing"),
    ],
    "io/matching": [
        ('if "*" not in step and step in names:', "if False:", "io/test_stores.py: patterns_match")
    ],
    "io/remote": [("if self._size_now != self.size:", "if False:", "io/test_stores.py: has_grown")],
    "engine/shuffle/in_state": [
        ("stale.clear()", "pass", "engine/test_stream_state.py: stays_level"),
        ("if number == newest]", "]", "engine/test_stream_state.py: stays_level"),
        (
            "size = max(size, _LEAST_BYTES_TO_MERGE)",
            "size = 0",
            "engine/test_stream_state.py: small",
        ),
    ],
    "engine/shuffle/key_state": [
        (
            "a if b is None else each.combine(a, b)",
            "a or b",
            TRANSFORMS + "two_proc or cannot_group or every_way",
        ),
        ("reduce(self.add_input, filter(None, accumulators),", "reduce(max, [],", TRANSFORMS),
    ],
    "engine/state/held_rows": [
        ("self.aggregate.combine(self._accumulators.get(group), other)", "other", GROUPS),
        ("rows, done - 1))", "rows, 0))", GROUPS),
        ("[order.item(place)]", "[min(self._accumulators)]", GROUPS),
        ("WaitingRows()).chunks[::-1]", "WaitingRows()).chunks[:0:-1]", HEAVY),
    ],
    "engine/state/partial": [
        ("values()) == 1)", "values()) >= 1)", "transforms/test_group_by.py: several_types")
    ],
    "engine/shuffle/merging": [
        ("for way in range(_SPLIT)", "for way in range(1, _SPLIT)", "engine/test_bundles.py: slice")
    ],
    "engine/aggregates/totals": [
        (
            "cells[:, 0] >> 63).all()",
            "cells[:, 1]).all()",
            "transforms/test_group_by.py: every_digit",
        )
    ],
    "io/pruning": [
        ("return values and values + nulls", "return values", "io/test_where.py: lose_no_row"),
        (
            "if values and pa.types.is_floating(known.type)",
            "if False",
            "io/test_where.py: lose_no_row",
        ),
    ],
    "io/typed/parquet_pages": [
        ("page.cut(self._to_skip)[1], 0", "page, 0", "io/test_where.py: pages_are")
    ],
    "io/writing/swaps": [
        ("self.old if self.state == REMOVING else self.new", "self.old", FAILURES)
    ],
    "io/writing/names": [('quote(text, safe="")', "quote(text)", "io/test_write_tables.py: ")],
    "io/writing/commit": [
        ("superseded.add(name)", "pass", FAILURES),
        ("if is_in_the_way or _is_old(swap.written_at):", "if True:", FAILURES),
    ],
    "engine/state/slots": [("if len(left) == len(groups):", "if True:", HEAVY)],
    "engine/state/key_table": [
        ("codes <<= width", "codes <<= 1", "transforms/test_heavy_groups.py: every_way"),
    ],
    "engine/shuffle/by_slide": [
        (", slide[-1] // overlap}", "}", "transforms/test_window_into.py: sliding")
    ],
    "engine/input/buckets": [
        ("np.minimum(on_the_wall - old, changed)", "starts", "transforms/test_buckets.py: zoneinfo")
    ],
    "engine/aggregates/mean": [("accumulator[1] + other[1]", "other[1]", GROUPS)],
    "sketches/distinct/in_bulk": [
        (
            "counts <= most",
            "counts >= 0",
            "transforms/test_group_by.py: light_or_heavy",
        )
    ],
    "sketches/quantiles/in_bulk": [
        ("np.ceil(shares * totals)\n", "np.ceil(shares * totals) - 2\n", GROUPS),
        ("before + wanted) - 1", 'before + wanted - 1, "left") - 1', GROUPS),
    ],
    "sketches/frequency/in_bulk": [("-counts, owners", "counts, owners", GROUPS)],
    "sketches/sampling/in_bulk": [
        ("randomness.generator.permutation", "np.arange", "transforms/test_group_by.py: uniform"),
        ("(1 if rows.weights is None else rows.weights)", "1", "transforms/test_samples.py: light"),
    ],
    "transforms/membership/filter_parts": [
        ("merged.bloom.merge(part.bloom)", "pass", MEMBERSHIP),
        ("merged.add(tokens)", "pass", MEMBERSHIP),
    ],
    "transforms/moments": [
        ("return n * mean,", "return 1.1 * n * mean,", MOMENTS),
        ("return sum(counts)", "return next(iter(counts), 0)", MOMENTS),
    ],
    "itemsets/counts": [
        ("self.values += other.values", "pass", ITEMSETS),
        ("self.add(other.places, other.values)", "pass", ITEMSETS),
        ("self.add(*own)", "pass", "itemsets/test_counts.py: merge"),
    ],
    "itemsets/passes": [("self.baskets += other.baskets", "pass", ITEMSETS)],
    "profile/summary": [("mine.merge(theirs)", "pass", "cli/test_stored.py: halves")],
    "io/typed/parquet_footer": [
        (
            "{path[0]: leaf for leaf, path in enumerate(self.paths) if len(path) == 1}",
            "{each.path: leaf for leaf, each in enumerate(self.leaves)}",
            DAMAGE + "dotted",
        ),
        ("if total not in (rows, 0):", "if False:", DAMAGE + "counts_of_rows"),
        (
            "page_checksum_verification=True",
            "page_checksum_verification=False",
            DAMAGE + "checksums",
        ),
    ],
}


def source(root, module):
    return root / "beam_sketches" / f"{module}.py"


def caught(module, code, broken, tests):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder) / "tree"
        for part in "beam_sketches", "tests", "tools":
            shutil.copytree(ROOT / part, root / part)
        shutil.copy(ROOT / "pyproject.toml", root)
        (root.parent / "shared").symlink_to(ROOT.parent / "shared")
        path = source(root, module)
        path.write_text(path.read_text().replace(code, broken))
        file, words = tests.split(": ")
        command = [sys.executable, "-m", "pytest", "-qx", f"tests/{file}", "-k", words]
        command += ["-m", "lengthy or not slow"]
        failed = subprocess.run(command, cwd=root, capture_output=True).returncode == 1
    print("caught  " if failed else "SURVIVED", f"{module}: {code} -> {broken}", flush=True)
    return failed


if __name__ == "__main__":
    chosen = [(module, *each) for module in sys.argv[1:] or BREAKS for each in BREAKS[module]]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda each: caught(*each), chosen))
    print(f"{sum(results)} of {len(results)} caught")
    sys.exit(not all(results))
