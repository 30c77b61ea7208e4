"""Chooses the instruction set that the kernels run on, and holds the helpers that their wrappers share."""

import os

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer


cdef extern from "simd/kernels.h":
    const Kernels *bnpts_kernels(const char *name)


cdef const Kernels *table
cdef str table_name


def available():
    """Return the names of the instruction sets that this processor runs, fastest first."""
    return [name for name in ("avx512", "avx2", "portable") if bnpts_kernels(name.encode()) != NULL]


def use(str name):
    """Run every kernel on the named instruction set from now on."""
    global table, table_name
    if name not in available():
        raise ValueError(f"BNPTS_KERNELS={name} cannot run here; unset it, or choose from {', '.join(available())}")
    table, table_name = bnpts_kernels(name.encode()), name


def in_use():
    """Return the name of the instruction set that the kernels run on."""
    return table_name


cdef const Kernels *active() noexcept nogil:
    """Return the table of C functions for the instruction set in use."""
    return table


cdef bitgen_t *bit_generator(object rng) except NULL:
    """Return a NumPy generator's C state. No two threads share a generator, so its lock is not taken."""
    return <bitgen_t *> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cpdef object aligned(Py_ssize_t rows, Py_ssize_t width, double fill):
    """Return an array of shape (rows, width) that is full of `fill` and starts on a 64-byte cache line.

    Zeros take no memory until they are written.
    """
    oversized = np.zeros(rows * width + 8)
    cdef double[::1] view = oversized
    cdef Py_ssize_t misalignment = (-<size_t> &view[0] % 64) // 8
    array = oversized[misalignment : misalignment + rows * width].reshape(rows, width)
    if fill != 0:
        array.fill(fill)
    return array


use(os.environ.get("BNPTS_KERNELS") or available()[0])
