// The states of a component in layers, by their distance from its exits. They give a first policy, and an order in
// which values can settle one stretch after another.
#pragma once

#include "sgps_storm/optimal/bellman.hpp"

namespace sgps {

constexpr const char* CANNOT_LEAVE = "a state of unknown value cannot reach a known one";

class Layers {
    struct Link {
        uint32_t source, next;
    };
    Array<uint32_t> entering;
    Array<Link> links;

    // A breadth-first search backwards, which adds layers of the states that have none yet. It takes the exits that
    // are `wanted`, and the edges and exits that have at least `share` of their row's greatest weight.
    template <class T, class Wanted>
    void extend(Bellman<T>& mdp, double share, Wanted wanted) {
        const System<T>& rows = mdp.rows;
        size_t head = order.size();
        uint32_t distance = head ? distances[order.back()] + 1 : 1;
        entering.assign(mdp.size(), NONE);
        links.clear();
        mdp.for_rows([&](size_t state, size_t row) {
            if (distances[state] != NONE) return;
            size_t first = rows.offsets[row], last = rows.offsets[row + 1];
            double least = share ? to_double(rows.exits[row]) : 0;
            for (size_t edge = first; share && edge < last; ++edge)
                least = std::max(least, to_double(rows.weights[edge]));
            least *= share;
            bool is_next = !is_zero(rows.exits[row]) && to_double(rows.exits[row]) >= least && wanted(row);
            for (size_t edge = first; edge < last; ++edge) {
                if (to_double(rows.weights[edge]) < least) continue;
                is_next |= head && distances[rows.targets[edge]] < distance;
                links.push_back({uint32_t(state), std::exchange(entering[rows.targets[edge]], links.size())});
            }
            if (!is_next) return;
            distances[state] = distance;
            order.push_back(state);
        });
        for (; head < order.size(); ++head) {
            for (uint32_t link = entering[order[head]]; link != NONE; link = links[link].next)
                if (uint32_t source = links[link].source; distances[source] == NONE) {
                    distances[source] = distances[order[head]] + 1;
                    order.push_back(source);
                }
            mdp.heart.beat(8);
        }
    }

  public:
    Array<uint32_t> distances;  // From 1 on. It is empty until they are found
    Array<uint32_t> order;      // The states by distance
    Array<uint32_t> bounds;     // Where each layer begins, if the states have been renumbered in that order
    bool are_directed = false;  // Whether they start from only the exits of greater or of lesser value

    void clear() {
        distances.clear();
        bounds.clear();
    }
    size_t depth() const { return distances[order.back()]; }

    // The states of the largest layer.
    size_t width() const {
        size_t most = 0;
        for (size_t first = 0, last = 0; first < order.size(); first = last) {
            while (last < order.size() && distances[order[last]] == distances[order[first]]) ++last;
            most = std::max(most, last - first);
        }
        return most;
    }

    // Runs mostly take a row's likely edges, and a good policy heads for the better exits. So those come first:
    // the exits of `greatest` value, or else of least.
    template <class T>
    void find(Bellman<T>& mdp, bool greatest) {
        double least = 0, most = 0;
        if constexpr (Bellman<T>::DOUBLES) {
            if (!mdp.find_extreme(true, most) || !mdp.find_extreme(false, least)) least = most = 0;
        }
        are_directed = least != most;
        auto is_good = [&](size_t row) {
            if (!are_directed) return true;
            return (to_double(mdp.gains[row] / mdp.rows.exits[row]) > least / 2 + most / 2) == greatest;
        };
        distances.assign(mdp.size(), NONE);
        order.clear();
        extend(mdp, 0.5, is_good);
        if (order.size() < mdp.size()) extend(mdp, 0, is_good);
        if (order.size() < mdp.size()) extend(mdp, 0, [](size_t) { return true; });
        if (order.size() < mdp.size()) throw std::invalid_argument(CANNOT_LEAVE);
    }

    // The caller has made state order[i] into state i.
    void renumber() {
        for (uint32_t place = 0; place < order.size(); ++place)
            if (distances[order[place]] > bounds.size()) bounds.push_back(place);
        bounds.push_back(order.size());
        for (size_t layer = 1; layer < bounds.size(); ++layer)
            for (uint32_t place = bounds[layer - 1]; place < bounds[layer]; ++place) {
                distances[place] = layer;
                order[place] = place;
            }
    }

    // Gives each state a row that may bring it closer to an exit. Of several it takes the one that does so most on
    // average, since a run against the drift can take more steps than a double can count.
    template <class T>
    void start_policy(Bellman<T>& mdp, Array<uint32_t>& picks) {
        if (distances.empty()) find(mdp, mdp.maximise);
        const System<T>& rows = mdp.rows;
        picks.assign(mdp.size(), NONE);
        double least = 0;
        mdp.for_rows([&](size_t state, size_t row) {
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

    // A guess that is meant to be above the costs of that policy: a multiple of those that it would have if a step to
    // no earlier state were only a wait. Returns false if that overflows.
    bool overestimate(const Bellman<double>& mdp, const Array<uint32_t>& picks, Array<double>& x) const {
        const System<double>& rows = mdp.rows;
        for (size_t state = 0; state < mdp.size(); ++state) {
            uint32_t row = picks[state];
            double cost = 4 * mdp.gains[row], onward = rows.exits[row];
            for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
                if (rows.targets[edge] >= state) continue;
                cost += rows.weights[edge] * x[rows.targets[edge]];
                onward += rows.weights[edge];
            }
            if (!((x[state] = cost / onward) < 1e300)) return false;
        }
        return true;
    }
};

}  // namespace sgps
