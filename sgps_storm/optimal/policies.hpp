// Policy iteration on one component, and the proof of how far from optimal its result can be.
//
// Rounding can make policy iteration stop early, and a small residual proves nothing (Hartmanns, Junges, Quatmann and
// Weininger, 2023). So the policy's value is taken only as one bound. The other is a vector that no row can improve.
#pragma once

#include "sgps_storm/linear/interface.hpp"
#include "sgps_storm/linear/strategy.hpp"
#include "sgps_storm/linear/system.hpp"

namespace sgps {

constexpr const char* CANNOT_LEAVE = "a state of unknown value cannot reach a known one";

// How a type of number rounds. All are 0 for rationals.
template <class T>
struct Rounding {
    T unit{}, of_sums{};  // The relative error of one operation, in T and in the type of sums
    T underflow{};        // More than a row can lose to underflow
    T negligible{};       // An error is relative to the value plus this
};

template <class T>
T magnitude(const T& x) {
    return x < T{} ? T{} - x : x;
}

// State s has the rows choices[s] to choices[s + 1] of `rows`. A row has no self-loop and is divided by its sum.
// Its value is its gain plus the mean value of its targets, in which an exit counts as 0.
template <class T>
class PolicyIteration {
    static constexpr bool DOUBLES = std::is_same_v<T, double>;
    using Sum = std::conditional_t<DOUBLES, long double, T>;

    static constexpr size_t PROOF_ROUNDS = 30;  // Evaluations in one attempt at a proof
    static constexpr double HOPELESS =
        1e-9;  // A shift that has grown to this is about to drown the slack in its own rounding

    Graph chain;
    std::vector<View<T>> sides;
    ComponentSearch found;
    Array<uint64_t> chain_offsets;
    Array<uint32_t> chain_targets, earlier, trial, distances, sources, entering, links, queue;
    Array<T> chain_weights, before, ahead, losses, surplus, slacks, shift, trial_values;
    Array<float> chain_errors;
    Array<uint8_t> unknown;
    Heartbeat heart;
    bool is_evaluated;  // Whether `values` are the solution of the chain of `policy`, and not just a guess
    bool may_settle;
    double solved_to;  // The relative error of the last evaluation

    size_t size() const { return choices.size() - 1; }
    static T whole(double count) { return as<T>(count); }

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
        for (uint32_t row : picks) {
            for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
                chain_targets.push_back(rows.targets[edge]);
                chain_weights.push_back(rows.weights[edge]);
            }
            if (!is_zero(rows.exits[row])) {
                chain_targets.push_back(size());
                chain_weights.push_back(rows.exits[row]);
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
            if (!undone) start_policy(picks);
        }
        return !std::equal(picks.begin(), picks.end(), earlier.begin());
    }

    // Policy evaluation: solves the chain that was found last. Gains of both signs are two right-hand sides.
    bool evaluate(const Array<uint32_t>& picks, const Array<T>& earned, Array<T>& x) {
        bool is_signed = false;
        x.assign(size() + 1, T{});
        losses.assign(size() + 1, T{});
        for (size_t state = 0; state < size(); ++state) {
            const T& gain = earned[picks[state]];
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

    [[gnu::always_inline]] T value_of(size_t row, const T* earned, const T* x) const {
        T sum = earned[row];
        for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge)
            sum = sum + rows.weights[edge] * x[rows.targets[edge]];
        return sum;
    }

    struct Pass {
        size_t changes = 0;  // Of rows
        double excess = 0;   // The largest change of a value, in margins
    };

    // One Gauss-Seidel pass, in which a state changes its row for one that is better by more than a margin.
    template <bool GREATEST, class Margin>
    Pass pass(uint32_t* picks, const T* earned, T* x, bool backwards, Margin margin) {
        Pass done;
        for (size_t step = 0, count = size(); step < count; ++step) {
            size_t state = backwards ? count - 1 - step : step;
            uint32_t own = picks[state], pick = own;
            T value = value_of(own, earned, x), allowance = margin(state, value);
            if (uint32_t row = choices[state], end = choices[state + 1]; end - row > 1) {
                T best = value;
                // The other rows, without a branch that could be mispredicted.
                for (; row + 1 < end; ++row) {
                    uint32_t candidate = row + (row >= own);
                    T other = value_of(candidate, earned, x);
                    bool is_better = GREATEST ? best < other : other < best;
                    pick = is_better ? candidate : pick;
                    best = is_better ? other : best;
                }
                if (GREATEST ? value + allowance < best : best < value - allowance) value = best;
                else pick = own;
            }
            done.changes += pick != own;
            picks[state] = pick;
            if constexpr (DOUBLES) {
                double change = std::abs(value - x[state]);
                if (change > done.excess * allowance) done.excess = change / allowance;
            } else {
                heart.beat(400);
            }
            // Rationals would grow with each pass.
            if (DOUBLES || rounds()) x[state] = value;
        }
        heart.beat(rows.targets.size());
        return done;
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
        double before = UNSOLVED;
        for (size_t done = 0;; ++done) {
            bool backwards = alternates && done % 2;
            Pass last = greatest ? pass<true>(picks.data(), earned.data(), ahead.data(), backwards, margin)
                                 : pass<false>(picks.data(), earned.data(), ahead.data(), backwards, margin);
            if (!done && is_evaluated && !last.changes) return NO_BETTER;
            if (DOUBLES && may_settle && last.excess <= calm) return SETTLED;
            if (!rounds()) break;
            if (done % 2 == 0) continue;
            double remaining = last.excess < before && before < UNSOLVED
                                   ? 2 * std::log(calm / last.excess) / std::log(last.excess / before)
                                   : UNSOLVED;
            bool is_busy = done < 3 || (last.changes * strategy.few_changes > size() && done < strategy.evaluation);
            if (!is_busy &&
                !(DOUBLES && may_settle && remaining < strategy.evaluation && done < 4 * strategy.evaluation))
                break;
            before = last.excess;
        }
        return keep_leaving(picks) || !is_evaluated ? CHANGED : NO_BETTER;
    }

    // Whether some value of `one` is better than that of `other` by more than an evaluation's noise.
    bool is_ahead(const Array<T>& one, const Array<T>& other) const {
        T noise = rounding.unit * whole(DOUBLES && size() > strategy.small ? 4096 : 256);
        for (size_t state = 0; state < size(); ++state)
            if (noise * (other[state] + rounding.negligible) <
                (maximise ? one[state] - other[state] : other[state] - one[state]))
                return true;
        return false;
    }

    // Improves `policy` and `values` for as long as rounding lets it see a way. Returns false if an evaluation fails.
    bool iterate() {
        T part = rounding.unit * whole(16);
        auto margin = [&](size_t, const T& value) { return part * (value + rounding.negligible); };
        for (;;) {
            Progress progress = improve(policy, gains, values, is_evaluated, maximise, 0.25, margin);
            if (progress == SETTLED) {
                values.swap(ahead);
                is_evaluated = false;
                error = 0;
            }
            if (progress != CHANGED) return true;
            bool compares = is_evaluated;
            before.swap(values);
            if (!evaluate_policy()) return false;
            if (compares && !is_ahead(values, before)) return true;
        }
    }

    bool evaluate_policy() {
        is_evaluated = evaluate(policy, gains, values);
        error = solved_to;
        return is_evaluated;
    }

    // Gives each state a row that may bring it closer to an exit. Of several it takes the one that does so most on
    // average, since a run against the drift can take more steps than a double can count.
    void start_policy(Array<uint32_t>& picks) {
        distances.assign(size(), NONE);
        entering.assign(size(), NONE);
        queue.clear();
        links.resize_raw(rows.targets.size());
        sources.resize_raw(rows.targets.size());
        for_rows([&](size_t state, size_t row) {
            for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
                sources[edge] = state;
                links[edge] = std::exchange(entering[rows.targets[edge]], edge);
            }
            if (!is_zero(rows.exits[row]) && distances[state] == NONE) {
                distances[state] = 1;
                queue.push_back(state);
            }
        });
        for (size_t head = 0; head < queue.size(); ++head)
            for (uint32_t edge = entering[queue[head]]; edge != NONE; edge = links[edge])
                if (distances[sources[edge]] == NONE) {
                    distances[sources[edge]] = distances[queue[head]] + 1;
                    queue.push_back(sources[edge]);
                }
        if (queue.size() < size()) throw std::invalid_argument(CANNOT_LEAVE);
        picks.assign(size(), NONE);
        double least = 0;
        for_rows([&](size_t state, size_t row) {
            bool is_closer = !is_zero(rows.exits[row]);
            double mean = 0;
            for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
                is_closer |= distances[rows.targets[edge]] < distances[state];
                mean += to_double(rows.weights[edge]) * distances[rows.targets[edge]];
            }
            if (is_closer && (picks[state] == NONE || mean < least)) {
                picks[state] = row;
                least = mean;
            }
        });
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

    // What `row` adds to x[state] if it earns `gain`, and a bound on the rounding of that. It sums differences of
    // neighbours, which are small and mostly exact, and so does not need the row to sum to 1.
    template <class S>
    [[gnu::always_inline]] std::pair<S, S> advantage(size_t state, size_t row, const T& gain, const Array<T>& x,
                                                     const T& unit) const {
        S own = x[state], leaving = S(rows.exits[row]) * own, sum = S(gain) - leaving,
          extent = magnitude(S(gain)) + magnitude(leaving);
        for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
            S term = S(rows.weights[edge]) * (S(x[rows.targets[edge]]) - own);
            sum = sum + term;
            extent = extent + magnitude(term);
        }
        return {sum, extent * (unit * whole(uint32_t(rows.length(row)) + 5))};
    }

    template <class Each>
    void for_rows(Each each) {
        for (size_t state = 0; state < size(); ++state) {
            for (uint32_t row = choices[state]; row < choices[state + 1]; ++row) each(state, row);
            heart.beat(DOUBLES ? 16 : 1600);
        }
    }

    // The largest entry of `shift`, relative to its value.
    double widest_shift() const {
        double gap = 0;
        for (size_t state = 0; state < size(); ++state) {
            if (!(T{} < shift[state])) continue;
            T scale = values[state] + rounding.negligible;
            gap = std::max(gap, is_zero(scale) ? UNSOLVED : to_double(shift[state] / scale));
        }
        return gap;
    }

    // Looks for a shift such that no row improves on the values moved by it, and returns its relative size.
    // The least one is the value of the MDP whose rewards are the rows' advantages. That is solved with a little more
    // reward, so that the test passes in spite of rounding. `trial` ends as its policy.
    // Values that passes have left are not the policy's own, so for those the shift must cover its rows both ways.
    double prove(const T& slack) {
        surplus.resize_raw(rows.size());
        slacks.resize_raw(size());
        for (size_t state = 0; state < size(); ++state) slacks[state] = slack * values[state] + rounding.underflow;
        for_rows([&](size_t state, size_t row) {
            auto [sum, doubt] = advantage<Sum>(state, row, gains[row], values, rounding.of_sums);
            sum = !is_evaluated && row == policy[state] ? magnitude(sum) : maximise ? sum : Sum{} - sum;
            surplus[row] = T(sum + doubt) + whole(2) * slacks[state];
        });
        trial.clear();
        trial.append(policy.begin(), policy.end());
        shift.assign(size() + 1, T{});
        // Passes that were too slow for the values would be for the shift too.
        bool is_own = is_evaluated;
        if (is_own) find_chain(trial);
        for (size_t round = 0;; ++round, is_own = true) {
            if (is_own && (round == PROOF_ROUNDS || !evaluate(trial, surplus, shift) || widest_shift() > HOPELESS))
                return UNSOLVED;
            if (is_own && !is_evaluated && round > 2) return UNSOLVED;
            Progress progress = improve(trial, surplus, shift, is_own, true, 1,
                                        [&](size_t state, const T&) { return slacks[state] / whole(2); });
            if (progress == SETTLED) shift.swap(ahead);
            if (progress != CHANGED) break;
        }
        // The test is strict, which also shows that the policy leaves. Half of a slack allows for underflow.
        bool holds = true;
        for_rows([&](size_t state, size_t row) {
            auto [sum, doubt] = advantage<T>(state, row, surplus[row], shift, rounding.unit);
            holds &= sum + doubt < slacks[state] + slacks[state] / whole(2);
        });
        return holds ? widest_shift() : UNSOLVED;
    }

    // A failed proof may have found a gain that was too small to see in any one step.
    bool adopt_trial() {
        find_chain(trial);
        if (!evaluate(trial, gains, trial_values) || !is_ahead(trial_values, values) || is_ahead(values, trial_values))
            return false;
        policy.swap(trial);
        values.swap(trial_values);
        error = solved_to;
        return true;
    }

  public:
    const Strategy strategy;

    Array<uint32_t> choices;
    System<T> rows;
    Array<T> gains;
    size_t widest;  // The most edges of a row
    bool maximise;
    bool alternates;  // Whether every other pass goes backwards
    bool may_cycle;   // Whether some policy may never leave
    Rounding<T> rounding;
    std::unique_ptr<ChainSolver<T>> linear;

    Array<uint32_t> policy;  // A guess, if it is not empty; and then the result
    Array<T> values;         // The policy's
    double error;            // Their relative error
    double gap;              // How much better the optimum can be, relatively

    explicit PolicyIteration(PyObject* effort) : strategy(effort) {}

    bool rounds() const { return !is_zero(rounding.unit); }

    // Returns false if a policy's chain could not be solved.
    bool solve(double tolerance) {
        assert(linear && choices.back() == rows.size() && gains.size() == rows.size());
        gap = 0;
        is_evaluated = false;
        may_settle = size() > strategy.small;
        if (policy.empty() && DOUBLES && !may_cycle && rows.size() > size()) {
            policy.append(choices.begin(), choices.end() - 1);
            values.assign(size() + 1, T{});
        } else {
            if (!policy.empty()) find_chain(policy);
            if (policy.empty() || found.bottoms.size() > 1) {
                start_policy(policy);
                find_chain(policy);
            }
            if (!evaluate_policy()) return false;
            if (rows.size() == size()) return true;
        }
        if (!iterate()) return false;
        if (!is_evaluated) {
            if ((gap = prove(rounding.unit)) <= tolerance) return true;
            gap = 0;
            may_settle = false;
            keep_leaving(policy);
            if (!evaluate_policy() || !iterate()) return false;
        }
        if (!rounds()) return true;
        // A coarse slack hides the ties that rounding has broken, but adds up over the steps of a run.
        T slack = rounding.unit / whole(2);
        for (size_t attempt = 0; attempt < 4; ++attempt) {
            if constexpr (DOUBLES) {
                if (has_no_rival()) {
                    gap = 0;
                    return true;
                }
            }
            gap = prove(slack);
            if (gap <= tolerance || attempt == 3) break;
            may_settle = false;
            if (adopt_trial()) {
                if (!iterate()) return false;
            } else if (attempt) {
                break;
            }
            slack = rounding.unit / whole(1 << 18);
        }
        return true;
    }
};

}  // namespace sgps
