// The equations of one strongly connected component, and the errors of their solution.
#pragma once

#include <cassert>

#include "sgps_storm/base/views.hpp"
#include "sgps_storm/base/numbers.hpp"

namespace sgps {

// States are numbered from 0, and there are no self-loops. For a right-hand side b, the values solve
//     (exits[i] + sum of w) x[i] = b[i] + sum of w x[j]      over the edges (i, w, j).
// The left side is 1 minus the self-loop, but found without subtraction.
template <class T>
struct System {
    Array<uint64_t> offsets = Array<uint64_t>(1);
    Array<uint32_t> targets;
    Array<T> weights;
    Array<T> exits;  // The weight of the edges that leave the component

    size_t size() const { return exits.size(); }
    size_t first_edge(size_t state) const { return offsets[state]; }
    uint32_t target(size_t edge) const { return targets[edge]; }
    size_t length(size_t state) const { return offsets[state + 1] - offsets[state]; }
    void clear() {
        offsets.resize(1);
        targets.clear();
        weights.clear();
        exits.clear();
    }
    // The weights of a row begin here and end where those of the next row begin.
    const T* weights_of(size_t state) const { return weights.data() + offsets[state]; }
    void add(uint32_t target, const T& weight) {
        targets.push_back(target);
        weights.push_back(weight);
    }
    void end_row(const T& exit) {
        offsets.push_back(targets.size());
        exits.push_back(exit);
    }
};

// Right-hand sides, each of which a solver overwrites with its solution.
template <class T>
using Sides = std::vector<Array<T>>;

// Whether a system has the form that is described above. For assertions.
template <class T>
bool is_well_formed(const System<T>& system) {
    if (system.offsets.size() != system.size() + 1 || system.offsets.back() != system.weights.size()) return false;
    for (size_t state = 0; state < system.size(); ++state)
        for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
            if (system.targets[edge] >= system.size() || system.targets[edge] == state) return false;
    return true;
}

inline bool is_zero(const double* side, size_t count) {
    return std::all_of(side, side + count, [](double entry) { return entry == 0; });
}

// The error of a component that no method has solved.
constexpr double UNSOLVED = std::numeric_limits<double>::infinity();

// The sum of two bounds on errors, rounded up.
inline float widened(float error, float more) {
    float sum = error + more;
    uint32_t bits;
    std::memcpy(&bits, &sum, sizeof bits);
    bits += sum < float(UNSOLVED);
    std::memcpy(&sum, &bits, sizeof bits);
    return sum;
}

}  // namespace sgps
