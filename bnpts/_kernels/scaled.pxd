# What other kernels use of cython_ext/scaled.pyx. It is documented there.

from libc.stdint cimport int16_t, int32_t, int64_t
from numpy.random cimport bitgen_t

from bnpts._kernels.parts cimport Arrays, Potentials
from simd cimport Carry, Cursor, Moves, Runs, Stages, Tally


cdef enum Task:
    SCORE, SAMPLE, SMOOTH, BEST


cdef class Pass(Arrays):
    cdef Moves chain  # the initial weights and the transition matrix
    cdef Stages stage_line  # the durations; a Markov chain has no stages
    cdef Carry carry  # what the forward pass carries from one block of rows to the next
    cdef Cursor cursor  # what a backward draw carries from one stretch of rows to the one before
    cdef double *work
    cdef double *storage  # the memory that all of the above point into
    cdef int64_t *stages_used  # for each state, one past the last stage that it can reach
    cdef double *block  # room for `block_rows` of log-potentials
    cdef int64_t block_rows
    cdef double *messages
    cdef double *exits  # the second array of messages, where there are stages
    cdef Task task
    cdef bitgen_t *bit_source
    cdef Runs segments  # where a drawn path, or the best one, is written
    cdef Tally tally  # where expected counts are added

    cdef int allocate(self, Py_ssize_t n, Py_ssize_t stages) except -1
    cdef void set_chain(
        self, const double *initial, const double *transitions, Py_ssize_t n_all, const int32_t *states, Py_ssize_t n,
        Py_ssize_t stages,
    ) noexcept nogil
    cdef void set_bands(self, const double *bands) noexcept nogil
    cdef void set_cascade(self, const int64_t *r, const double *stay) noexcept nogil
    cdef int use_room(self, double[:, ::1] block, double[:, :, ::1] messages) except -1
    cdef Potentials potentials_for(self, fill, block)
    cdef bint run(self, Task task, fill, const int64_t[::1] offsets, block, messages, double[::1] totals) except -1
    cdef bint run_sequences(
        self, Potentials potentials, const int64_t *offsets, Py_ssize_t n_sequences, double *totals
    ) except -1 nogil
    cdef bint forward(self, const double *log_potentials, int64_t place, int64_t count, bint is_opening) noexcept nogil
    cdef bint backward(self, int64_t rows_before, int64_t count) noexcept nogil
    cdef bint sample_backward(self, int64_t first, int64_t count) noexcept nogil
    cdef int16_t *back_pointers(self, int64_t t) noexcept nogil
    cdef void follow_back_pointers(self, int64_t count) noexcept nogil
    cdef void put_in_order(self, int64_t first_segment) noexcept nogil
