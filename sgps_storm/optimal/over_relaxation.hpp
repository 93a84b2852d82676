// Modified policy iteration with successive over-relaxation, for a component that is small enough to be copied.
// Nothing here proves a value.
#pragma once

#include "sgps_storm/optimal/layers.hpp"

namespace sgps {

// The copy has the states in an order that leads away from the exits, and all rows padded to one length. So a pass
// carries the exits' values through all layers at once, reads memory in order, and hardly mispredicts a branch.
class OverRelaxation {
    static constexpr double TINY = 1e-300;  // Added to a divisor that may be 0

    enum Kind {
        FOLLOW,    // Keeps the rows
        MEASURE,   // The same, and records the moves
        MINIMISE,  // Picks the best rows, and makes the values the `scales`' units
        MAXIMISE,
        COMPARE,  // Picks the greatest rows, and only measures by how much they exceed the values
    };

    // How far a pass has moved the values, each times its entry of `scales`.
    struct Moves {
        double most = 0, squares = 0;
        double mixed = 0;  // The scalar product with the moves of the pass before
    };

    size_t count, length;  // Of the states, and of each row. Padding leads to the state `count`, whose value is 0
    double against;        // About how much of a row's weight leads to later states
    double pace;           // The passes that may go by while the moves shrink by the factor e
    Array<uint32_t> order, choices, picks, targets;
    Array<double> weights, gains, values, shift, scales, moves;
    Array<double> factors;  // For each row, by how much a pass stretches the change that it makes

    // A LENGTH of 0 stands for any.
    template <Kind KIND, size_t LENGTH>
    [[gnu::noinline]] Moves pass_of_length(double* x) {
        const size_t slots = LENGTH ? LENGTH : length;
        const uint32_t *target = targets.data(), *first_row = choices.data();
        const double *weight = weights.data(), *gain = gains.data(), *factor = factors.data();
        uint32_t* picked = picks.data();
        double *scale = scales.data(), *last_move = moves.data();
        auto value_of = [&](size_t row) {
            double sum = gain[row];
            for (size_t slot = 0; slot < slots; ++slot)
                sum += weight[row * slots + slot] * x[target[row * slots + slot]];
            return sum;
        };
        double most = 0, squares = 0, mixed = 0;
        for (size_t state = 0, end = count; state < end; ++state) {
            uint32_t pick = KIND < MINIMISE ? picked[state] : first_row[state];
            double best = value_of(pick);
            if constexpr (KIND >= MINIMISE) {
                for (uint32_t row = pick + 1; row < first_row[state + 1]; ++row) {
                    const double value = value_of(row);
                    pick += (row - pick) & -uint32_t(KIND == MINIMISE ? value < best : best < value);
                    best = KIND == MINIMISE ? std::min(best, value) : std::max(best, value);
                }
                picked[state] = pick;
            }
            const double old = x[state];
            const double change = KIND == COMPARE ? std::max(best - old, 0.0) : (best - old) * factor[pick];
            if constexpr (KIND != COMPARE) x[state] = std::abs(old + change);
            if constexpr (KIND == MINIMISE || KIND == MAXIMISE) scale[state] = 1 / (best + old + TINY);
            if constexpr (KIND != FOLLOW) {
                const double move = change * scale[state];
                most = std::max(most, std::abs(move));
                squares += move * move;
                if constexpr (KIND == MEASURE) mixed += move * std::exchange(last_move[state], move);
            }
        }
        return {most, squares, mixed};
    }

    template <Kind KIND>
    Moves pass(Array<double>& x) {
        if (length == 2) return pass_of_length<KIND, 2>(x.data());
        if (length == 3) return pass_of_length<KIND, 3>(x.data());
        if (length == 4) return pass_of_length<KIND, 4>(x.data());
        return pass_of_length<KIND, 0>(x.data());
    }

    // Passes that keep the policy, and Aitken's jump if the last two are parallel. Returns the squares of those two.
    std::pair<double, double> follow(Array<double>& x, size_t passes) {
        for (; passes > 2; --passes) pass<FOLLOW>(x);
        const Moves before = pass<MEASURE>(x), last = pass<MEASURE>(x);
        if (double rate = last.mixed / before.squares;
            rate > 0.3 && rate < 0.999 && rate * last.mixed > 0.98 * last.squares) {
            const double ahead = rate / (1 - rate);
            for (size_t state = 0; state < count; ++state)
                x[state] = std::abs(x[state] + moves[state] / scales[state] * ahead);
        }
        return {before.squares, last.squares};
    }

    // Alternates between a pass that picks the best rows and some that keep them, until one of the former finds no move
    // above `calm`. Gives up once the typical move is above a limit that falls at the `pace`.
    template <Kind KIND>
    bool settle(Array<double>& x, double calm, Heartbeat& heart) {
        constexpr double FIRST_LIMIT = 32, SETBACK = 8, UNREST = 2.5, MOST_FOLLOWING = 12;
        const double picking = 0.5 + 1.0 * gains.size() / count;  // In passes that keep the rows
        double limit = FIRST_LIMIT, least = FIRST_LIMIT, before = 0, last = 0;
        for (size_t following = 0;;) {
            const Moves found = pass<KIND>(x);
            if (found.most <= calm) return true;
            const double typical = std::sqrt(found.squares / count);
            limit *= std::exp(-(picking + following) / pace);
            if (!(typical < limit)) return false;
            if constexpr (KIND != COMPARE) {
                limit = std::min(limit, SETBACK * typical);
                // Moves that grow again may be an oscillation, which the factors feed.
                if (typical > UNREST * least) factors.assign(factors.size(), 1);
                least = std::min(least, typical);
            }
            heart.beat(targets.size() + following * count * length);
            // If new rows move the values more than the old ones still did, it was no use to follow those so long.
            double wanted = std::min<double>(found.squares > 2 * last ? following / 2 : following * 2, MOST_FOLLOWING);
            if (last < before) wanted = std::min(wanted, 2 + 2 * std::log(calm / found.most) / std::log(last / before));
            following = std::max(wanted, 2.0);
            std::tie(before, last) = follow(x, following);
        }
    }

    // Takes the order of the states' numbers, or its reverse, if it begins near an exit of some value and, in a sample,
    // all rows mostly lead back along it. It then suits every policy, and no layers need be found.
    bool order_by_numbers(const Bellman<double>& mdp) {
        constexpr size_t SAMPLE = 128;  // Rows
        constexpr double MOST_AGAINST = 0.35;
        const System<double>& rows = mdp.rows;
        double flows[2] = {}, strides[2] = {};  // To higher numbers, and to lower ones
        for (size_t state = 0; state < count; state += rows.size() / SAMPLE + 1)
            for (size_t edge = mdp.first_edge(state); edge < mdp.first_edge(state + 1); ++edge) {
                const double stride = 1.0 * rows.targets[edge] - state;
                flows[stride < 0] += rows.weights[edge];
                strides[stride < 0] += rows.weights[edge] * std::abs(stride);
            }
        const bool ascends = flows[0] < flows[1];
        against = flows[!ascends] / (flows[0] + flows[1]);
        if (!(against < MOST_AGAINST)) return false;
        order.resize_raw(count);
        for (size_t rank = 0; rank < count; ++rank) order[rank] = ascends ? rank : count - 1 - rank;
        depth = count * flows[ascends] / strides[ascends];
        for (size_t rank = 0; rank < count && rank * depth < 2 * count; ++rank)
            for (size_t row = mdp.choices[order[rank]]; row < mdp.choices[order[rank] + 1]; ++row)
                if (rows.exits[row] > 0 && mdp.gains[row] > 0) return true;
        return false;
    }

    // Even the least value gets its digits from the better exits, so the layers start there.
    void order_by_layers(Bellman<double>& mdp, Layers& layers) {
        layers.find(mdp, true);
        order = layers.order;
        depth = layers.depth();
        against = 0.25;
        if (!mdp.maximise && layers.are_directed) layers.clear();
    }

    // If the error is smooth, a step to a later state is like a self-loop, which is best divided out. The first values
    // do that. A row's factor does only part of it, since the whole is at the edge of stability; and none if there are
    // few layers, whose edges scatter.
    void copy(const Bellman<double>& mdp, bool is_least_probability) {
        constexpr double DEEP = 16, PART = 0.8, MOST_WAITING = 0.25;
        const System<double>& rows = mdp.rows;
        const double most_waiting = depth < DEEP ? 0 : MOST_WAITING;
        // A rare event would seem likely if runs could wait for it.
        const double least_onward = depth < DEEP && !is_least_probability ? 0 : 1 - MOST_WAITING;
        Array<uint32_t> ranks(count);
        for (size_t rank = 0; rank < count; ++rank) ranks[order[rank]] = rank;
        for (auto* each : {&choices, &picks}) each->assign(count + 1, 0);
        for (auto* each : {&scales, &moves, &values}) each->assign(count + 1, 0);
        for (auto* each : {&gains, &factors}) each->resize_raw(rows.size());
        targets.assign(rows.size() * length, count);
        weights.assign(rows.size() * length, 0);
        for (size_t rank = 0, own = 0; rank < count; choices[++rank] = own) {
            double best = 0, best_onward = 1;
            for (size_t row = mdp.choices[order[rank]], end = mdp.choices[order[rank] + 1]; row < end; ++row, ++own) {
                double sum = mdp.gains[row], onward = rows.exits[row];
                for (size_t edge = rows.offsets[row], slot = own * length; edge < rows.offsets[row + 1];
                     ++edge, ++slot) {
                    const uint32_t target = targets[slot] = ranks[rows.targets[edge]];
                    const double weight = weights[slot] = rows.weights[edge];
                    sum += weight * values[target];
                    onward += weight * (target < rank);
                }
                factors[own] = 1 / (1 - std::min(PART * (1 - onward), most_waiting));
                // Waiting must not make a row the greatest, since values past the optimum come back slowly.
                const bool is_better = mdp.maximise ? sum > best : sum * best_onward < best * onward;
                if (!(sum > 0 && onward > 0) || (best > 0 && !is_better)) continue;
                best = sum;
                best_onward = onward;
            }
            values[rank] = best / std::max(best_onward, least_onward);
        }
    }

    void take_gains(const Bellman<double>& mdp, const Array<double>& earned) {
        for (size_t rank = 0; rank < count; ++rank) {
            const double* next = earned.from(mdp.choices[order[rank]]);
            for (size_t row = choices[rank]; row < choices[rank + 1]; ++row) gains[row] = *next++;
        }
    }

    void hand_back(const Array<double>& own, Array<double>& x) const {
        x.assign(count + 1, 0);
        for (size_t rank = 0; rank < count; ++rank) x[order[rank]] = own[rank];
    }

  public:
    double depth;  // About how many layers there are

    // Takes a component whose longest row has `widest` edges, and may find its `layers`. Returns false if it does not
    // suit: if rows branch so little or layers are so thin that erasure is quicker, if padding more than doubles the
    // rows, or if runs take so many steps against the order that a sliding window is quicker.
    bool start(Bellman<double>& mdp, Layers& layers, size_t widest, bool is_least_probability) {
        constexpr double THIN = 4, MOST_STEPS_AGAINST = 64, LEAST_PACE = 20;
        // From below, a least probability gets right by only a few layers in each round.
        constexpr double DEEPEST_FOR_LEAST = 128;
        const size_t rows = mdp.rows.size(), edges = mdp.rows.targets.size();
        count = mdp.size();
        length = widest;
        if (rows == count || 2 * edges < 3 * rows || 2 * edges < widest * rows) return false;
        if (!order_by_numbers(mdp)) order_by_layers(mdp, layers);
        if (count < THIN * depth || against * depth > MOST_STEPS_AGAINST) return false;
        if (is_least_probability && depth > DEEPEST_FOR_LEAST) return false;
        // An evaluation gets dearer with the layers' width, and errors take longer to leave with their number.
        pace = std::min(count / depth, std::max(LEAST_PACE, depth / 2));
        copy(mdp, is_least_probability);
        return true;
    }

    // Goes on until a pass leaves residuals of about `residual`, relatively. Returns whether it gets there.
    // It sets `policy` and `x` in any case.
    bool settle_values(Bellman<double>& mdp, double residual, Array<uint32_t>& policy, Array<double>& x) {
        take_gains(mdp, mdp.gains);
        const bool is_settled = mdp.maximise ? settle<MAXIMISE>(values, 2 * residual, mdp.heart)
                                             : settle<MINIMISE>(values, 2 * residual, mdp.heart);
        policy.resize_raw(count);
        for (size_t rank = 0; rank < count; ++rank)
            policy[order[rank]] = mdp.choices[order[rank]] + (picks[rank] - choices[rank]);
        hand_back(values, x);
        return is_settled;
    }

    // After that, it seeks an `x` that no row with its `surplus` exceeds by more than `most` of the state's slacks.
    // That is about a multiple of the values, so those tell how much of it the steps to later states bring.
    bool settle_shift(Bellman<double>& mdp, const Array<double>& surplus, const Array<double>& slacks, double most,
                      Array<double>& x) {
        constexpr double LEAST_ONWARD = 0.1;
        take_gains(mdp, surplus);
        shift.assign(count + 1, 0);
        for (size_t rank = 0; rank < count; ++rank) {
            const size_t row = picks[rank];
            double sum = gains[row], later = 0;
            for (size_t edge = row * length; edge < (row + 1) * length; ++edge) {
                sum += weights[edge] * shift[targets[edge]];
                later += weights[edge] * values[targets[edge]] * (targets[edge] > rank);
            }
            shift[rank] = sum / std::max(1 - later / (values[rank] + TINY), LEAST_ONWARD);
            scales[rank] = 1 / (slacks[order[rank]] + TINY);
        }
        if (!settle<COMPARE>(shift, most, mdp.heart)) return false;
        hand_back(shift, x);
        return true;
    }
};

}  // namespace sgps
