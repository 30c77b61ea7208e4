"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("cython_ext")
CHECKED = bool(os.environ.get("BNPTS_BOUNDS_CHECKS"))
GENERATED = "build/checked" if CHECKED else "build/generated"
SHARED = "bnpts._kernels._shared"  # Cython's memory views, which would otherwise be compiled into every module
FLAGS = ["-O2", "-g0"]
X86 = sysconfig.get_platform().endswith("x86_64")
INSTRUCTION_SETS = {"portable": []}
if X86:
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]


class BuildKernels(build_ext):
    """Compiles the vector code once for each instruction set, and links all of them into the dispatcher."""

    def build_extensions(self):
        self.extensions.sort(key=lambda extension: not extension.name.endswith(".dispatch"))  # the slowest goes first
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def build_extension(self, extension):
        if extension.name.endswith(".dispatch"):
            with ThreadPoolExecutor() as pool:
                extension.extra_objects += pool.map(partial(self.compile_table, extension), INSTRUCTION_SETS)
        super().build_extension(extension)

    def compile_table(self, extension, name):
        return self.compiler.compile(
            [str(SOURCES / "simd/table.c")],
            output_dir=os.path.join(self.build_temp, name),
            macros=[("TABLE", f"bnpts_{name}")],
            include_dirs=extension.include_dirs,
            extra_postargs=["-O3", "-g0", "-std=gnu11", "-ffp-contract=fast", *INSTRUCTION_SETS[name]],
        )[0]


def kernel(source):
    return Extension(
        f"bnpts._kernels.{source.stem}",
        [str(source), *([str(SOURCES / "simd/dispatch.c")] if source.stem == "dispatch" else [])],
        depends=[str(path) for path in SOURCES.glob("simd/*" if source.stem == "dispatch" else "simd/kernels.h")],
        include_dirs=[str(SOURCES), np.get_include()],
        library_dirs=[str(Path(np.__file__).parent / "random/lib"), str(Path(np.get_include()).parent / "lib")],
        libraries=["npyrandom", "npymath", "m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"), *([("BNPTS_X86", "1")] if X86 else [])],
        extra_compile_args=FLAGS,
    )


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            *map(kernel, sorted(SOURCES.glob("*.pyx"))),
            Extension(SHARED, [f"{GENERATED}/_shared.c"], extra_compile_args=FLAGS),
        ],
        build_dir=GENERATED,
        shared_utility_qualified_name=SHARED,
        include_path=[".", str(SOURCES)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
