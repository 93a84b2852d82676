// Approaches the expected visits in a component, by Gauss-Seidel passes or by rescaling.hpp. balance.hpp proves them.
//
// What leaves in one pass starts again in the next, so passes settle as fast as the component mixes, however seldom
// runs leave it. Each round ends in the combination of its steps that would change least (Eddy, 1979; Mesina, 1977).
#pragma once

#include <optional>

#include "sgps_storm/linear/iterative/balance.hpp"
#include "sgps_storm/linear/iterative/rescaling.hpp"
#include "sgps_storm/linear/iterative/vectors.hpp"

namespace sgps {

class Visiting {
    static constexpr int TOP = 400;  // The exponent to which visits are scaled up, so that rare states do not underflow
    static constexpr double NEAR = 0.5;  // The relative change below which steps are about linear
    static constexpr int RARE = -900, TRICKLE = -1100, LEAST_SHIFT = 250;  // Exponents

    const System<double>& system;
    int shift = 0;
    double supply;
    bool trickles = false;
    Array<double> sources, visits, inverses, entering;
    std::vector<Array<double>> moves, bases;
    std::optional<Rescaling> rescaling;
    Heartbeat heart;

    // From the last state to the first, so that each comes after its likely predecessors.
    void pass(double& restarting) {
        double left = 0;
        for (size_t state = system.size(); state--;) {
            double own = visits[state] =
                (std::exchange(entering[state], 0) + restarting * sources[state]) * inverses[state];
            left += own * system.exits[state];
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                entering[system.targets[edge]] += own * system.weights[edge];
        }
        restarting = left / supply;
        heart.beat(system.targets.size());
    }

    // Returns the part of the sources that the visits stand for.
    double start_passes() {
        entering.assign(system.size(), 0);
        for (size_t state = 0; state < system.size(); ++state)
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                entering[system.targets[edge]] +=
                    system.targets[edge] > state ? visits[state] * system.weights[edge] : 0;
        return dot(visits, system.exits) / supply;
    }

    // States that doubles cannot hold would stop the proof for all. A source in each state keeps them in range, and
    // does less harm than an underflow, which `result` then reports. Returns whether it has been added now.
    bool add_trickle(const Array<double>& seen) {
        double rare = std::ldexp(1., shift + RARE);
        if (trickles || shift < LEAST_SHIFT ||
            std::all_of(seen.begin(), seen.end(), [&](double each) { return each > rare; }))
            return false;
        for (double& source : sources) source = std::max(source, std::ldexp(1., shift + TRICKLE));
        return trickles = true;
    }

    // Reduced rank extrapolation: least squares on the relative moves, by Gram-Schmidt on their differences from the
    // last.
    void extrapolate() {
        const size_t last = STEPS - 1;
        double overlaps[STEPS][STEPS], squares[STEPS], parts[STEPS];
        for (Array<double>& move : moves)
            for (size_t state = 0; state < system.size(); ++state) move[state] /= visits[state];
        for (size_t step = last; step--;) {
            Array<double>& base = bases[step] = moves[step];
            add_multiple(base.data(), -1, moves[last]);
            double whole = dot(base, base);
            for (size_t other = last; --other > step;) {
                overlaps[step][other] = dot(bases[other], base) / squares[other];
                add_multiple(base.data(), -overlaps[step][other], bases[other]);
            }
            squares[step] = dot(base, base);
            if (!(squares[step] > 1e-24 * whole)) squares[step] = UNSOLVED;
            parts[step] = -dot(base, moves[last]) / squares[step];
            heart.beat(STEPS * system.size());
        }
        Array<double>& jump = bases[last];
        jump.assign(system.size(), 0);
        double undone = 0;
        for (size_t step = 0; step < last; ++step) {
            for (size_t other = step + 1; other < last; ++other) parts[other] -= parts[step] * overlaps[step][other];
            add_multiple(jump.data(), undone -= parts[step], moves[step + 1]);
        }
        for (size_t state = 0; state < system.size(); ++state)
            visits[state] += visits[state] * std::clamp(jump[state], -NEAR, 2 * NEAR);
    }

  public:
    static constexpr size_t STEPS = 12;  // In a round
    double change = UNSOLVED;  // The largest relative one in the last step. Not a number if doubles do not suffice

    Visiting(const System<double>& system, const double* side) : system(system), moves(STEPS), bases(STEPS) {
        assert(is_well_formed(system) && !is_zero(side, system.size()));
        sources.append(side, side + system.size());
        for (size_t state = 0; state < system.size(); ++state)
            inverses.push_back(
                1 / std::accumulate(system.weights_of(state), system.weights_of(state + 1), system.exits[state]));
        supply = std::accumulate(sources.begin(), sources.end(), 0.);
        // As if runs took every state equally often.
        double most = std::logb(supply) - std::logb(dot(inverses, system.exits));
        // Scaling the sources down could lose the small ones.
        if (std::isfinite(most)) shift = std::max<int>(TOP - most, 0);
        for (double& source : sources) source = std::ldexp(source, shift);
        supply = std::ldexp(supply, shift);
        visits.assign(system.size(), 0);
        add_multiple(visits.data(), supply / dot(inverses, system.exits), inverses);
    }

    // From now on, steps are cycles on levels that suit the current visits.
    void regroup() {
        bool is_first = !rescaling;
        rescaling.emplace(system, sources, visits);
        if (add_trickle(rescaling->rough_visits())) rescaling.emplace(system, sources, visits);
        if (is_first || !(change < NEAR)) visits = rescaling->rough_visits();
        change = UNSOLVED;
    }

    void advance() {
        if (change < NEAR) extrapolate();
        double restarting = rescaling ? 1 : start_passes();
        for (Array<double>& move : moves) {
            move = visits;
            if (rescaling) rescaling->improve(visits);
            else pass(restarting);
            for (size_t state = 0; state < system.size(); ++state) move[state] = visits[state] - move[state];
        }
        change = 0;
        for (size_t state = 0; state < system.size(); ++state) {
            if (double own = std::abs(moves.back()[state]) / visits[state]; own > change || std::isnan(own))
                change = own;
            visits[state] /= restarting;
        }
        for (size_t step = 0; step < STEPS && !rescaling; ++step)
            for (double& move : moves[step]) move /= restarting;
        if (!rescaling && add_trickle(visits)) change = UNSOLVED;
    }

    double proven_error() const { return Balance(system, sources.data(), visits.data()).error; }

    Array<double> result() const {
        Array<double> unscaled = visits;
        for (double& each : unscaled) each = std::ldexp(each, -shift);
        if (volatile double least = std::numeric_limits<double>::min(); trickles) least = least * least;
        return unscaled;
    }
};

}  // namespace sgps
