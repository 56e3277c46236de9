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
BLOOM, BIGQUERY = "sketches/test_bloom.py: ", "formats/test_bigquery.py: "
MOMENTS, ITEMSETS = "transforms/test_moments.py: ", "itemsets/test_itemsets.py: bundles"
TRANSFORMS = "transforms/test_aggregations.py: "
MEMBERSHIP = "transforms/test_membership.py: part_merges"

# module: [(code, what it becomes, tests)]
BREAKS = {
    "sketches/summary": [("self._grown_by(other.n)", "max(self._n, other.n)", LAWS + "Hyper")],
    "sketches/token_set": [("self._add_tokens(other._tokens)", "pass", LAWS + "Hyper")],
    "sketches/distinct": [
        ("float(len(self._tokens))", "float(self._n)", DISTINCT + "exact"),
        ("math.exp(1.08 * z", "math.exp(0.8 * z", DISTINCT + "rate or smallest"),
        ("self._UNION.reduce(table.reshape(-1, size))", "table[:size]", DISTINCT + "lower"),
    ],
    "sketches/hyperloglog": [
        ("return alpha * size", "return 1.03 * alpha * size", DISTINCT + "Hyper and bump"),
        ("_UNION = np.maximum", "_UNION = np.bitwise_or", LAWS + "Hyper"),
    ],
    "sketches/flajolet_martin": [
        ("return size * _solve", "return 1.02 * size * _solve", DISTINCT + "Flajolet and bump"),
        ("np.median(powers", "np.mean(powers", DISTINCT + "textbook"),
        ("_UNION = np.bitwise_or", "_UNION = np.maximum", LAWS + "Flajolet"),
    ],
    "sketches/bigquery_hll": [
        ("return -cells * math", "return -1.01 * cells * math", BIGQUERY),
        ("return hyperloglog.estimate", "return 1.03 * hyperloglog.estimate", BIGQUERY),
        ("np.maximum(self._table, other", "np.minimum(self._table, other", BIGQUERY),
        ("self._add_hashes(other._as_hashes())", "pass", LAWS + "BigQuery"),
    ],
    "sketches/misra_gries": [
        ("self._error += cut", "self._error += cut // 2", FREQUENT),
        (
            "return int(self._seen[found].sum())",
            "return int(self._seen[found].sum()) + 1",
            FREQUENT,
        ),
        ("self._error += other._error", "pass", FREQUENT),
        ("other._counters, other._seen,", "other._counters, None,", FREQUENT),
    ],
    "sketches/counters": [
        ("float(np.median(np.square", "float(np.max(np.square", COUNTERS + "ams and 1-"),
        ("[len(by_row) // 2]", "[0]", COUNTERS + "count_sketch"),
        ("int(self._agreed((left", "int(np.sum((left", COUNTERS + "bounds"),
        ("np.ndarray.__iadd__", "np.ndarray.__ior__", LAWS + "CountMin"),
        ("other._tokens, other._counts,", "other._tokens, other._counts**0,", LAWS + "AMS"),
    ],
    "sketches/count_min": [
        ("by_row.min(axis=0)", "by_row.max(axis=0)", COUNTERS + "count_min"),
        ("self._epsilon * self._n", "self._epsilon * self._n / 8", COUNTERS + "count_min"),
    ],
    "sketches/count_sketch": [
        ("_SIGNED = True", "_SIGNED = False", COUNTERS + "count_sketch"),
        ("math.sqrt(most))", "math.sqrt(most) / 8)", COUNTERS + "count_sketch"),
    ],
    "sketches/ams": [
        ("return self._second_moment()", "return 1.02 * self._second_moment()", COUNTERS + "ams"),
        ("else self._epsilon", "else self._epsilon / 8", COUNTERS + "ams"),
    ],
    "sketches/bloom": [
        ("else self._fill() ** self._hashes", "else self._fill() ** (self._hashes + 1)", BLOOM),
        ("has_bits(self._table, tokens, self._hashes", "has_bits(self._table, tokens, 2", BLOOM),
        ("table |= other", "table ^= other", LAWS + "Bloom"),
    ],
    "sketches/quantile_base": [
        ("for q in shares]), mode", 'for q in shares], "right"), mode', QUANTILES + "numpy"),
        ("bisect_right if closed else bisect_left", "bisect_left", QUANTILES + "numpy"),
        ("least <= low and high <= greatest", "least <= low", LAWS + "KLL"),
    ],
    "sketches/kll": [
        ("budget, randomness.coins())", "budget, 0)", QUANTILES + "kll"),
        (" + randomness.generator.integers(run, size=runs)", "", QUANTILES + "unbiased"),
        ("self._variance += added", "pass", QUANTILES + "kll"),
        ("self._variance += runs * (run / 2) ** 2", "pass", QUANTILES + "kll"),
        ("self._variance += other._variance", "pass", QUANTILES + "merged_error"),
        ("levels = other._levels", "levels = other._levels[:-1]", LAWS + "KLL"),
    ],
    "sketches/greenwald_khanna": [
        (
            "self._entries.gaps() // 2, 0",
            "self._entries.gaps() * 0, 0",
            QUANTILES + "chain or tree",
        ),
        ("+ 1) // 2 / (n or 1)", "+ 1) // 4 / (n or 1)", QUANTILES + "chain or tree"),
        ("[passed - present]", "[passed]", QUANTILES + "chain or tree"),
    ],
    "sketches/reservoir": [
        ("/ (count or 1)", "/ (count or 1) / 4", SAMPLES + "fraction"),
        ("_draw(random, n, self._n,", "_draw(random, offered, self._n,", SAMPLES + "equally"),
        ("random.choice(offered, drawn, replace=False)", "np.arange(drawn)", SAMPLES + "equally"),
    ],
    "sketches/union": [
        ("self._include(other.merged)", "pass", "test_combiners.py: merge_sketches")
    ],
    "kernels/levels": [("level[odd + coin :: 2]", "level[odd::2]", "kernels/test_twins.py: level")],
    "kernels/tallies": [("[-capacity - 1]", "[-capacity]", "kernels/test_twins.py: tallies")],
    "combiners": [
        ("for item in other.items:", "for item in other.items[1:]:", "test_combiners.py: aliasing"),
        ("if other.summary is not None:", "if False:", "test_combiners.py: aliasing"),
    ],
    "transforms/aggregate": [
        ("self._fn.merge_accumulators((merged[1], partial[1]))", "merged[1]", TRANSFORMS),
        ("reduce(self.add_input, filter(None, accumulators),", "reduce(max, [],", TRANSFORMS),
    ],
    "transforms/filter_parts": [
        ("merged.bloom.merge(part.bloom)", "pass", MEMBERSHIP),
        ("merged.add(tokens)", "pass", MEMBERSHIP),
    ],
    "transforms/moments": [
        ("return n * mean,", "return 1.1 * n * mean,", MOMENTS),
        ("return sum(counts)", "return next(iter(counts), 0)", MOMENTS),
    ],
    "itemsets/passes": [
        ("self.values += other.values", "pass", ITEMSETS),
        ("self.baskets += other.baskets", "pass", ITEMSETS),
        ("self.add(other.keys, other.values)", "pass", ITEMSETS),
    ],
    "cli/profile_sketch": [("mine.merge(theirs)", "pass", "cli/test_stored.py: halves")],
}


def source(root, module):
    return root / "beam_sketches" / f"{module}.py"


def caught(module, code, broken, tests):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder) / "tree"
        for part in "beam_sketches", "tests":
            shutil.copytree(ROOT / part, root / part)
        shutil.copy(ROOT / "pyproject.toml", root)
        (root.parent / "shared").symlink_to(ROOT.parent / "shared")
        path = source(root, module)
        path.write_text(path.read_text().replace(code, broken))
        file, words = tests.split(": ")
        command = [sys.executable, "-m", "pytest", "-qx", f"tests/{file}", "-k", words]
        failed = subprocess.run(command, cwd=root, capture_output=True).returncode == 1
    print("caught  " if failed else "SURVIVED", f"{module}: {code} -> {broken}", flush=True)
    return failed


if __name__ == "__main__":
    chosen = [(module, *each) for module in sys.argv[1:] or BREAKS for each in BREAKS[module]]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda each: caught(*each), chosen))
    print(f"{sum(results)} of {len(results)} caught")
    sys.exit(not all(results))
