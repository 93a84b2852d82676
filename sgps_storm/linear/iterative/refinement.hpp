// Iterative refinement with a proven error, for a component that is too tangled to erase and mixes slowly.
//
// Write the system as Lx = b. The inverse of L has no negative entry, so if x leaves the residual r, and Lu >= |r|,
// then u bounds the error of x in every state. Both x and u are sums of corrections from cycles.hpp. Each correction is
// taken off the residual edge by edge, as a weight times the difference of two values. Within a cluster these
// differences are as small as the flows that leave it, so rounding costs no more however stiff the system is.
#pragma once

#include <optional>

#include "sgps_storm/linear/iterative/cycles.hpp"

namespace sgps {

class Refinement {
    using Long = long double;
    static constexpr Long ROUNDING = std::numeric_limits<Long>::epsilon(), TINY = std::numeric_limits<Long>::min();
    static constexpr size_t MOST_CORRECTIONS = 40, MOST_SETBACKS = 3;  // For one right-hand side
    static constexpr double DEEPEST = 1e-10;  // The reduction that one correction can be trusted with

    // One state's share of the exact sum of the corrections so far.
    struct Tally {
        Long value, blur;      // The sum is within `blur` of `value`
        Long residual, slack;  // Its residual is within `slack` of `residual`

        Long worst() const { return std::abs(residual) + slack; }
    };
    // The levels and cycles only guess, so an underflow in them casts no doubt on the result.
    struct Guessing {
        bool was_clean = !underflowed();
        ~Guessing() {
            if (was_clean) forget_underflow();
        }
    };
    const System<double>& system;
    Levels levels;
    std::optional<Cycles> cycles;
    size_t corrections, setbacks;
    Heartbeat heart;

    static Levels guess_levels(const System<double>& system) {
        Guessing guessing;
        return Levels(system);
    }

    // Adds `scale` times the parts of the last correction.
    void apply(Array<Tally>& tallies, Long scale) {
        struct Drop {
            Long sum = 0, size = 0;
        };
        // A target of `system.size()` is the outside, where every part is 0.
        auto drop = [&](uint32_t source, uint32_t target) {
            Drop found;
            const double* parts = cycles->parts();
            for (size_t depth = 0; source != target; ++depth) {
                const Level& level = levels[depth];
                Long step =
                    Long(source < level.size() ? parts[source] : 0) - (target < level.size() ? parts[target] : 0);
                found.sum += step;
                found.size += std::abs(step);
                source = level.groups[source];
                target = level.groups[target];
                parts += level.size();
            }
            return Drop{scale * found.sum, scale * found.size};
        };
        for (size_t state = 0; state < system.size(); ++state) {
            Tally& tally = tallies[state];
            Drop own = drop(state, system.size());
            Long taken = system.exits[state] * own.sum, size = system.exits[state] * own.size;
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge) {
                Drop along = drop(state, system.targets[edge]);
                taken += system.weights[edge] * along.sum;
                size += system.weights[edge] * along.size;
            }
            Long roundings = system.length(state) + levels.used + 4;
            tally.slack += roundings * (ROUNDING * (size + std::abs(tally.residual)) + TINY);
            tally.blur += (levels.used + 2) * (ROUNDING * (own.size + std::abs(tally.value)) + TINY);
            tally.residual -= taken;
            tally.value += own.sum;
            heart.beat(8 * roundings);
        }
    }

    // The mean over all states of the error that `residual` causes, as far as the levels know where runs spend time.
    template <class Residual>
    Long mean_effect(const Array<Tally>& tallies, Residual residual) const {
        Long sum = 0;
        for (size_t state = 0; state < system.size(); ++state) sum += levels[0].times[state] * residual(tallies[state]);
        return sum / system.size();
    }

    // Applies one correction. Returns false, and does nothing, if too many have been tried or have failed.
    bool correct(Array<Tally>& tallies, double reduction) {
        Guessing guessing;
        Long mean = mean_effect(tallies, [](const Tally& tally) { return std::abs(tally.residual); });
        if (++corrections > MOST_CORRECTIONS || setbacks > MOST_SETBACKS ||
            !(mean > 0 && mean < std::numeric_limits<Long>::max()))
            return false;
        Long scale = std::ldexp(Long(1), std::ilogb(mean));
        cycles->residual().resize_raw(system.size());
        for (size_t state = 0; state < system.size(); ++state)
            cycles->residual()[state] = levels[0].times[state] * tallies[state].residual / scale;
        double reached = cycles->correct(std::clamp(reduction, DEEPEST, 0.1));
        if (reached < 1) apply(tallies, scale);
        if (!(reached < 0.5)) {
            ++setbacks;
            levels.improve();
            cycles.emplace(levels);
        }
        return true;
    }

    // Finds u, and only then sets `values` and `errors`. Returns the largest error.
    double certify(const Array<Tally>& tallies) {
        // The floor keeps any state from needing a far smaller residual than the others.
        Long floor = mean_effect(tallies, [](const Tally& tally) { return tally.worst(); });
        Array<Tally> bound(system.size());
        Array<Long> allowed(system.size());
        for (size_t state = 0; state < system.size(); ++state) {
            allowed[state] = tallies[state].worst() + floor / levels[0].times[state];
            bound[state].residual = 2 * allowed[state];
        }
        while (true) {
            Long excess = 0;
            for (size_t state = 0; state < system.size(); ++state)
                if (Long ratio = bound[state].worst() / allowed[state]; !(ratio <= excess))
                    excess = ratio < UNSOLVED ? ratio : UNSOLVED;
            if (excess < 0.99) break;
            if (!correct(bound, 0.01 / excess)) return UNSOLVED;
        }
        for (size_t state = 0; state < system.size(); ++state) {
            Long miss = 1.01 * (bound[state].value + bound[state].blur + tallies[state].blur),
                 least = tallies[state].value - miss;
            values[state] = tallies[state].value;
            errors[state] = least > 0 ? miss / least + STEP_ERROR : UNSOLVED;
        }
        return *std::max_element(errors.begin(), errors.end());
    }

  public:
    Array<double> values, errors;  // The errors are relative

    explicit Refinement(const System<double>& system) : system(system), levels(guess_levels(system)), cycles(levels) {}

    // Values far below the largest may miss the tolerance, since corrections that move whole groups blur them.
    void solve(const double* side, double tolerance) {
        assert(tolerance > 0);
        corrections = setbacks = 0;
        errors.assign(system.size(), UNSOLVED);
        values.resize(system.size());
        Array<Tally> tallies(system.size());
        for (size_t state = 0; state < system.size(); ++state) tallies[state].residual = side[state];
        for (double aim = tolerance / 16;;) {
            Long least = std::min_element(tallies.begin(), tallies.end(), [](auto& a, auto& b) {
                             return a.value < b.value;
                         })->value;
            Long left = mean_effect(tallies, [](const Tally& tally) { return std::abs(tally.residual); });
            Long slack = mean_effect(tallies, [](const Tally& tally) { return tally.slack; });
            Long goal = std::max(aim * least, slack);
            if (left > goal) {
                if (correct(tallies, corrections ? goal / left / 4 : aim / 16)) continue;
                break;
            }
            double error = certify(tallies);
            if (error <= tolerance || left <= slack || corrections > MOST_CORRECTIONS || setbacks > MOST_SETBACKS)
                break;
            aim = left / least * std::max(tolerance / error / 4, DEEPEST);
        }
    }
};

}  // namespace sgps
