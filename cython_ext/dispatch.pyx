"""Chooses the instruction set that the kernels run on, and holds what their wrappers share."""

import os

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer


cdef extern from "simd/kernels.h":
    const Kernels *bnpts_kernels(const char *name)


cdef const Kernels *table
cdef str table_name


def available():
    """The instruction sets that this processor runs, fastest first."""
    return [name for name in ("avx512", "avx2", "portable") if bnpts_kernels(name.encode()) != NULL]


def use(str name):
    global table, table_name
    if name not in available():
        raise ValueError(f"BNPTS_KERNELS={name} cannot run here; unset it, or choose from {', '.join(available())}")
    table, table_name = bnpts_kernels(name.encode()), name


def in_use():
    return table_name


cdef const Kernels *active() noexcept nogil:
    return table


cdef bitgen_t *bit_generator(object rng) except NULL:
    """A generator's C state. No two threads share a generator, so its lock is not taken."""
    return <bitgen_t *> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cpdef object aligned(Py_ssize_t rows, Py_ssize_t width, double fill):
    """A rows × width array that starts on a cache line. Zeros take no memory until they are written."""
    spare = np.zeros(rows * width + 8)
    cdef double[::1] view = spare
    cdef Py_ssize_t skip = (-<size_t> &view[0] % 64) // 8
    array = spare[skip : skip + rows * width].reshape(rows, width)
    if fill != 0:
        array.fill(fill)
    return array


use(os.environ.get("BNPTS_KERNELS") or available()[0])
