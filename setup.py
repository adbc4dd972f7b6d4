"""Builds the compiled core. It is optional: without a compiler, imrestore runs on NumPy alone."""

from pathlib import Path

from setuptools import Extension, find_packages, setup

SOURCES = Path("imrestore/kernels/c")

core = Extension(
    "imrestore.kernels._core",
    sources=sorted(map(str, SOURCES.glob("*.c"))),
    depends=sorted(map(str, SOURCES.glob("*.h"))),
    # These two math flags let square roots and selects vectorise, and change no result.
    extra_compile_args=[
        *("-O3", "-fno-math-errno", "-fno-trapping-math"),
        *("-fopenmp-simd", "-pthread", "-fvisibility=hidden", "-fno-wrapv"),
        "-g0",  # debugging data would make the build half as long again
    ],
    extra_link_args=["-pthread"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    optional=True,
)

setup(
    packages=[*find_packages(include=["imrestore*"]), "imrestore.configs"],
    package_dir={"imrestore.configs": "configs"},
    ext_modules=[core],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
