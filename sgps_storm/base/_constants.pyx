"""The constants of constants.hpp, which says what each means."""

from libc.stdint cimport uint32_t


cdef extern from "sgps_storm/base/constants.hpp":
    const uint32_t _NONE "sgps::NONE"
    const uint32_t _MAX_STATES "sgps::MAX_STATES"
    const uint32_t _SINKS "sgps::SINKS"
    const double _STEP_ERROR "sgps::STEP_ERROR"
    const double _ROW_SUM_TOLERANCE "sgps::ROW_SUM_TOLERANCE"
    const double _ROW_SUM_ROUNDING "sgps::ROW_SUM_ROUNDING"


NONE = _NONE
MAX_STATES = _MAX_STATES
SINKS = _SINKS
STEP_ERROR = _STEP_ERROR
ROW_SUM_TOLERANCE = _ROW_SUM_TOLERANCE
ROW_SUM_ROUNDING = _ROW_SUM_ROUNDING
