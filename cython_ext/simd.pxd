from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t


cdef extern from "simd/kernels.h" nogil:
    ctypedef struct Gaussians:
        int64_t states, width, inputs, columns
        int diagonal
        const double *centre
        const double *whitening
        const double *shift
        const double *jitter
        const double *constant
        const double *dof

    int64_t density_room(const Gaussians *)

    ctypedef struct Moves:
        int64_t states, width
        const double *initial
        const double *outgoing
        const double *incoming

    enum: STAY, ADVANCE, ENTER, LEAVE, BANDS

    ctypedef struct Stages:
        int64_t stages
        const double *bands
        const double *least_enter
        const int64_t *used
        const int64_t *deepest
        const double *cascade

    ctypedef struct Carry:
        double *arriving
        double *inside
        double *present
        double norm, log_scale, log_total

    ctypedef struct Cursor:
        int64_t state
        double level, whole
        double *onward

    ctypedef struct Links:
        int64_t stages
        const int64_t *first
        const int64_t *source
        const double *log_weight
        const double *sign

    ctypedef struct Tables:
        int64_t window, lengths
        int complete
        const double *log_pmf
        const double *log_survival
        const double *margin
        const int32_t *columns

    enum: PASSED, TOO_NARROW, WALK_DOUBLES, TILE_ROWS

    ctypedef struct LogPass:
        int64_t rows, first, last
        int maximum, reversed
        double *potentials
        double *ends
        double *starts
        double *present
        const uint8_t *open
        double log_total

    ctypedef struct Runs:
        int64_t count, origin
        int64_t *starts
        int32_t *states

    ctypedef struct Tally:
        const uint8_t *counted
        double *changes
        double *moves
        double *whole
        double *censored

    ctypedef struct Nest:
        int64_t states, substates, stride
        const Moves *moves
        const Moves *logs
        const double *plain

    ctypedef struct Kernels:
        void (*gaussian_densities)(const Gaussians *, const double *, int64_t, double *, double *) noexcept nogil
        void (*run_moments)(
            const double *, int64_t, int64_t, const double *, int, double *, double *) noexcept nogil
        int64_t (*weighted_moments)(
            const double *, int64_t, int64_t, const double *, const double *, int64_t, int64_t, double *,
            double *) noexcept nogil
        int (*markov_forward)(const Moves *, const double *, int64_t, double *, int, Carry *) noexcept nogil
        void (*markov_sample)(
            const Moves *, const double *, int64_t, int64_t, Cursor *, bitgen_t *, Runs *, double *) noexcept nogil
        void (*markov_smooth)(const Moves *, double *, int64_t, const Tally *, double *) noexcept nogil
        int (*few_forward)(const Moves *, const double *, int64_t, int64_t, double *, double *, Carry *) noexcept nogil
        void (*few_backward)(const Moves *, int64_t, double *, const double *, double *) noexcept nogil
        int (*markov_best)(const Moves *, const double *, int64_t, int16_t *, Carry *) noexcept nogil
        int (*staged_forward)(
            const Moves *, const Stages *, const double *, int64_t, int, double *, double *, Carry *) noexcept nogil
        int (*staged_sample)(
            const Moves *, const Stages *, const double *, const double *, int64_t, int64_t, const Carry *, Cursor *,
            bitgen_t *, Runs *, double *) noexcept nogil
        int64_t (*linked_forward)(const Moves *, const Moves *, const Links *, LogPass *, double *) noexcept nogil
        int64_t (*tabled_forward)(const Moves *, const Moves *, const Tables *, LogPass *, double *) noexcept nogil
        int64_t (*log_flow)(
            const Moves *, const Tables *, const LogPass *, const Tally *, double *, double *, double *,
            double *) noexcept nogil
        int64_t (*log_trace)(
            const Moves *, const Tables *, const LogPass *, bitgen_t *, Runs *, double *) noexcept nogil
        int64_t (*nested_staged)(const Moves *, const Nest *, const Stages *, LogPass *, double *) noexcept nogil
        int64_t (*nested_tabled)(
            const Moves *, const Moves *, const Nest *, const Tables *, LogPass *, int64_t *, double *) noexcept nogil
        int64_t (*nested_trace)(
            const Moves *, const Nest *, const Tables *, const Stages *, const LogPass *, int64_t, int64_t, bitgen_t *,
            Runs *, double *) noexcept nogil
        void (*nested_flow)(
            const Moves *, const Nest *, const Tables *, const LogPass *, const Tally *, double *, double *, double *,
            double *, double *) noexcept nogil
        void (*nested_substates)(
            const Nest *, const LogPass *, int64_t, int64_t, int64_t, bitgen_t *, int32_t *, double *) noexcept nogil
        void (*nested_predictions)(const Nest *, const LogPass *, int64_t, double *, double *) noexcept nogil
