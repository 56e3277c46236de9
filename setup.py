"""Builds the kernels. The extension is optional: without a compiler the NumPy twin runs."""

import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

extensions = cythonize(
    Extension(
        "beam_sketches.kernels._compiled",
        ["beam_sketches/kernels/_compiled.pyx"],
        extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g0"],
    ),
    build_dir="build",
)
for extension in extensions:
    extension.optional = True  # cythonize does not carry this flag over

setup(ext_modules=extensions)
