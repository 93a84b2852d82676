// Multilevel aggregation for D p = p Q + residual, in which each state of a CTMC has a polynomial p.
//
// Gauss-Seidel sweeps move the mass by one jump each. So the states between which runs go back and forth become one
// state of a coarser chain, in the proportions that their masses have so far (Horton and Leutenegger, 1994).
// Nothing here needs to be exact, as the residual of the result is measured anew.
#pragma once

#include <memory>

#include "sgps_storm/base/views.hpp"
#include "sgps_storm/transient/polynomials.hpp"

namespace sgps {

class Level {
    static constexpr double SLOW = 8;     // A state that is left less often is solved by a few sweeps
    static constexpr double DEPTH = 0.6;  // No state joins whose followers are further away. Quiet ones count as near
    static constexpr double WEAK = 0.25;  // No state joins by less than this share of its strongest flow
    static constexpr double SKIPPED = 1e-2;   // The share of the residual that a sweep may pass over
    static constexpr double REDUCTION = 0.1;  // Of the residual, in one visit to a coarser chain
    static constexpr double DERIVING = POLYNOMIAL_TERMS * POLYNOMIAL_TERMS;  // D raises a norm by at most this factor
    static constexpr double DAMPED = 0.8;     // The share of a residual that a damped sweep solves for
    static constexpr double SLUGGISH = 0.4;   // A cycle that leaves this share of the residual is extrapolated
    static constexpr size_t MOST_VISITS = 8;  // Cycles in a coarser chain, for one in this
    static constexpr size_t BALANCING = 4;    // Sweeps over the masses

    Array<Decay> decays;
    Array<Polynomial> kept_residuals, kept_changes;
    Array<uint32_t> parents;
    Array<double> shares;
    std::unique_ptr<Level> coarser;

    double share = 1;  // Of a residual that a sweep solves for

    size_t cost() const { return targets.size() + STATE_WORK * size(); }

    [[gnu::always_inline]] void send(size_t state, const Polynomial change) {
        changes[state].add(1, change);
        const uint32_t* target = targets.from(offsets[state]);
        Polynomial* into = residuals.data();
        for (const double *rate = rates.from(offsets[state]), *end = rates.from(offsets[state + 1]); rate < end; ++rate)
            into[*target++].add(*rate, change);
        work += offsets[state + 1] - offsets[state] + STATE_WORK;
    }

    // Solves for a share of each residual that weighs more than `least`, and passes the change on to the successors.
    SGPS_VECTORISED void sweep(double least, bool is_backward) {
        for (size_t index = 0; index < size(); ++index) {
            const size_t state = is_backward ? size() - 1 - index : index;
            if (!(weights[state] * residuals[state].norm() > least)) continue;
            if (!decays[state].is_known()) decays[state] = Decay(exits[state]);
            Polynomial taken;
            taken.add(share, residuals[state]);
            residuals[state].add(-1, taken);
            send(state, decays[state].solved(exits[state], taken));
        }
        work += size();
    }

    SGPS_VECTORISED void hand_down() {
        coarser->residuals.assign(coarser->size(), {});
        coarser->changes.assign(coarser->size(), {});
        for (size_t state = 0; state < size(); ++state)
            if (parents[state] != NONE) coarser->residuals[parents[state]].add(1, residuals[state]);
        work += size();
    }

    // Shares out the changes of the coarser chain.
    SGPS_VECTORISED void take_up(double least) {
        Array<double> norms(coarser->size());
        Array<Polynomial>& derivatives = coarser->residuals;
        for (size_t parent = 0; parent < coarser->size(); ++parent) {
            const Polynomial& change = coarser->changes[parent];
            Polynomial derivative;
            if ((norms[parent] = change.norm()))
                for (size_t term = 0; term < POLYNOMIAL_TERMS; ++term)
                    derivative.add(change[term], DERIVATIVE.rows[term]);
            derivatives[parent] = derivative;
        }
        for (size_t state = 0; state < size(); ++state) {
            const uint32_t parent = parents[state];
            if (parent == NONE || !(weights[state] * shares[state] * norms[parent] * (exits[state] + DERIVING) > least))
                continue;
            Polynomial change;
            change.add(shares[state], coarser->changes[parent]);
            residuals[state].add(-shares[state], derivatives[parent]);
            residuals[state].add(-exits[state], change);
            send(state, change);
        }
        work += std::exchange(coarser->work, 0) + 4 * coarser->size();
    }

    void keep() {
        kept_residuals.clear();
        kept_changes.clear();
        kept_residuals.append(residuals.begin(), residuals.end());
        kept_changes.append(changes.begin(), changes.end());
        work += 2 * size();
    }

    // Goes on along the line from the last cycle's result through this one's, to the least squares of the residual
    // (Anderson, 1965). Keeps this cycle's result, and returns the new residual. `left` is the present one.
    SGPS_VECTORISED double extrapolate(double left) {
        Quad along = {}, length = {};
        for (size_t state = 0; state < size(); ++state) {
            const double scale = weights[state] / left;
            for (size_t quad = 0; quad < Polynomial::QUADS; ++quad) {
                const Quad now = scale * residuals[state].quads()[quad];
                const Quad gain = scale * kept_residuals[state].quads()[quad] - now;
                along += gain * now;
                length += gain * gain;
            }
        }
        const double ratio =
            (along[0] + along[1] + along[2] + along[3]) / (length[0] + length[1] + length[2] + length[3]);
        const double factor = std::isfinite(ratio) ? ratio : 0;
        for (size_t state = 0; state < size(); ++state) {
            for (auto [now, kept] :
                 {std::pair{&residuals[state], &kept_residuals[state]}, {&changes[state], &kept_changes[state]}}) {
                Polynomial step = *now;
                step.add(-1, std::exchange(*kept, *now));
                now->add(factor, step);
            }
        }
        work += 6 * size();
        return residual();
    }

    // Sweeps towards masses whose inflows and outflows agree. A state whose weighted flow is at most `least` gets none.
    void balance(Array<double>& masses, double least) {
        Array<double> inflows(size(), 0);
        auto spread = [&](size_t state, bool is_only_back) {
            if (!masses[state]) return;
            for (size_t edge = offsets[state]; edge < offsets[state + 1]; ++edge)
                if (!is_only_back || targets[edge] < state) inflows[targets[edge]] += masses[state] * rates[edge];
            work += (offsets[state + 1] - offsets[state]) / 2 + 2;
        };
        for (size_t state = 0; state < size(); ++state) spread(state, true);
        const Array<double> given = masses;
        for (size_t sweeps = 0; sweeps < BALANCING; ++sweeps) {
            for (size_t state = 0; state < size(); ++state) {
                const double flow = std::exchange(inflows[state], 0) + SLOW * given[state];
                masses[state] = flow * weights[state] > least ? flow / (exits[state] + SLOW) : 0;
                spread(state, false);
            }
        }
    }

    // Each state joins a busier neighbour, or leads. Returns its leader, or NONE if it needs no coarser chain.
    Array<uint32_t> leaders(const Array<double>& masses) const {
        Array<double> flows(size()), strongest(size(), 0), links(size(), 0);
        Array<uint32_t> found(size(), NONE), order;
        for (size_t state = 0; state < size(); ++state) flows[state] = masses[state] * (exits[state] + SLOW);
        auto is_quieter = [&](uint32_t one, uint32_t other) {
            return flows[one] < flows[other] || (flows[one] == flows[other] && one > other);
        };
        for (uint32_t state = 0; state < size(); ++state) {
            if (!masses[state]) continue;
            if (exits[state] - leaks[state] > SLOW) order.push_back(state);
            for (size_t edge = offsets[state]; edge < offsets[state + 1]; ++edge) {
                uint32_t quiet = state, busy = targets[edge];
                if (is_quieter(busy, quiet)) std::swap(quiet, busy);
                const double flow = masses[state] * rates[edge];
                for (uint32_t end : {quiet, busy}) strongest[end] = std::max(strongest[end], flow);
                if (flow > links[quiet] && exits[quiet] - leaks[quiet] > SLOW && masses[quiet]) {
                    links[quiet] = flow;
                    found[quiet] = busy;
                }
            }
        }
        std::sort(order.begin(), order.end(), is_quieter);
        Array<double> depths(size(), 0);
        for (uint32_t state : order) {
            const bool is_strong = found[state] != NONE && links[state] >= WEAK * strongest[state];
            if (!is_strong || depths[state] > DEPTH) {
                found[state] = state;
                continue;
            }
            const uint32_t leader = found[state];
            depths[leader] = std::max(depths[leader], depths[state] + std::sqrt(flows[state] / flows[leader]));
        }
        for (size_t index = order.size(); index--;) {
            uint32_t& leader = found[order[index]];
            if (found[leader] == NONE) found[leader] = leader;
            leader = found[leader];
        }
        return found;
    }

    // Fills the coarser chain, whose states are in the order of their first members. Returns their masses.
    Array<double> merge(const Array<double>& masses, const Array<uint32_t>& leaders) {
        Array<uint32_t> numbers(size(), NONE), firsts, nexts(size(), NONE);
        Array<double> totals;
        parents.assign(size(), NONE);
        shares.assign(size(), 0);
        for (size_t state = 0; state < size(); ++state) {
            if (leaders[state] == NONE) continue;
            uint32_t& number = numbers[leaders[state]];
            if (number == NONE) {
                number = totals.size();
                totals.push_back(0);
                firsts.push_back(NONE);
            }
            totals[parents[state] = number] += masses[state];
            nexts[state] = std::exchange(firsts[number], state);
        }
        Level& coarse = *coarser;
        Array<uint64_t> ends(totals.size(), 0);  // One past the last edge into each state
        coarse.offsets.push_back(0);
        for (uint32_t parent = 0; parent < totals.size(); ++parent) {
            double leak = 0, exit = 0, weight = 0;
            for (uint32_t state = firsts[parent]; state != NONE; state = nexts[state]) {
                const double part = shares[state] = masses[state] / totals[parent];
                leak += part * leaks[state];
                weight += part * weights[state];
                for (size_t edge = offsets[state]; edge < offsets[state + 1]; ++edge) {
                    const uint32_t target = parents[targets[edge]];
                    if (target == parent) continue;
                    const double rate = part * rates[edge];
                    (target == NONE ? leak : exit) += rate;
                    if (target == NONE) continue;
                    if (ends[target] <= coarse.offsets.back()) {
                        coarse.targets.push_back(target);
                        coarse.rates.push_back(0);
                        ends[target] = coarse.targets.size();
                    }
                    coarse.rates[ends[target] - 1] += rate;
                }
            }
            coarse.offsets.push_back(coarse.targets.size());
            coarse.leaks.push_back(leak);
            coarse.exits.push_back(exit + leak);
            coarse.weights.push_back(weight);
        }
        coarse.forget_rates();
        return totals;
    }

  public:
    static constexpr size_t STATE_WORK = 16;  // Solving a state takes as long as so many edges

    // The unit of time is the span. A state's exit includes its leak, and its residual counts by its weight.
    Array<uint64_t> offsets;
    Array<uint32_t> targets;
    Array<double> rates, leaks, exits, weights;
    Array<Polynomial> residuals, changes;
    size_t work = 0;  // In edges along which a polynomial is sent

    size_t size() const { return exits.size(); }

    // Must be called when the rates have changed.
    void forget_rates() {
        decays.assign(size(), {});
        share = 1;
    }

    // Plain sweeps can carry a residual round a cycle of states for ever. Damped ones spread it out.
    void damp() {
        share = DAMPED;
        if (coarser) coarser->damp();
    }

    SGPS_VECTORISED double residual() const {
        double total = 0;
        for (size_t state = 0; state < size(); ++state) total += weights[state] * residuals[state].norm();
        return total;
    }

    // Makes the coarser chains anew. A state without mass has no part in them.
    void aggregate(Array<double> masses, double goal) {
        balance(masses, SKIPPED * goal / size());
        const Array<uint32_t> found = leaders(masses);
        size_t joined = 0;
        for (size_t state = 0; state < size(); ++state) {
            joined += found[state] != NONE && found[state] != state;
            work += masses[state] ? 3 * (offsets[state + 1] - offsets[state] + STATE_WORK) : 1;
        }
        coarser.reset(joined ? new Level : nullptr);
        if (joined) coarser->aggregate(merge(masses, found), goal);
        if (share < 1) damp();
    }

    // Adds to `changes`, until the residual has fallen by `reduction` or to `goal`, or for so many cycles.
    void improve(double goal, double reduction, size_t cycles, Heartbeat& heart) {
        double left = residual();
        const double enough = std::max(goal, reduction * left), least = goal / 4 / size();
        bool is_kept = false;
        for (size_t cycle = 0; cycle < cycles && left > enough; ++cycle) {
            const double skipped = std::max(least, SKIPPED * left / size());
            sweep(skipped, false);
            if (coarser) {
                hand_down();
                coarser->improve(goal / 2, REDUCTION, std::clamp<size_t>(cost() / coarser->cost(), 1, MOST_VISITS),
                                 heart);
                take_up(skipped);
            }
            sweep(skipped, true);
            heart.beat(4 * cost());
            // The first cycle may stir up the quick states. If a later one fails, the shares are off.
            const double before = std::exchange(left, residual());
            if (cycle && left > 2 * before) return;
            const bool was_kept =
                std::exchange(is_kept, cycle + 1 < cycles && left > SLUGGISH * before && left > enough);
            if (was_kept) left = extrapolate(left);
            else if (is_kept) keep();
        }
    }
};

}  // namespace sgps
