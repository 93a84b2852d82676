// Solves the core of a component, which is what thinning leaves. It measures what each method would cost, and
// strategy.py chooses among them.
#pragma once

#include <optional>

#include "sgps_storm/linear/factors.hpp"
#include "sgps_storm/linear/iterative/iteration.hpp"
#include "sgps_storm/linear/iterative/refinement.hpp"
#include "sgps_storm/linear/iterative/visiting.hpp"
#include "sgps_storm/linear/strategy.hpp"

namespace sgps {

template <class T>
class CoreSolver {
    static constexpr size_t BATCH = 8;  // Passes between two measurements, each of which costs about two
    static constexpr double HARMLESS_ROUNDING = 1e-10;  // As a bound. What rounding really does is far less
    static constexpr double FULL_ACCURACY = 1e-12;
    static constexpr double FINEST_REFINEMENT = 1e-13;
    static constexpr size_t MOST_LAYERS = 48;
    static constexpr double NOISE = 2e-15;          // The relative change that rounding alone causes
    static constexpr double LOUDEST_NOISE = 1e-13;  // And that it may cause

    const Strategy& strategy;
    Stages& stages;
    Fronts<T> fronts;
    bool planned;    // Whether an elimination order has been found to be worth its cost
    double refused;  // Operations within which there is no plan
    size_t layer = 0;

    // The batches until `goal`, for a quantity that fell from `before` to `now` in one batch.
    static double forecast(double before, double now, double goal) {
        if (now <= goal) return 0;
        return now / before > 0 && now / before < 1 ? std::log(goal / now) / std::log(now / before) : UNSOLVED;
    }

    double operations_of_pass(const System<T>& system) const {
        return strategy.operations_an_edge * (system.targets.size() + system.size());
    }

    static double harmless_rounding(const System<T>& system) {
        return std::max(HARMLESS_ROUNDING, 8 * STEP_ERROR * system.targets.size());
    }

    double most_entries(const System<T>& system, const Demands& demands) const {
        return demands.entries + (demands.entries ? strategy.entries_an_edge * system.targets.size() : 0);
    }

    // Rationals have no limit, since nothing else would be quicker with them.
    double most_operations(const System<T>& system, const Demands& demands) const {
        if (std::is_same_v<T, Exact>) return UNSOLVED;
        double most =
            demands.last_resort ? strategy.operations_an_entry * most_entries(system, demands) : strategy.moment;
        return std::max(most, strategy.refinement * operations_of_pass(system)) /
               (std::is_same_v<T, Wide> ? strategy.wide_operation : 1);
    }

    // Whether there is an elimination order within so many operations. What an earlier search has shown is not sought
    // again.
    bool plan_within(const System<T>& system, double operations, const Demands& demands) {
        if (planned || operations <= refused) return planned;
        Plan& plan = fronts.factors.plan;
        const double entries = most_entries(system, demands);
        auto fits = [&] { return plan.operations <= operations && plan.entries <= entries; };
        if (!plan.is_complete && fits()) {
            ++stages.dissections;
            Dissection(plan).dissect(system.offsets, system.targets, operations, entries);
        }
        planned = fits();
        assert(!planned || plan.is_complete);
        if (!planned) refused = strategy.patience * operations;
        return planned;
    }

    // In passes. Infinite if it is more than `rival` passes, than refinement or than the budget.
    double cost_of_erasure(const System<T>& system, double rival, const Demands& demands) {
        double pass = operations_of_pass(system);
        return plan_within(system, std::min(rival, strategy.refinement) * pass, demands)
                   ? fronts.factors.plan.operations / pass
                   : UNSOLVED;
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
            if (iteration.rounding(own) > most_rounding || spent > strategy.refinement) own = UNSOLVED;
            bool promising = own <= strategy.ordering;
            double until_enough = batch * forecast(error, iteration.error, demands.enough / 2);
            bool will_stop = (own - until_enough) * pass > strategy.moment / 2 &&
                             iteration.rounding(until_enough) < demands.enough / 2 && own < UNSOLVED;
            if (will_stop && !until_enough) break;
            batch = promising ? std::max<size_t>(0.75 * (will_stop ? until_enough : own), 2) : BATCH;
            if (promising) continue;
            double erasure = cost_of_erasure(system, own, demands);
            if (iteration.rounding() > most_rounding || !strategy.keeps_iterating(spent, own, erasure))
                return std::nullopt;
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
        CoreSolver next(strategy, stages);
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
        auto error = settle(system, visiting, demands.tolerance, [&](size_t rounds, double more) {
            double spent = rounds * Visiting::STEPS, own = more * Visiting::STEPS;
            // Rare states take some passes to find their order of magnitude, and until then no forecast holds.
            double patience = visiting.change > 0.1 ? strategy.rough_patience : strategy.patience;
            if (spent < strategy.ordering / patience) return true;
            if (spent > strategy.refinement) return false;
            if (own <= strategy.ordering) return true;
            return strategy.keeps_visiting(spent, own, cost_of_erasure(system, own, demands), patience);
        });
        if (error || cost_of_erasure(system, UNSOLVED, demands) < UNSOLVED) return error;
        for (size_t attempt = 1; attempt <= strategy.regroupings && !error && !std::isnan(visiting.change); ++attempt) {
            visiting.regroup();
            error = settle(system, visiting, demands.tolerance,
                           [&](size_t rounds, double more) { return strategy.keeps_rescaling(attempt, rounds, more); });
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
    CoreSolver(const Strategy& strategy, Stages& stages) : strategy(strategy), stages(stages) {}

    FrontFactors<T>& factors() { return fronts.factors; }

    // Turns to a new core.
    void start(const System<T>& system) {
        planned = system.size() <= strategy.small;
        refused = -1;
        fronts.factors.is_complete = false;
        if (planned) fronts.factors.plan.make_single_front(system.size());
        else fronts.factors.plan.forget();
    }

    // Turns to a core for which `factors()` has what an earlier solution found.
    void resume() {
        planned = fronts.factors.is_complete;
        refused = -1;
    }

    // Solves for one or two right-hand sides in place. Returns the relative error, or UNSOLVED.
    double solve(const System<T>& system, T** sides, size_t count, bool transposed, const Demands& demands,
                 Team& team) {
        assert(count == 1 || count == 2);
        if constexpr (std::is_same_v<T, double>) {
            if (!planned && (!transposed || demands.last_resort) && demands.tolerance > 0 && Iteration::suits(system) &&
                Levels::suit(system))
                if (auto error = transposed ? approximate_visits(system, sides, count, demands)
                                            : approximate(system, sides, count, demands, team))
                    return *error;
        }
        refused = -1;
        if (!plan_within(system, most_operations(system, demands), demands)) return UNSOLVED;
        if (!fronts.factors.is_complete) {
            ++stages.factorisations;
            fronts.factor(system, team);
        }
        for (size_t side = 0; side < count; ++side) fronts.factors.solve(sides[side], transposed);
        return STEP_ERROR * fronts.factors.plan.entries;
    }
};

}  // namespace sgps
