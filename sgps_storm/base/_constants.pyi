"""The constants of constants.hpp, which says what each means."""

NONE: int
MAX_STATES: int
SINKS: int
STEP_ERROR: float
ROW_SUM_TOLERANCE: float
ROW_SUM_ROUNDING: float
