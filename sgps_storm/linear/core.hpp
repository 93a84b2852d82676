// Solves what thinning leaves of a component, in the way that is forecast to be cheapest.
//
// Costs are counted in passes of iteration and never by the clock, so every run makes the same choices and gives the
// same bits.
#pragma once

#include <optional>

#include "sgps_storm/linear/direct/fronts.hpp"
#include "sgps_storm/linear/iterative/iteration.hpp"
#include "sgps_storm/linear/iterative/refinement.hpp"
#include "sgps_storm/linear/iterative/visiting.hpp"

namespace sgps {

struct Demands {
    double tolerance = 5e-13;  // The relative error that iteration and refinement may leave
    double enough = 0;         // A larger one, at which iteration may stop if the rest of the way is long
    double entries = 0x1p28;   // The numbers that erasure may store, beside 32 for each edge: 2 GiB
    bool last_resort = true;   // Whether to spend on expected visits what the caller could avoid by solving forwards
};

// Ratios of times, measured on the hard chains of `make bench`.
namespace cost {
constexpr double DENSE_OPERATIONS = 14;  // Multiply-adds in a front that take as long as a pass does on one edge
constexpr double PLANNING = 300;         // Passes that dissection and the smallest fronts take
constexpr double REFINEMENT = 1500;      // Passes that the levels and their corrections take
constexpr double MOMENT = 5e9;           // Multiply-adds in fronts that take a fraction of a second
constexpr double WIDE_OPERATION = 50;    // Those that take as long as one with 64-bit exponents
constexpr double LAST_RESORT = 1024;     // Those that erasure may spend for each number that it may store
}  // namespace cost

template <class T>
class CoreSolver {
    static constexpr size_t BATCH = 8;  // Passes between two measurements, each of which costs about two
    static constexpr double PATIENCE =
        8;  // A forecast can be far too gloomy, so iteration gets this part of a rival's cost
    static constexpr double HARMLESS_ROUNDING = 1e-10;  // As a bound. What rounding really does is far less
    static constexpr double FULL_ACCURACY = 1e-12;
    static constexpr double FINEST_REFINEMENT = 1e-13;
    static constexpr size_t MOST_LAYERS = 48;
    static constexpr size_t MOST_ROUNDS = 40, MOST_REGROUPINGS = 4;  // Of visits on the levels
    static constexpr double NOISE = 2e-15,
                            LOUDEST_NOISE = 1e-13;  // Relative changes that rounding alone causes, and may cause

    Fronts<T> fronts;
    bool planned, factored;
    double refused;  // Operations within which there is no plan
    size_t layer = 0;

    // The batches until `goal`, for a quantity that fell from `before` to `now` in one batch.
    static double forecast(double before, double now, double goal) {
        if (now <= goal) return 0;
        return now / before > 0 && now / before < 1 ? std::log(goal / now) / std::log(now / before) : UNSOLVED;
    }

    static double operations_of_pass(const System<T>& system) {
        return cost::DENSE_OPERATIONS * (system.targets.size() + system.size());
    }

    static double harmless_rounding(const System<T>& system) {
        return std::max(HARMLESS_ROUNDING, 8 * STEP_ERROR * system.targets.size());
    }

    static double most_entries(const System<T>& system, const Demands& demands) {
        return demands.entries + (demands.entries ? 32. * system.targets.size() : 0);
    }

    // Rationals have no limit, since nothing else would be quicker with them.
    static double most_operations(const System<T>& system, const Demands& demands) {
        if (std::is_same_v<T, Exact>) return UNSOLVED;
        double most = demands.last_resort ? cost::LAST_RESORT * most_entries(system, demands) : cost::MOMENT;
        return std::max(most, cost::REFINEMENT * operations_of_pass(system)) /
               (std::is_same_v<T, Wide> ? cost::WIDE_OPERATION : 1);
    }

    bool plan_within(const System<T>& system, double operations, const Demands& demands) {
        if (planned || operations <= refused) return planned;
        planned =
            Dissection(fronts.plan).dissect(system.offsets, system.targets, operations, most_entries(system, demands));
        if (!planned) refused = PATIENCE * operations;
        return planned;
    }

    // Returns the error, or nothing if there is a better way.
    std::optional<double> iterate(const System<double>& system, double** sides, size_t count, const Demands& demands,
                                  Team& team) {
        Iteration iteration(system, sides, count, team);
        double pass = operations_of_pass(system);
        // No method can prove less than the rounding of the weights themselves. If that or full accuracy is asked for,
        // iteration goes on until the values are as accurate, and the bound on its own rounding comes on top.
        bool provable = demands.tolerance > std::max(FULL_ACCURACY, STEP_ERROR * system.size());
        double most_rounding = provable ? demands.tolerance / 2 : harmless_rounding(system);
        auto goal = [&] {
            return demands.tolerance - (provable ? std::min(1.5 * iteration.rounding(), most_rounding) : 0);
        };
        iteration.advance(BATCH);
        for (size_t batch = BATCH; iteration.error > goal();) {
            double error = iteration.error, spent = iteration.passes + batch;
            iteration.advance(batch);
            double own = batch * forecast(error, iteration.error, goal());
            if (iteration.rounding(own) > most_rounding || spent > cost::REFINEMENT) own = UNSOLVED;
            bool promising = own <= cost::PLANNING;
            double until_enough = batch * forecast(error, iteration.error, demands.enough / 2);
            bool will_stop = (own - until_enough) * pass > cost::MOMENT / 2 &&
                             iteration.rounding(until_enough) < demands.enough / 2 && own < UNSOLVED;
            if (will_stop && !until_enough) break;
            batch = promising ? std::max<size_t>(0.75 * (will_stop ? until_enough : own), 2) : BATCH;
            if (promising) continue;
            double rival = plan_within(system, std::min(own, cost::REFINEMENT) * pass, demands)
                               ? fronts.plan.operations / pass
                               : cost::REFINEMENT;
            if (iteration.rounding() > most_rounding || (rival < own && PATIENCE * spent >= rival)) return std::nullopt;
        }
        for (size_t side = 0; side < count; ++side) iteration.finish(side, sides[side]);
        return iteration.error + iteration.rounding();
    }

    // Values that are too small beside the others to be proven with them form a system of their own.
    std::optional<double> solve_next_layer(const System<double>& system, const double* side, Refinement& found,
                                           Demands demands, Team& team) {
        const double share = demands.tolerance / MOST_LAYERS;
        Array<uint32_t> places(system.size(), NONE), states;
        for (uint32_t state = 0; state < system.size(); ++state)
            if (!(found.errors[state] <= share)) {
                places[state] = states.size();
                states.push_back(state);
            }
        if (layer == MOST_LAYERS || states.size() == system.size()) return std::nullopt;
        System<double> rest;
        Array<double> gains;
        for (uint32_t state : states) {
            long double exit = system.exits[state], gain = side[state];
            for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge) {
                uint32_t target = system.targets[edge];
                if (places[target] != NONE) {
                    rest.add(places[target], system.weights[edge]);
                } else {
                    exit += system.weights[edge];
                    gain += static_cast<long double>(system.weights[edge]) * found.values[target];
                }
            }
            rest.end_row(exit);
            gains.push_back(gain);
        }
        CoreSolver next;
        next.layer = layer + 1;
        demands.tolerance -= share;
        next.start(rest);
        double *values = gains.data(), error = next.solve(rest, &values, 1, false, demands, team);
        if (error == UNSOLVED) return std::nullopt;
        for (size_t place = 0; place < states.size(); ++place) found.values[states[place]] = values[place];
        return error + share + STEP_ERROR * states.size();
    }

    // Leaves the sides as they are unless it solves them all.
    std::optional<double> refine(const System<double>& system, double** sides, size_t count, Demands demands,
                                 Team& team) {
        demands.tolerance = std::max(demands.tolerance, FINEST_REFINEMENT);
        Refinement refinement(system);
        Array<double> solutions[2];
        double worst = 0;
        for (size_t side = 0; side < count; ++side) {
            if (is_zero(sides[side], system.size())) continue;
            refinement.solve(sides[side], demands.tolerance);
            std::optional error = *std::max_element(refinement.errors.begin(), refinement.errors.end());
            if (*error > demands.tolerance) error = solve_next_layer(system, sides[side], refinement, demands, team);
            if (!error) return std::nullopt;
            worst = std::max(worst, *error);
            solutions[side].swap(refinement.values);
        }
        for (size_t side = 0; side < count; ++side)
            std::copy(solutions[side].begin(), solutions[side].end(), sides[side]);
        return worst;
    }

    std::optional<double> approximate(const System<double>& system, double** sides, size_t count,
                                      const Demands& demands, Team& team) {
        // An attempt that is given up must not cast doubt on the next.
        bool was_clean = !underflowed();
        auto error = iterate(system, sides, count, demands, team);
        if (!error && !planned) {
            if (was_clean) forget_underflow();
            error = refine(system, sides, count, demands, team);
        }
        if (!error && was_clean) forget_underflow();
        return error;
    }

    // Advances until the visits are proven, or as long as `goes_on` says, given the rounds so far and those forecast.
    template <class GoesOn>
    static std::optional<double> settle(const System<double>& system, Visiting& visiting, double tolerance,
                                        GoesOn goes_on) {
        double goal = std::max(tolerance / (16 * system.size()), NOISE);
        for (size_t rounds = 1;; ++rounds) {
            double before = visiting.change;
            visiting.advance();
            double change = visiting.change;
            if (std::isnan(change)) return std::nullopt;
            bool is_noise = change <= NOISE || (change < LOUDEST_NOISE && change > before / 2);
            if (is_noise || change <= goal) {
                double error = visiting.proven_error();
                if (error <= tolerance + (is_noise ? harmless_rounding(system) : 0)) return error;
                if (change <= NOISE || error == UNSOLVED) return std::nullopt;
                goal = std::max(change * tolerance / error / 4, NOISE);
            }
            if (!goes_on(rounds, forecast(before, change, goal))) return std::nullopt;
        }
    }

    std::optional<double> find_visits(const System<double>& system, Visiting& visiting, const Demands& demands) {
        double pass = operations_of_pass(system);
        auto error = settle(system, visiting, demands.tolerance, [&](size_t rounds, double more) {
            double spent = rounds * Visiting::STEPS, own = more * Visiting::STEPS;
            // Rare states take some passes to find their order of magnitude, and until then no forecast holds.
            bool is_rough = visiting.change > 0.1;
            if (spent < cost::PLANNING / (is_rough ? 2 : PATIENCE)) return true;
            if (spent > cost::REFINEMENT) return false;
            if (own <= cost::PLANNING) return true;
            if (plan_within(system, std::min(own, cost::REFINEMENT) * pass, demands)) return false;
            return own < cost::REFINEMENT || (is_rough ? 2 : PATIENCE) * spent < cost::REFINEMENT;
        });
        if (error || plan_within(system, cost::REFINEMENT * pass, demands)) return error;
        for (size_t attempt = 1; attempt <= MOST_REGROUPINGS && !error && !std::isnan(visiting.change); ++attempt) {
            visiting.regroup();
            error = settle(system, visiting, demands.tolerance, [&](size_t rounds, double more) {
                return rounds <= 2 * attempt || rounds + more < MOST_ROUNDS * attempt;
            });
        }
        return error;
    }

    // Leaves the sides as they are unless it solves them all.
    std::optional<double> approximate_visits(const System<double>& system, double** sides, size_t count,
                                             const Demands& demands) {
        Array<double> solutions[2];
        double worst = 0;
        for (size_t side = 0; side < count; ++side) {
            if (is_zero(sides[side], system.size())) continue;
            Visiting visiting(system, sides[side]);
            // The proof does not rest on the steps that led to the visits.
            bool was_clean = !underflowed();
            auto error = find_visits(system, visiting, demands);
            if (was_clean) forget_underflow();
            if (!error) return std::nullopt;
            worst = std::max(worst, *error);
            solutions[side] = visiting.result();
        }
        for (size_t side = 0; side < count; ++side)
            std::copy(solutions[side].begin(), solutions[side].end(), sides[side]);
        return worst;
    }

  public:
    static constexpr size_t SMALL = 64;  // A core of no more states is one dense matrix

    void start(const System<T>& system) {
        planned = system.size() <= SMALL;
        factored = false;
        refused = -1;
        if (planned) fronts.plan.make_single_front(system.size());
    }

    // Solves for one or two right-hand sides in place. Returns the relative error, or UNSOLVED.
    double solve(const System<T>& system, T** sides, size_t count, bool transposed, const Demands& demands,
                 Team& team) {
        if constexpr (std::is_same_v<T, double>) {
            if (!planned && (!transposed || demands.last_resort) && demands.tolerance > 0 && Iteration::suits(system) &&
                Levels::suit(system))
                if (auto error = transposed ? approximate_visits(system, sides, count, demands)
                                            : approximate(system, sides, count, demands, team))
                    return *error;
        }
        refused = -1;
        if (!plan_within(system, most_operations(system, demands), demands)) return UNSOLVED;
        if (!std::exchange(factored, true)) fronts.factor(system, team);
        for (size_t side = 0; side < count; ++side) fronts.solve(sides[side], transposed);
        return STEP_ERROR * fronts.plan.entries;
    }
};

}  // namespace sgps
