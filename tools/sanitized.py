"""`make test-sanitized`: the tests that lean on the kernels, under AddressSanitizer and UBSan.

It builds with GCC in a copy of the tree, so the checkout's own kernels are left alone. Arguments go
to pytest, in place of the list of tests.
"""

import os
import shutil
import subprocess
import sys

from tools.versions import ROOT, copy_source

TREE = ROOT / "build" / "sanitized" / "tree"
TESTS = [
    "tests/kernels",
    "tests/sketches/test_identity.py",
    "tests/sketches/test_laws.py",
    "tests/sketches/exchange/test_fuzz.py",
    "tests/test_stored_state.py",
    "tests/io/test_baskets.py",
    "tests/io/test_parquet_pages.py",
    "tests/io/test_text_slips.py",
]
SANITIZE = "-fsanitize=address,undefined -fno-sanitize-recover=all"


def build():
    shutil.rmtree(TREE.parent, ignore_errors=True)
    copy_source(TREE)
    (TREE.parent / "shared").symlink_to(ROOT.parent / "shared")
    env = {**os.environ, "CC": "gcc", "LDFLAGS": SANITIZE}
    env["BEAM_SKETCHES_CFLAGS"] = f"{SANITIZE} -O1 -g1"  # quick to build, with line numbers
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=TREE, env=env, check=True)


def library(name):
    return subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()


def run_tests(arguments):
    env = {
        **os.environ,
        # Python itself is not instrumented. ASan must see libstdc++ early to pass on exceptions.
        "LD_PRELOAD": f"{library('libasan.so')} {library('libstdc++.so')}",
        # Python frees little at exit, and some tests ask for more memory than there is.
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",
        "UBSAN_OPTIONS": "print_stacktrace=1",
        # Pools would hide the ends of the blocks in them.
        "PYTHONMALLOC": "malloc",
        "ARROW_DEFAULT_MEMORY_POOL": "system",
        "BEAM_SKETCHES_BACKEND": "compiled",  # so that a failed build cannot pass on the twins
        "PYTHONPATH": str(TREE),
    }
    # With pytest's usual capture, a sanitizer's report would be lost as the process ends.
    pytest = [sys.executable, "-m", "pytest", "-q", "--capture=sys", "-m", "lengthy or not slow"]
    return subprocess.run([*pytest, *arguments], cwd=TREE, env=env).returncode


if __name__ == "__main__":
    build()
    sys.exit(run_tests(sys.argv[1:] or TESTS))
