// Gauss-Seidel iteration with lower and upper bounds on the values, for components that mix quickly.
// It is akin to sound value iteration (Quatmann and Katoen, 2018).
//
// With M the Gauss-Seidel matrix, the values are the sum of all M^k g, and 1 is the sum of all M^k e, for the gains g
// and the exits e of one pass. M has no negative entry. So if M^k g lies between `low` and `high` times M^k e in every
// state, all later terms do too, and the rest of the sum lies between `low` and `high` times M^k 1. The two bounds meet
// as fast as the component mixes, however seldom runs leave it, and nothing is subtracted.
#pragma once

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/linear/system.hpp"

namespace sgps {

class Iteration {
    enum Lane { EXIT = 2, STAYING = 3 };  // Lanes 0 and 1 are the gains of two right-hand sides
    static constexpr size_t EDGES_A_BLOCK = 1 << 16, MOST_BLOCKS = 8, AHEAD = 48, CACHED_TERMS = 8192;

    struct Term {
        double lanes[4];
        Quad& quad() { return *reinterpret_cast<Quad*>(lanes); }
    };
    struct Total {
        double lanes[2];
    };
    const System<double>& system;
    Team& team;
    // Threads pass over blocks of states at the same time. A state reads the terms of its own block where they lie, and
    // those of other blocks from copies that are made before the pass. The blocks depend on the system alone.
    std::vector<size_t> blocks;
    Array<uint32_t> copied;   // The states that another block reads
    Array<uint32_t> targets;  // Places in `terms`
    Array<double> weights;    // Each divided by the sum of its row
    Array<Term> terms;        // Of the states, and then the copies
    Array<Total> totals;      // Of the gains before the current ones
    size_t sides;
    bool is_scattered;  // Whether many edges lead to terms that are not in the cache
    double depth;       // The most roundings along a chain of states that read each other within one pass
    double low[2], high[2];
    Heartbeat heart;

    // Two blocks take turns, since a state mostly has to wait for the one before it.
    template <bool SCATTERED>
    SGPS_VECTORISED static void pass(size_t first, size_t middle, size_t last, const uint64_t* offsets,
                                     const uint32_t* targets, const double* weights, Term* terms, Total* totals) {
        auto fetch_ahead = [&](size_t edge) __attribute__((always_inline)) {
            if (SCATTERED) __builtin_prefetch(&terms[targets[edge + AHEAD]]);
        };
        auto update = [&](size_t state) __attribute__((always_inline)) {
            Quad sum = {};
            size_t edge = offsets[state], end = offsets[state + 1];
            for (; edge + 1 < end; edge += 2) {
                fetch_ahead(edge);
                fetch_ahead(edge + 1);
                sum +=
                    weights[edge] * terms[targets[edge]].quad() + weights[edge + 1] * terms[targets[edge + 1]].quad();
            }
            if (edge < end) {
                fetch_ahead(edge);
                sum += weights[edge] * terms[targets[edge]].quad();
            }
            Term old = terms[state];
            for (size_t lane = 0; lane < 2; ++lane) totals[state].lanes[lane] += old.lanes[lane];
            terms[state].quad() = sum;
        };
        size_t one = first, other = middle;
        while (one < middle && other < last) {
            update(one++);
            update(other++);
        }
        while (one < middle) update(one++);
        while (other < last) update(other++);
    }

    void start_block(size_t first, size_t last, const double* const* gains, const Array<uint32_t>& copies,
                     Array<uint64_t>& depths) {
        for (size_t state = first; state < last; ++state) {
            double total = system.exits[state];
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                total += system.weights[edge];
            Quad sum = Quad{gains[0][state], sides > 1 ? gains[1][state] : 0, system.exits[state], 0} / total;
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge) {
                uint32_t target = system.targets[edge];
                targets[edge] = target - first < last - first ? target : copies[target];
                weights[edge] = system.weights[edge] / total;
                if (target - first < state - first) {
                    sum += weights[edge] * terms[target].quad();
                    depths[state] = std::max(depths[state], depths[target]);
                }
            }
            depths[state] += system.length(state) + 2;
            terms[state].quad() = sum;
            terms[state].lanes[STAYING] = 1;
        }
    }

    // Returns the place of each copy.
    Array<uint32_t> choose_blocks() {
        size_t count = 1, edges = system.targets.size();
        while (count < MOST_BLOCKS && count * count * EDGES_A_BLOCK < edges) count *= 2;
        for (size_t block = 0; block < count; ++block)
            blocks.push_back(std::lower_bound(system.offsets.begin(), system.offsets.end(), edges * block / count) -
                             system.offsets.begin());
        blocks.resize(count + 1 + count % 2, system.size());
        Array<uint32_t> copies(system.size(), 0);
        for (size_t block = 0; block < count && count > 1; ++block) {
            size_t first = blocks[block], last = blocks[block + 1];
            for (size_t edge = system.offsets[first]; edge < system.offsets[last]; ++edge)
                copies[system.targets[edge]] |= system.targets[edge] - first >= last - first;
        }
        for (size_t state = 0; state < system.size(); ++state)
            if (copies[state]) {
                copies[state] = system.size() + copied.size();
                copied.push_back(state);
            }
        return copies;
    }

  public:
    size_t passes = 0;
    double error = UNSOLVED;  // The largest relative error of a value, rounding aside

    static bool suits(const System<double>& system) { return 2 * system.size() < NONE; }

    // `gains` are one or two right-hand sides.
    Iteration(const System<double>& system, const double* const* gains, size_t sides, Team& team)
        : system(system), team(team), totals(system.size()), sides(sides) {
        assert(suits(system) && is_well_formed(system) && (sides == 1 || sides == 2));
        Array<uint32_t> copies = choose_blocks();
        Array<uint64_t> depths(system.size());
        targets.resize_raw(system.targets.size());
        weights.resize_raw(system.targets.size());
        targets.resize(targets.size() + AHEAD);
        terms.resize_raw(system.size() + copied.size());
        team.run(blocks.size() / 2, [&](size_t pair, size_t) {
            for (size_t block : {2 * pair, 2 * pair + 1})
                start_block(blocks[block], blocks[block + 1], gains, copies, depths);
        });
        depth = *std::max_element(depths.begin(), depths.end());
        size_t seen = 0, far = 0;
        for (size_t state = 0; state < system.size(); state += 61)
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge) {
                ++seen;
                far += system.targets[edge] - state + CACHED_TERMS > 2 * CACHED_TERMS;
            }
        is_scattered = system.size() > 8 * CACHED_TERMS && 4 * far > seen;
    }

    void advance(size_t count) {
        for (; count--; ++passes) {
            for (size_t copy = 0; copy < copied.size(); ++copy) terms[system.size() + copy] = terms[copied[copy]];
            team.run(blocks.size() / 2, [&](size_t pair, size_t) {
                const size_t* ends = &blocks[2 * pair];
                if (is_scattered)
                    pass<true>(ends[0], ends[1], ends[2], system.offsets.data(), targets.data(), weights.data(),
                               terms.data(), totals.data());
                else
                    pass<false>(ends[0], ends[1], ends[2], system.offsets.data(), targets.data(), weights.data(),
                                terms.data(), totals.data());
            });
            heart.beat(targets.size());
        }
        error = 0;
        for (size_t side = 0; side < sides; ++side) measure(side);
    }

    // Finds `low` and `high`, and raises `error` to the relative width of the bounds.
    void measure(size_t side) {
        double least = UNSOLVED, most = 0;
        for (size_t state = 0; state < system.size(); ++state) {
            const Term& term = terms[state];
            if (term.lanes[side] == 0 && term.lanes[EXIT] == 0) continue;
            double ratio = term.lanes[side] / term.lanes[EXIT];
            least = std::min(least, ratio);
            most = std::max(most, ratio);
        }
        low[side] = least = std::min(least, most);
        high[side] = most;
        for (size_t state = 0; state < system.size(); ++state) {
            double total = totals[state].lanes[side], rest = terms[state].lanes[STAYING];
            double width = rest ? (most - least) / 2 * rest : 0, value = total + least * rest;
            // After an overflow these are not numbers, and the error must not look small.
            if (!(width + value < UNSOLVED)) error = UNSOLVED;
            else if (width > error * value) error = width / value;
        }
    }

    // What rounding can add to `error`, after so many more passes.
    double rounding(double more = 0) const { return STEP_ERROR / 4 * (passes + more + 1) * (depth + 1); }

    // Writes the middle of the bounds.
    void finish(size_t side, double* values) const {
        assert(passes && side < sides);
        for (size_t state = 0; state < system.size(); ++state) {
            double rest = terms[state].lanes[STAYING];
            values[state] = totals[state].lanes[side] + (rest ? (low[side] + high[side]) / 2 * rest : 0);
        }
    }
};

}  // namespace sgps
