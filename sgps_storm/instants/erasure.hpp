// Erases the states of a Markov automaton that take no time and offer no real choice.
#pragma once

#include <algorithm>
#include <tuple>
#include <vector>

#include "sgps_storm/base/heartbeat.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

// Rows in compressed form, each with what it earns and what it pays.
struct EarningRows {
    Array<uint64_t> offsets;
    Array<uint32_t> targets;
    Array<double> weights, gains;

    EarningRows() { offsets.push_back(0); }
    size_t size() const { return offsets.size() - 1; }
};

struct ErasureLimits {
    size_t widest;    // A state with more edges is kept
    double lightest;  // So is one with a smaller weight
    size_t work;      // The edges that may be written
};

// Settles the instantaneous states in reverse topological order. A settled state's rows lead to no state that was
// erased or settled in its component before it. So no cycle is left: a row that would close one leads to `timelock`.
//
// Nothing is subtracted, so relative errors add up along a path. On a cycle, an error in one row moves the
// probability of each exit by at most twice as much (O'Cinneide, 1993), and those of all its rows add up.
class InstantErasure {
    static constexpr size_t MOST_ROWS = 4096;
    static constexpr double GIVEN_ROUNDINGS = 4;  // In a weight of the input
    static constexpr double LEAST = 1e-280;

    struct Row {
        std::vector<std::pair<uint32_t, double>> edges;
        double earned = 0, paid = 0;
        double roundings = 0;  // In each of these numbers, beside those of the rows that were added to it

        auto key() const { return std::tie(edges, earned, paid); }
    };
    const Graph graph;
    const View<double> weights, gains;
    const View<uint8_t> is_instant, is_stopped;
    const ErasureLimits limits;
    const uint32_t timelock;
    EarningRows settled;
    Array<uint32_t> first_row, row_count, component;
    Array<uint8_t> is_erased;
    Array<double> roundings_from;  // For each instantaneous state: in its rows, and at last on all paths from it
    std::vector<Row> found, open;
    Row row, before;
    size_t work_left;
    Heartbeat heart;

    void spend(size_t work) {
        heart.beat(4 * work);
        failed |= work > work_left;
        work_left -= std::min(work, work_left);
    }

    bool is_chance(size_t number) const { return graph.offsets[number + 1] - graph.offsets[number] > 1; }

    void load(size_t number) {
        row.edges.clear();
        for (size_t edge = graph.offsets[number]; edge < graph.offsets[number + 1]; ++edge)
            row.edges.emplace_back(graph.targets[edge], weights[edge]);
        row.earned = gains.size() ? gains[2 * number] : 0;
        row.paid = gains.size() ? gains[2 * number + 1] : 0;
        row.roundings = is_chance(number) ? GIVEN_ROUNDINGS : 0;
    }

    double times(double weight, double number) {
        failed |= number != 0 && weight != 1 && !(weight * number >= LEAST);
        return weight * number;
    }

    void add_settled(Row& sum, double weight, size_t number) {
        for (size_t edge = settled.offsets[number]; edge < settled.offsets[number + 1]; ++edge)
            sum.edges.emplace_back(settled.targets[edge], times(weight, settled.weights[edge]));
        sum.earned += times(weight, settled.gains[2 * number]);
        sum.paid += times(weight, settled.gains[2 * number + 1]);
        if (settled.gains[2 * number] || settled.gains[2 * number + 1]) sum.roundings += 2;
    }

    // Replaces each erased target of `row` by its own row, and leaves the targets ascending and distinct.
    void substitute() {
        auto& edges = row.edges;
        for (bool again = true; again && !failed;) {
            again = false;
            before.edges.swap(edges);
            edges.clear();
            for (auto [target, weight] : before.edges) {
                if (is_erased[target]) add_settled(row, weight, first_row[target]);
                else edges.emplace_back(target, weight);
            }
            spend(edges.size());
            std::sort(edges.begin(), edges.end());
            size_t count = 0, terms = 0, most_terms = 0;
            for (auto [target, weight] : edges) {
                const bool is_repeated = count && edges[count - 1].first == target;
                if (is_repeated) edges[count - 1].second += weight;
                else edges[count++] = {target, weight};
                terms = is_repeated ? terms + 1 : 1;
                most_terms = std::max(most_terms, terms);
                again |= is_erased[target];
            }
            edges.resize(count);
            if (count > 1 && before.edges.size() > 1) row.roundings += most_terms;
        }
        if (edges.size() == 1) edges[0].second = 1;
    }

    // A run repeats its row until it leaves the state.
    void divide_loop_out(uint32_t state) {
        auto loop = std::find_if(row.edges.begin(), row.edges.end(), [&](auto edge) { return edge.first == state; });
        if (loop == row.edges.end()) return;
        row.edges.erase(loop);
        double leaving = 0;
        for (auto edge : row.edges) leaving += edge.second;
        if (row.edges.empty()) row = {{{timelock, 1}}};
        if (leaving == 0) return;
        for (auto& edge : row.edges) edge.second /= leaving;
        row.earned /= leaving;
        row.paid /= leaving;
        row.roundings = 2 * row.roundings + row.edges.size();
    }

    // Adds `row` to `found`: once for each way to choose in the settled states of the component.
    void resolve(uint32_t state) {
        for (; !failed; open.pop_back()) {
            substitute();
            auto inner = std::find_if(row.edges.begin(), row.edges.end(), [&](auto edge) {
                return component[edge.first] == component[state] && row_count[edge.first];
            });
            if (inner == row.edges.end()) {
                divide_loop_out(state);
                found.push_back(row);
            } else {
                auto [target, weight] = *inner;
                row.edges.erase(inner);
                row.roundings += weight != 1;
                for (size_t choice = 0; choice < row_count[target]; ++choice)
                    add_settled(open.emplace_back(row), weight, first_row[target] + choice);
            }
            failed |= found.size() > MOST_ROWS + graph.first_row(state + 1) - graph.first_row(state);
            if (open.empty()) return;
            row = std::move(open.back());
        }
    }

    static void append(EarningRows& rows, const Row& row) {
        for (auto [target, weight] : row.edges) {
            rows.targets.push_back(target);
            rows.weights.push_back(weight);
        }
        rows.offsets.push_back(rows.targets.size());
        rows.gains.push_back(row.earned);
        rows.gains.push_back(row.paid);
    }

    void settle(uint32_t state) {
        found.clear();
        for (size_t number = graph.first_row(state); number < graph.first_row(state + 1); ++number) {
            load(number);
            resolve(state);
        }
        if (failed) return;
        for (const Row& each : found) roundings_from[state] = std::max(roundings_from[state], each.roundings);
        std::sort(found.begin(), found.end(), [](auto& one, auto& other) { return one.key() < other.key(); });
        found.erase(
            std::unique(found.begin(), found.end(), [](auto& one, auto& other) { return one.key() == other.key(); }),
            found.end());
        first_row[state] = settled.size();
        row_count[state] = found.size();
        is_erased[state] = found.size() == 1 && found[0].edges.size() <= limits.widest;
        for (auto edge : found[0].edges) is_erased[state] &= edge.second >= limits.lightest;
        for (const Row& each : found) append(settled, each);
    }

    // Returns the most roundings that this adds to a row.
    double keep(uint32_t state) {
        double most = 0;
        states.push_back(state);
        if (state == timelock || is_stopped[state]) append(kept, {{{state, 1}}});
        else if (!is_instant[state]) {
            load(graph.first_row(state));
            row.roundings = 0;
            substitute();
            most = row.roundings;
            append(kept, row);
        }
        for (size_t choice = 0; choice < row_count[state]; ++choice) {
            row.edges.clear();
            row.earned = row.paid = 0;
            add_settled(row, 1, first_row[state] + choice);
            row.roundings = 0;
            substitute();
            most = std::max(most, row.roundings);
            append(kept, row);
        }
        choices.push_back(kept.size());
        return most;
    }

    // Keeps what is left of a component. Returns the most roundings on a path from it.
    double keep_component(const uint32_t* first, const uint32_t* last) {
        double own = 0, later = 0;
        for (const uint32_t* at = last; at-- != first;) {
            own += roundings_from[*at] + (is_erased[*at] ? 0 : keep(*at));
            const size_t end = graph.offsets[graph.first_row(*at + 1)];
            for (size_t edge = graph.offsets[graph.first_row(*at)]; edge < end; ++edge)
                if (uint32_t target = graph.targets[edge]; component[target] != component[*at])
                    later = std::max(later, roundings_from[target]);
        }
        const double total = later + (last - first > 1 ? 2 * own : own);
        for (; first != last; ++first) roundings_from[*first] = total;
        return total;
    }

  public:
    bool failed = false;  // Whether a number has underflowed, a cycle has too many ways to choose, or work ran out
    double roundings =
        0;  // The most that it adds to the probability or the gain of going from a timed state to the next
    Array<uint32_t> states;  // Those that are kept. Each instantaneous one comes after all that it leads to
    Array<uint64_t> choices;
    EarningRows kept, starts;  // The latter has a row for each root. Targets are places in `states`

    // A stopped state is not instantaneous, and gets a loop. `gains` is empty, or has two for each row.
    InstantErasure(Graph graph, View<double> weights, View<double> gains, View<uint8_t> is_instant,
                   View<uint8_t> is_stopped, ErasureLimits limits)
        : graph(graph),
          weights(weights),
          gains(gains),
          is_instant(is_instant),
          is_stopped(is_stopped),
          limits(limits),
          timelock(graph.size()),
          first_row(timelock + 1, 0),
          row_count(first_row),
          component(timelock + 1, NONE),
          is_erased(timelock + 1, 0),
          roundings_from(timelock + 1, 0.),
          work_left(limits.work) {}

    // `order` and `bounds` are the components of the instantaneous states. The kept state 0 is the timelock.
    void run(View<uint32_t> order, View<uint32_t> bounds, View<uint32_t> roots) {
        for (size_t number = 0; number + 1 < bounds.size(); ++number) {
            for (size_t at = bounds[number]; at < bounds[number + 1] && !failed; ++at) {
                component[order[at]] = number;
                settle(order[at]);
            }
        }
        if (failed) return;
        double entering = 0;
        choices.push_back(0);
        keep(timelock);
        for (uint32_t state = 0; state < timelock; ++state)
            if (!is_instant[state]) entering = std::max(entering, keep(state));
        for (size_t number = 0; number + 1 < bounds.size(); ++number)
            roundings = std::max(roundings, keep_component(&order[0] + bounds[number], &order[0] + bounds[number + 1]));
        roundings += entering;
        for (size_t at = 0; at < roots.size(); ++at) {
            row = {{{roots[at], 1}}};
            substitute();
            append(starts, row);
        }
        Array<uint32_t>& places = component;
        for (size_t at = 0; at < states.size(); ++at) places[states[at]] = at;
        for (EarningRows* rows : {&kept, &starts})
            for (uint32_t& target : rows->targets) target = places[target];
    }
};

}  // namespace sgps
