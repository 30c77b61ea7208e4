"""The compiled forms of a model's parts, which sweeps.pyx can run without the GIL.

A part is made from a family's prior and the previous draw, and is then updated in place. The family's Python methods
call the same part, so each draw is written once. N is the number of states.
"""

import numpy as np

cimport numpy as cnp

from bnpts._kernels.dispatch cimport bit_generator

cnp.import_array()


cdef void *address(object array) noexcept:
    """Return the address of a NumPy array's first entry. This is far quicker than taking a memory view."""
    return cnp.PyArray_DATA(<cnp.ndarray> array)


cdef class Arrays:
    """An object that works through pointers, and keeps alive the arrays that they point into."""

    def __cinit__(self):
        self.kept = []

    cdef const double *hold(self, values, Py_ssize_t size) except NULL:
        """Return a pointer to these values as contiguous doubles, of which there must be `size`."""
        array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
        if cnp.PyArray_SIZE(array) != size:
            raise ValueError(f"expected {size} numbers; got an array of shape {array.shape}")
        self.kept.append(array)
        return <const double *> address(array)

    cdef const double *hold_if_given(self, values, Py_ssize_t size) except? NULL:
        """Do as `hold` does, but return NULL for None."""
        if values is None:
            return NULL
        return self.hold(values, size)

    cdef double *scratch(self, Py_ssize_t size) except NULL:
        """Return room for this many doubles, which start as zeros, on a cache line."""
        cdef cnp.npy_intp length = size + 8
        array = cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, 0)
        self.kept.append(array)
        return <double *> ((<size_t> address(array) + 63) // 64 * 64)


cdef class Potentials(Arrays):
    """Log-potentials that a pass can have computed without the GIL. Several threads may use them at once.

    Called from Python, this is a `fill(first, last, out)`.
    """

    def __cinit__(self):
        self.most_rows = 256  # that a pass asks for at once, so that it reads them from the nearest cache

    cdef int fill(self, int64_t first, int64_t last, double *out) except -1 nogil:
        """Write the log-potentials of the rows from `first` up to `last`, with `width` numbers to a row."""
        return 0

    def __call__(self, int64_t first, int64_t last, double[:, ::1] out):
        if out.shape[0] != last - first or out.shape[1] != self.width:
            raise ValueError("the output does not match these log-potentials")
        if last > first:
            with nogil:
                self.fill(first, last, &out[0, 0])


cdef class Part(Arrays):
    """A prior, with the sufficient statistics of some paths and the present draw of its parameters.

    Attributes
    ----------
    parameters : dict of arrays
        The present draw.
    statistics : array
        In the layout that the family documents.
    """

    def __cinit__(self):
        self.parameters = {}

    cdef void *declare(self, str name, shape, start, dtype=float) except NULL:
        """Add a parameter that begins as a copy of `start`, unless that is None, and return its address."""
        array = self.parameters[name] = np.empty(shape, dtype)
        if start is not None:
            array[...] = start
        return address(array)

    cdef int declare_statistics(self, shape) except -1:
        self.statistics = np.zeros(shape)
        self.sums = <double *> address(self.statistics)
        return 0

    cdef void gather(self, const Segments *paths, bitgen_t *rng) noexcept nogil:
        """Draw what these paths leave unseen under the present parameters, and replace the statistics by theirs."""

    cdef void draw(self, bitgen_t *rng) noexcept nogil:
        """Make a Gibbs update of the parameters, given the statistics."""

    def drawn(self, statistics, rng):
        """Make a Gibbs update given these statistics, and return the parameters."""
        self.statistics[...] = statistics
        self.draw(bit_generator(rng))
        return self.parameters


cdef class TransitionPart(Part):
    """A part whose parameter "rows", of shape (N + 1, N), is the transition matrix and then the initial distribution.

    Its statistics are the transition counts, of the same shape.
    """


cdef class EmissionPart(Part):
    """A part that also holds the data's rows."""

    cdef void prepare(self, const int32_t *states, Py_ssize_t n) noexcept nogil:
        """Make `potentials` those of these n states, under the present parameters."""
