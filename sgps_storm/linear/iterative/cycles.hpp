// Multigrid cycles: approximate solutions from Gauss-Seidel passes on each level, combined by conjugate residuals.
//
// A correction has a part on every level, and a state's value is the sum of its groups' parts. The parts are never
// added up before an edge's two ends are subtracted. So a cluster can move as a whole by 1e100 times as much as its
// states move against each other, and no digit of the latter is lost.
#pragma once

#include "sgps_storm/linear/iterative/levels.hpp"
#include "sgps_storm/linear/iterative/vectors.hpp"

namespace sgps {

class Cycles {
    static constexpr size_t DIRECTIONS = 32;  // The most cycles that are combined

    struct Direction {
        Array<double> parts;
        Array<double> image;  // What it takes off the residual, beyond the earlier directions
        double square, step, overlaps[DIRECTIONS];
    };
    struct Stage {
        size_t length;   // Of the parts on this level and above
        size_t repeats;  // Its cycles for each cycle of the level below
        Array<double> residual, rest, backward, parts;
        Array<double> drops;  // For each slot, the value at its source less the value at its target
    };
    const Levels& levels;
    std::vector<Stage> stages;
    std::vector<Direction> directions;
    Heartbeat heart;

    static double gather(const Level& level, const Array<uint32_t>& places, const double* values, size_t first,
                         size_t last) {
        double sum = 0;
        for (size_t edge = first; edge < last; ++edge) sum += level.weights[edge] * values[places[edge]];
        return sum;
    }

    void find_drops(size_t depth, const double* parts) {
        if (depth == levels.used) return;
        const Level& level = levels[depth];
        find_drops(depth + 1, parts + level.size());
        const double* above = stages[depth + 1].drops.data();
        double *drops = stages[depth].drops.data(), *along = drops + level.slot_of_edge(0);
        for (size_t state = 0; state < level.size(); ++state) {
            drops[state] = parts[state] + above[level.groups[state]];
            drops[level.slot_from_outside(state)] = -drops[state];
            for (size_t edge = level.offsets[state]; edge < level.offsets[state + 1]; ++edge)
                along[edge] = (parts[state] - parts[level.targets[edge]]) + above[level.links[edge]];
        }
    }

    // A pass forwards, a correction from above, and a pass back. It leaves their residual in `rest`.
    void cycle(size_t depth, double* parts) {
        const Level& level = levels[depth];
        Stage &stage = stages[depth], &next = stages[depth + 1];
        size_t count = level.size();
        double *rest = stage.rest.data(), *backward = stage.backward.data();
        auto earlier = [&](size_t state, const double* values) {
            return gather(level, level.targets, values, level.offsets[state], level.middles[state]);
        };
        auto later = [&](size_t state, const double* values) {
            return gather(level, level.targets, values, level.middles[state], level.offsets[state + 1]);
        };
        for (size_t state = 0; state < count; ++state)
            parts[state] = (stage.residual[state] + earlier(state, parts)) * level.inverses[state];
        next.residual.assign(levels[depth + 1].size() + 1, 0);
        for (size_t state = 0; state < count; ++state)
            next.residual[level.groups[state]] += rest[state] = later(state, parts);
        next.residual.pop_back();
        if (next.length) cycle(depth + 1, parts + count);
        for (size_t repeat = 1; repeat < next.repeats; ++repeat) {
            next.residual.swap(next.rest);
            cycle(depth + 1, next.parts.data());
            add_multiple(parts + count, 1, next.parts);
        }
        find_drops(depth + 1, parts + count);
        for (size_t state = count; state--;) {
            double taken =
                level.exits[state] * next.drops[level.groups[state]] +
                gather(level, level.links, next.drops.data(), level.offsets[state], level.offsets[state + 1]);
            parts[state] += backward[state] = (rest[state] - taken + later(state, backward)) * level.inverses[state];
        }
        for (size_t state = 0; state < count; ++state) rest[state] = earlier(state, backward);
        heart.beat(4 * (level.targets.size() + count));
    }

  public:
    explicit Cycles(const Levels& levels) : levels(levels), stages(levels.used + 1) {
        std::vector<size_t> repeats = levels.repeats();
        for (size_t depth = 0; depth <= levels.used; ++depth) {
            Stage& stage = stages[depth];
            for (size_t above = depth; above < levels.used; ++above) stage.length += levels[above].size();
            stage.repeats = repeats[depth];
            stage.rest.resize(levels[depth].size());
            stage.backward.resize(levels[depth].size());
            stage.parts.resize(stage.length);
            if (depth) stage.drops.resize(levels[depth].slot_of_edge(levels[depth].targets.size()));
        }
    }

    // To be filled with the residual of the finest level's flows.
    Array<double>& residual() { return stages[0].residual; }

    // The last correction, level after level.
    const double* parts() const { return stages[0].parts.data(); }

    // Finds the combination of cycles that leaves the least residual, and stops once that has shrunk by `reduction`.
    // Returns the factor by which it seems to have shrunk.
    double correct(double reduction) {
        Stage& stage = stages[0];
        assert(stage.residual.size() == levels[0].size());
        const double start = dot(stage.residual, stage.residual);
        double now = start;
        size_t count = 0;
        for (; count < DIRECTIONS && now > reduction * reduction * start; ++count) {
            Direction& fresh = count < directions.size() ? directions[count] : directions.emplace_back();
            fresh.parts.resize_raw(stage.length);
            cycle(0, fresh.parts.data());
            fresh.image = stage.residual;
            add_multiple(fresh.image.data(), -1, stage.rest);
            for (size_t index = 0; index < count; ++index) {
                fresh.overlaps[index] = dot(directions[index].image, fresh.image) / directions[index].square;
                add_multiple(fresh.image.data(), -fresh.overlaps[index], directions[index].image);
            }
            fresh.square = dot(fresh.image, fresh.image);
            if (!(fresh.square > 0 && fresh.square < UNSOLVED)) break;
            fresh.step = dot(fresh.image, stage.residual) / fresh.square;
            add_multiple(stage.residual.data(), -fresh.step, fresh.image);
            now = dot(stage.residual, stage.residual);
        }
        stage.parts.assign(stage.length, 0);
        while (count--) {
            const Direction& last = directions[count];
            add_multiple(stage.parts.data(), last.step, last.parts);
            for (size_t index = 0; index < count; ++index) directions[index].step -= last.step * last.overlaps[index];
        }
        return std::sqrt(now / start);
    }
};

}  // namespace sgps
