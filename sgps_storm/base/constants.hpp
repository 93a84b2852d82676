// The constants that both the kernels and Python use. Python reads them from _constants.pyx.
#pragma once

#include <cstdint>

namespace sgps {

// No state, row, letter or expression.
constexpr uint32_t NONE = UINT32_MAX;

// The most states that a model can have, which are numbered in 32 bits.
constexpr uint32_t MAX_STATES = NONE - 15;

// The first states of a product with an automaton are absorbing: 0 rejects, and 1 accepts.
constexpr uint32_t SINKS = 2;

// What one step of erasure can add to the relative error of a value: its own roundings and those in its weights,
// on both sides of a quotient. A change of one row by a factor near 1 changes no value by more than twice as much
// (O'Cinneide, 1993), so these add up and are never amplified.
constexpr double STEP_ERROR = 0x1p-50;

// How far the probabilities of a row may sum from 1. It is PRISM's tolerance, and admits files with five digits.
constexpr double ROW_SUM_TOLERANCE = 1.000001e-5;

// A row of doubles whose sum is this close to 1 is as good as dividing by that sum could make it.
constexpr double ROW_SUM_ROUNDING = 1e-14;

}  // namespace sgps
