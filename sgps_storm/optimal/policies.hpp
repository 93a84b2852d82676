// Policy iteration on one component, and the proof of how far from optimal its result can be.
//
// Rounding can make policy iteration stop early, and a small residual proves nothing (Hartmanns, Junges, Quatmann and
// Weininger, 2023). So the policy's value is taken only as one bound. The other is a vector that no row can improve.
#pragma once

#include "sgps_storm/linear/interface.hpp"
#include "sgps_storm/linear/strategy.hpp"
#include "sgps_storm/optimal/layers.hpp"
#include "sgps_storm/optimal/over_relaxation.hpp"
#include "sgps_storm/optimal/settling.hpp"

namespace sgps {

// How a type of number rounds. All are 0 for rationals.
template <class T>
struct Rounding {
    T unit{}, of_sums{};  // The relative error of one operation, in T and in the type of sums
    T underflow{};        // More than a row can lose to underflow
    T negligible{};       // Rounding and gaps are relative to the value plus this
};

template <class T>
class PolicyIteration : public Bellman<T> {
    using Base = Bellman<T>;
    using Base::DOUBLES, Base::for_rows, Base::is_pinned, Base::pinned, Base::value_of, Base::whole;
    using Sum = std::conditional_t<DOUBLES, long double, T>;

    static constexpr size_t PROOF_ROUNDS = 30;   // Evaluations in one attempt at a proof
    static constexpr double HOPELESS = 1e-9;     // A shift of this size is about to drown the finest slack in rounding
    static constexpr double MARGIN = 16;         // Roundings by which a row must be better to be taken
    static constexpr double ROUGH = 1e9;         // Margins to which values settle in the first slide of a window
    static constexpr double LINGERING = 3.2e-8;  // A larger gain is worth another round where runs can linger
    static constexpr double COARSEST = 2.5e-10;  // A larger residual rewards lingering, so its proof mostly fails

    Graph chain;
    std::vector<View<T>> sides;
    ComponentSearch found;
    Array<uint64_t> chain_offsets;
    Array<uint32_t> chain_targets, earlier, trial;
    Array<T> chain_weights, before, ahead, losses, surplus, slacks, shift, trial_values;
    Array<float> chain_errors;
    Array<uint8_t> unknown;
    OverRelaxation relaxation;
    bool is_evaluated;  // Whether `values` are the solution of the chain of `policy`, and not just a guess
    bool may_settle;    // Whether passes alone may give the values
    bool may_slide;     // Whether there are layers, and no window has failed on them
    bool is_partial;    // Whether `values` come from an evaluation that kept those of the pinned states
    double nearness;    // From the best exit, within which states are pinned between evaluations. 0 for none
    double dearness;    // The passes that an evaluation costs, if that is much more than usual. Else 0
    double promise;     // The most that `trial` can gain
    double solved_to;   // The relative error of the last evaluation

    // Whether each state has picked one of its own rows. For assertions.
    bool is_policy(const Array<uint32_t>& picks) const {
        for (size_t state = 0; state < picks.size(); ++state)
            if (picks[state] < choices[state] || picks[state] >= choices[state + 1]) return false;
        return picks.size() == size();
    }

    // Builds the chain that a policy induces, with one more state for the exits, and finds its components.
    void find_chain(const Array<uint32_t>& picks) {
        assert(is_policy(picks));
        chain_offsets.assign(1, 0);
        chain_targets.clear();
        chain_weights.clear();
        for (size_t state = 0; state < size(); ++state) {
            uint32_t row = picks[state];
            for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1] && !is_pinned(state); ++edge) {
                chain_targets.push_back(rows.targets[edge]);
                chain_weights.push_back(rows.weights[edge]);
            }
            if (is_pinned(state) || !is_zero(rows.exits[row])) {
                chain_targets.push_back(size());
                chain_weights.push_back(is_pinned(state) ? whole(1) : rows.exits[row]);
            }
            chain_offsets.push_back(chain_targets.size());
        }
        chain_offsets.push_back(chain_targets.size());
        chain.offsets = View<uint64_t>(chain_offsets);
        chain.targets = View<uint32_t>(chain_targets);
        found.search(chain);
    }

    // Rounding can close a cycle that costs next to nothing. Its states go back to the policy before, which left.
    bool keep_leaving(Array<uint32_t>& picks) {
        for (find_chain(picks); found.bottoms.size() > 1; find_chain(picks)) {
            bool undone = false;
            for (uint32_t bottom : found.bottoms)
                for (size_t place = found.bounds[bottom]; place < found.bounds[bottom + 1]; ++place)
                    if (uint32_t state = found.order[place]; state < size())
                        undone |= std::exchange(picks[state], earlier[state]) != earlier[state];
            if (!undone) layers.start_policy(*this, picks);
        }
        return !std::equal(picks.begin(), picks.end(), earlier.begin());
    }

    // Policy evaluation: solves the chain that was found last. Gains of both signs are two right-hand sides.
    // A pinned state gets its entry of `kept`, if that is given.
    bool evaluate(const Array<uint32_t>& picks, const Array<T>& earned, Array<T>& x, const T* kept = nullptr) {
        bool is_signed = false;
        x.assign(size() + 1, T{});
        losses.assign(size() + 1, T{});
        for (size_t state = 0; state < size(); ++state) {
            const T& gain = kept && is_pinned(state) ? kept[state] : earned[picks[state]];
            if (gain < T{}) {
                losses[state] = T{} - gain;
                is_signed = true;
            } else {
                x[state] = gain;
            }
        }
        chain_errors.assign(size() + 1, 0);
        unknown.assign(size(), 1);
        unknown.push_back(0);
        sides.assign(1, View<T>(x));
        if (is_signed) sides.push_back(View<T>(losses));
        linear->solve(chain, View<T>(chain_weights), found, View<uint8_t>(unknown), sides, View<float>(chain_errors));
        for (size_t state = 0; is_signed && state < size(); ++state) x[state] = x[state] - losses[state];
        solved_to = *std::max_element(chain_errors.begin(), chain_errors.end());
        if constexpr (DOUBLES) {
            for (double value : x)
                if (!std::isfinite(value)) solved_to = UNSOLVED;
        }
        return solved_to < UNSOLVED;
    }

    // Evaluates a policy on some states, within `ahead`. The `still` ones keep their values there.
    void evaluate_beside(Array<uint8_t>& still, const Array<uint32_t>& picks, const Array<T>& earned) {
        Array<T> solved;
        for (size_t state = 0; state < pinned.size(); ++state) still[state] |= pinned[state];
        pinned.swap(still);
        find_chain(picks);
        if (found.bottoms.size() == 1 && evaluate(picks, earned, solved, ahead.data()))
            std::copy(solved.begin(), solved.end(), ahead.begin());
        pinned.swap(still);
    }

    enum Progress { NO_BETTER, SETTLED, CHANGED };

    // Iterates from `x` into `ahead` for as long as that promises more than an evaluation would. Values count as
    // settled once they move by less than `calm` margins. Otherwise it finds the chain of the new policy.
    template <class Margin>
    Progress improve(Array<uint32_t>& picks, const Array<T>& earned, const Array<T>& x, bool is_evaluated,
                     bool greatest, double calm, Margin margin) {
        earlier.clear();
        earlier.append(picks.begin(), picks.end());
        ahead.clear();
        ahead.append(x.begin(), x.end());
        // Rationals would grow with each pass.
        Iterate<T, Margin> iterate{picks.data(), earned.data(), ahead.data(), greatest, rounds(), margin};
        if constexpr (DOUBLES) {
            if (may_slide && may_settle && !is_evaluated) {
                double rough = &earned == &gains ? ROUGH : 0;
                if (settle_by_windows(*this, layers.bounds, iterate, ahead, calm, rough)) return SETTLED;
                may_slide = false;
            }
        }
        double before = UNSOLVED;
        for (size_t done = 0;; ++done) {
            Pass last = Base::pass(0, size(), alternates && done % 2, iterate);
            if (!done && is_evaluated && !last.changes) return NO_BETTER;
            // A stiff component moves little in any pass. Only a fall in that shows that passes get somewhere.
            if (!done && is_evaluated) calm = std::min(calm, std::max(last.excess / 1024, 1.0));
            if (DOUBLES && may_settle && last.excess <= calm) return SETTLED;
            if (!rounds()) break;
            if (done % 2 == 0) continue;
            double remaining = last.excess < before && before < UNSOLVED
                                   ? 2 * std::log(calm / last.excess) / std::log(last.excess / before)
                                   : UNSOLVED;
            // The first evaluation of a huge component is often the only one, if it is needed at all.
            bool is_first = !is_evaluated && may_settle && size() >= strategy.huge;
            bool is_busy =
                done < 3 || ((is_first || last.changes * strategy.few_changes > size()) && done < strategy.evaluation);
            if (!is_busy &&
                !(DOUBLES && may_settle && remaining < strategy.evaluation && done < 4 * strategy.evaluation))
                break;
            before = last.excess;
        }
        if constexpr (DOUBLES) {
            constexpr double FOR_SHIFT = 160;  // Passes
            double patience = &earned != &gains ? std::min(dearness, FOR_SHIFT)
                              : is_evaluated    ? dearness / 2
                                                : dearness;
            auto locally = [&](Array<uint8_t>& still) { evaluate_beside(still, picks, earned); };
            if (may_settle && dearness &&
                settle_by_passes(*this, alternates, iterate, ahead, calm, dearness, patience, locally))
                return SETTLED;
        }
        return keep_leaving(picks) || !is_evaluated ? CHANGED : NO_BETTER;
    }

    // The size of a positive distance from a value.
    double relative(const T& distance, const T& value) const {
        T scale = value + rounding.negligible;
        return T{} < scale ? to_double(distance / scale) : UNSOLVED;
    }

    // Whether some value of `one` is better than that of `other` by more than an evaluation's noise, and than `least`.
    bool is_ahead(const Array<T>& one, const Array<T>& other, double least = 0) const {
        T noise = rounding.unit * whole(DOUBLES && size() > strategy.small ? 4096 : 256);
        for (size_t state = 0; state < size(); ++state) {
            T lead = maximise ? one[state] - other[state] : other[state] - one[state];
            if (noise * (other[state] + rounding.negligible) < lead && (!least || relative(lead, other[state]) > least))
                return true;
        }
        return false;
    }

    // Improves `policy` and `values` until a step moves them by less than `residual`, an evaluation by less than
    // `least`, or rounding hides the way. Both are relative. Returns false if an evaluation fails.
    bool iterate(double residual = 0, double least = 0) {
        T part = rounding.unit * whole(MARGIN);
        auto margin = [&part, negligible = rounding.negligible](size_t, const T& value) {
            return part * (value + negligible);
        };
        for (;;) {
            double calm = DOUBLES ? std::max(residual / to_double(part), 0.25) : 0;
            if (is_evaluated) pin_many();
            Progress progress = improve(policy, gains, values, is_evaluated, maximise, calm, margin);
            if (progress == SETTLED) {
                values.swap(ahead);
                is_evaluated = false;
                error = 0;
            }
            if (progress != CHANGED) return true;
            bool compares = is_evaluated;
            if (!evaluate_policy()) return false;
            if (compares && !is_ahead(values, before, least)) return true;
            // Only noise can make a policy worse. It would go on doing so for ever, unless the margin grows past it.
            if (compares && is_ahead(before, values)) part = part * whole(MARGIN);
            if (least && gap_by_scaling(least) <= least) return true;
        }
    }

    // It leaves the old values in `before`.
    bool evaluate_policy() {
        before.swap(values);
        is_evaluated = evaluate(policy, gains, values, before.data());
        is_partial = !pinned.empty();
        error = solved_to;
        return is_evaluated;
    }

    // Where a goal is almost sure, most states soon have nothing left to gain. Pinning them makes evaluations smaller,
    // at the price of one more at the end.
    void pin_many() {
        if (!nearness) return;
        pin_nearly_best(nearness);
        if (!is_partial && 8 * size_t(std::count(pinned.begin(), pinned.end(), true)) < size()) pinned.clear();
        if (!pinned.empty()) may_settle = false;
    }

    // Evaluates the policy on all states. The gap grows by what those values lack of the ones that it was proven for.
    bool unpin() {
        pinned.clear();
        nearness = 0;
        if (!is_partial) return true;
        earlier = policy;
        keep_leaving(policy);
        if (!evaluate_policy()) return false;
        double lack = 0;
        for (size_t state = 0; state < size(); ++state) {
            T lead = maximise ? before[state] - values[state] : values[state] - before[state];
            if (T{} < lead) lack = std::max(lack, relative(lead, std::min(values[state], before[state])));
        }
        if (lack) gap = (gap + lack * (1 + gap)) * (1 + 0x1p-40);
        return true;
    }

    // If every other row is worse by more than the error of the values, the policy is optimal, however stiff it is.
    bool has_no_rival() const {
        double doubt = 3 * (error + STEP_ERROR * widest);
        for (size_t state = 0; state < size(); ++state) {
            for (uint32_t row = choices[state]; row < choices[state + 1]; ++row) {
                if (row == policy[state]) continue;
                double other = value_of(row, gains.data(), values.data()),
                       lead = maximise ? values[state] - other : other - values[state];
                if (!(lead > doubt * std::max(other, values[state]) + rounding.negligible)) return false;
            }
        }
        return true;
    }

    // If no row improves on the values by more than a share of its own gain, then none improves on the values scaled by
    // about as much. Returns that factor's distance from 1, or UNSOLVED as soon as it is past `most`.
    // Values that passes have left are not the policy's own, so for those it covers its rows both ways.
    double gap_by_scaling(double most) const {
        if constexpr (DOUBLES) {
            double share = 0;
            for (size_t state = 0; state < size(); ++state)
                for (uint32_t row = choices[state]; row < choices[state + 1]; ++row) {
                    auto [sum, doubt] = Base::template advantage<T>(state, row, gains[row], values, rounding.unit);
                    sum = (!is_evaluated && row == policy[state] ? std::abs(sum) : maximise ? sum : -sum) + doubt;
                    if (sum + rounding.negligible <= share * gains[row]) continue;
                    share = (sum + rounding.negligible) / gains[row];
                    if (!(share <= std::min(most, 0.125))) return UNSOLVED;
                }
            return share / (1 - share) * (1 + 0x1p-40);
        }
        return UNSOLVED;
    }

    // No value is better than the best exit. So the states whose values are within `most` of that need no other proof,
    // however long a policy can stay among them. Pins these, and returns how far they are from it.
    double pin_nearly_best(double most) {
        T best{};
        if (!Base::find_extreme(maximise, best)) return 0;
        T rounded = best * (rounding.unit * whole(4)) + rounding.underflow;
        double widest = 0;
        for (size_t state = 0; state < size(); ++state) {
            double distance = relative(magnitude(best - values[state]) + rounded, values[state]);
            if (!(distance <= most)) continue;
            pinned.resize(size());
            pinned[state] = true;
            widest = std::max(widest, distance);
        }
        return widest;
    }

    // The largest entry of `shift`, relative to its value.
    double widest_shift() const {
        double gap = 0;
        for (size_t state = 0; state < size(); ++state)
            if (T{} < shift[state]) gap = std::max(gap, relative(shift[state], values[state]));
        return gap;
    }

    // Gives each row its advantage, rounded up, and two slacks. It sums in the type S, which rounds by `unit`.
    template <class S>
    void find_surplus(const T& slack, const T& unit) {
        surplus.resize_raw(rows.size());
        slacks.resize_raw(size());
        for (size_t state = 0; state < size(); ++state) slacks[state] = slack * values[state] + rounding.underflow;
        for_rows([&](size_t state, size_t row) {
            if (is_pinned(state)) return void(surplus[row] = T{});
            auto [sum, doubt] = Base::template advantage<S>(state, row, gains[row], values, unit);
            sum = !is_evaluated && row == policy[state] ? magnitude(sum) : maximise ? sum : S{} - sum;
            surplus[row] = T(sum + doubt) + whole(2) * slacks[state];
        });
    }

    // The relative size of `shift` if no row improves on the values moved by it, and else UNSOLVED.
    // The test is strict, which also shows that the policy leaves. Half of a slack allows for underflow.
    double gap_of_shift() {
        bool holds = true;
        for_rows([&](size_t state, size_t row) {
            if (is_pinned(state)) return;
            auto [sum, doubt] = Base::template advantage<T>(state, row, surplus[row], shift, rounding.unit);
            holds &= sum + doubt < slacks[state] + slacks[state] / whole(2);
        });
        return holds ? widest_shift() : UNSOLVED;
    }

    // Looks for a shift such that no row improves on the values moved by it, and returns its relative size.
    // The least one is the value of the MDP whose rewards are the rows' advantages. That is solved with a little more
    // reward, so that the test passes in spite of rounding. `trial` ends as its policy.
    // Values that passes have left are not the policy's own, so for those the shift must cover its rows both ways.
    double gap_by_shifting(const T& slack, double hopeless, bool may_evaluate) {
        find_surplus<Sum>(slack, rounding.of_sums);
        promise = 0;
        trial.clear();
        trial.append(policy.begin(), policy.end());
        shift.assign(size() + 1, T{});
        // Passes that were too slow for the values would be for the shift too.
        bool is_own = is_evaluated;
        if (is_own) find_chain(trial);
        for (size_t round = 0;; ++round, is_own = true) {
            if (is_own) {
                if (round == PROOF_ROUNDS) return promise = UNSOLVED;
                double width = evaluate(trial, surplus, shift) ? widest_shift() : UNSOLVED;
                // A shift that dwarfs the values is all slack, which the policy before had not yet learnt to collect.
                if (DOUBLES && width > 1 && round && size() > strategy.small) trial.swap(earlier);
                else promise = width;
                if (width > hopeless) return UNSOLVED;
            }
            if (is_own && !is_evaluated && round > 2) return UNSOLVED;
            Progress progress = improve(trial, surplus, shift, is_own, true, 1,
                                        [&](size_t state, const T&) { return slacks[state] / whole(2); });
            if (progress == SETTLED) shift.swap(ahead);
            if (progress != CHANGED) break;
            if (!may_evaluate) return UNSOLVED;
        }
        return gap_of_shift();
    }

    // How much better than `values` the optimum can be, relatively. It may spend half of `aim` on pinned states.
    double prove(const T& slack, double aim, bool may_evaluate = true) {
        Array<uint8_t> pinned_before = pinned;
        double near = is_evaluated ? pin_nearly_best(aim / 2) : 0;
        double shifted = gap_by_shifting(slack, std::max(HOPELESS, aim), may_evaluate);
        pinned.swap(pinned_before);
        return (near + shifted * (1 + near)) * (1 + 0x1p-40);
    }

    // Erasure takes time in the cube of a layer, unless rows are so short that thinning leaves little. Where that is
    // too much, the solver iterates.
    void guess_dearness() {
        constexpr double CUBED = 0.4, MOST = 500, LEAST = 25;
        dearness = 0;
        if (!DOUBLES || layers.distances.empty()) return;
        double branching = 0;
        for (size_t row = 0; row < rows.size(); ++row) branching += rows.length(row) > 2;
        double passes = CUBED * std::pow(layers.width() * branching / rows.size(), 3) / rows.targets.size();
        if (passes >= LEAST) dearness = std::min(passes, MOST);
    }

    // Whether some row neither earns nor leaves.
    bool may_linger() const {
        for (size_t row = 0; row < rows.size(); ++row)
            if (is_zero(gains[row]) && is_zero(rows.exits[row])) return true;
        return false;
    }

    // The largest change of a value in one step, relatively.
    double residual_left() {
        double most = 0;
        for (size_t state = 0; state < size(); ++state) {
            T change = magnitude(value_of(policy[state], gains.data(), values.data()) - values[state]);
            most = std::max(most, relative(change, values[state]));
        }
        return most;
    }

    // Gives `policy` and `values` a start. Passes get furthest from values that are worse than the optimum.
    bool start(bool is_rough) {
        is_evaluated = false;
        if constexpr (DOUBLES) {
            if (!values.empty() && !policy.empty() && rows.size() > size()) {
                may_settle &= is_rough && dearness;
                return true;
            }
            if (policy.empty() && rows.size() > size()) {
                double worst = 0;
                if (may_slide && !maximise && !may_cycle) Base::find_extreme(true, worst);
                values.assign(size() + 1, std::isfinite(worst) ? worst : 0);
                if (!may_cycle) {
                    policy.append(choices.begin(), choices.end() - 1);
                    return true;
                }
                layers.start_policy(*this, policy);
                if (may_slide && layers.overestimate(*this, policy, values)) return true;
            }
        }
        if (!policy.empty()) find_chain(policy);
        if (policy.empty() || found.bottoms.size() > 1) {
            layers.start_policy(*this, policy);
            find_chain(policy);
        }
        return evaluate_policy();
    }

    // Tries to prove values that passes have settled to `residual`, and settles them further if that may help.
    // If it fails, `gap` is above `aim`. Returns false if an evaluation fails.
    bool prove_settled(double residual, double aim) {
        if constexpr (DOUBLES) {
            constexpr size_t ATTEMPTS = 3;
            for (size_t attempt = 1; !is_evaluated; ++attempt) {
                residual = std::min(residual, 4 * residual_left());
                bool is_last = attempt == ATTEMPTS || residual <= 4 * rounding.unit;
                // A coarse slack rewards lingering. More passes and a finer one cost less than a dear evaluation.
                bool may_evaluate = is_last || !dearness;
                gap = gap_by_scaling(1024 * aim);
                if (gap == UNSOLVED) gap = prove(std::max(rounding.unit, residual / 4), aim, may_evaluate);
                if (gap <= aim || is_last || (gap == UNSOLVED && may_evaluate)) break;
                residual *= gap == UNSOLVED ? 0x1p-12 : aim / gap / 4;
                if (!iterate(residual, aim / 8)) return false;
            }
        }
        return true;
    }

    // A failed proof may have found a gain that was too small to see in any one step.
    bool adopt_trial(double aim) {
        if ((DOUBLES && promise < aim / 8) || std::equal(trial.begin(), trial.end(), policy.begin())) return false;
        find_chain(trial);
        if (found.bottoms.size() > 1) return false;
        if (!evaluate(trial, gains, trial_values, values.data()) || !is_ahead(trial_values, values) ||
            is_ahead(values, trial_values))
            return false;
        policy.swap(trial);
        values.swap(trial_values);
        is_partial = !pinned.empty();
        error = solved_to;
        return true;
    }

  public:
    const Strategy strategy;

    using Base::choices, Base::gains, Base::maximise, Base::rows, Base::size;
    Layers layers;
    size_t widest;    // The most edges of a row
    bool alternates;  // Whether every other pass goes backwards
    bool may_cycle;   // Whether some policy may never leave
    Rounding<T> rounding;
    std::unique_ptr<ChainSolver<T>> linear;

    Array<uint32_t> policy;  // A guess, if it is not empty; and then the result
    Array<T> values;         // Likewise. Those of the result are the policy's
    double error;            // Their relative error
    double gap;              // How much better the optimum can be, relatively

    explicit PolicyIteration(PyObject* effort) : strategy(effort) {}

    bool rounds() const { return !is_zero(rounding.unit); }

    // Tries for a gap of `aim` by over-relaxation alone, without a guess. If that fails, it may leave one for `solve`.
    bool solve_by_relaxing(double aim) {
        if constexpr (DOUBLES) {
            constexpr size_t ATTEMPTS = 3;
            constexpr double FINEST = 1e-15;  // A smaller residual drowns in the rounding of doubles
            constexpr double LEAST_STEPS = 128, MOST_EXCESS = 1.4;  // The test of a shift allows 1.5 slacks
            if (size() <= strategy.small || size() >= strategy.huge) return false;
            pinned.clear();
            if (!relaxation.start(*this, layers, widest, !maximise && !may_cycle)) return false;
            is_evaluated = false;
            error = 0;
            // What a step leaves adds up over the steps of a run, of which this is a guess.
            double residual = std::max(aim / std::max(2 * relaxation.depth, LEAST_STEPS), FINEST);
            for (size_t attempt = 0; attempt < ATTEMPTS && residual >= FINEST; ++attempt) {
                if (!relaxation.settle_values(*this, residual, policy, values)) break;
                if ((gap = gap_by_scaling(1024 * aim)) == UNSOLVED) {
                    find_surplus<T>(residual / 4, rounding.unit);
                    if (relaxation.settle_shift(*this, surplus, slacks, MOST_EXCESS, shift))
                        gap = gap_of_shift() * (1 + 0x1p-40);
                }
                if (gap <= aim) return true;
                residual *= aim / gap / 2;
            }
            // Values that have overflowed are no guess.
            if (!std::all_of(values.begin(), values.end(), [](double value) { return value < 1e300; })) policy.clear();
        }
        return false;
    }

    // Aims at a gap of `aim`, and failing that at one of `enough`. Returns false if a policy's chain could not be
    // solved. A guess that `is_rough` is one that passes have left, so they may go on from it if evaluations are dear.
    bool solve(double aim, double enough, bool is_rough) {
        assert(linear && choices.back() == rows.size() && gains.size() == rows.size());
        gap = 0;
        may_settle = size() > strategy.small;
        may_slide = !layers.bounds.empty();
        is_partial = false;
        pinned.clear();
        nearness = DOUBLES && may_settle ? aim / 4 : 0;
        guess_dearness();
        if (!start(is_rough)) return false;
        if (rows.size() == size()) return true;
        // What a step leaves adds up over the steps of a run, of which this is a guess.
        double residual = may_settle ? aim / (4 * std::max<size_t>(layers.bounds.size(), 256)) : 0;
        if (dearness && may_linger()) residual = std::min(residual, COARSEST);
        // Longer numbers are for components in which small gains lead to large ones.
        double least = DOUBLES && may_settle ? aim / 8 : 0;
        // Where runs can linger, the proof would make up for the rounds that are left out, and lose them if it fails.
        if (least > LINGERING && may_linger()) least = LINGERING;
        if (!iterate(residual, least) || !prove_settled(residual, aim)) return false;
        if (!is_evaluated) {
            if (gap <= aim) return true;
            may_settle = false;
            keep_leaving(policy);
            if (!evaluate_policy() || !iterate(0, least)) return false;
        }
        gap = rounds() ? UNSOLVED : 0;
        // A coarse slack hides the ties that rounding has broken, but adds up over the steps of a run.
        T slack = rounding.unit / whole(2);
        for (size_t attempt = 0; attempt < 4 && gap > aim; ++attempt) {
            if constexpr (DOUBLES) {
                if ((gap = std::min(gap, !is_partial && has_no_rival() ? 0 : gap_by_scaling(enough))) <= aim) break;
            }
            gap = std::min(gap, prove(slack, aim));
            if (gap <= aim || attempt == 3) break;
            may_settle = false;
            if (adopt_trial(aim)) {
                gap = UNSOLVED;
                if (!iterate()) return false;
            } else if (attempt) {
                break;
            }
            slack = rounding.unit / whole(1 << 18);
        }
        if (gap > enough && enough > aim && size() > strategy.small) gap = std::min(gap, prove(slack, enough));
        return unpin();
    }
};

}  // namespace sgps
