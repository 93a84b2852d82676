// Finds the least or greatest solution of x = Ax + b over all choices of rows, component by component from the last.
#pragma once

#include "sgps_storm/optimal/policies.hpp"

namespace sgps {

template <class T>
class Optimiser {
    static constexpr bool DOUBLES = std::is_same_v<T, double>;
    using Sum = std::conditional_t<DOUBLES, long double, T>;
    static constexpr size_t SAMPLE = 2000;         // States
    static constexpr size_t LEAST_LAYERED = 1000;  // States. Fewer are quick to solve in any order

    Graph graph;
    View<T> weights, rewards, values;
    View<uint8_t> allowed;
    View<uint32_t> classes, policy;
    View<float> errors;
    PolicyIteration<T> local;

    Array<uint32_t> members;  // Of the component at hand, with those of a class side by side
    Array<uint32_t> places;   // The number of each one's class within it. NONE for all other states
    Array<uint32_t> origins, origin_states;
    size_t all_rows, all_edges;  // Of the members
    Heartbeat heart;
    double tolerance, total_aim, total_enough;
    bool has_guess;

    bool is_allowed(size_t row) const { return !allowed.size() || allowed[row]; }
    Sum reward(size_t row) const { return rewards.size() ? Sum(rewards[row]) : Sum{}; }

    void solve_state(uint32_t state) {
        Sum best{};
        uint32_t pick = NONE;
        float error = 0;
        for (size_t row = graph.first_row(state), end = graph.first_row(state + 1); row < end; ++row) {
            if (!is_allowed(row)) continue;
            size_t first = graph.offsets[row], last = graph.offsets[row + 1];
            Sum value = reward(row);
            if (last == first + 1) {
                uint32_t target = graph.targets[first];
                if (target == state) continue;
                // The weight is below 1 if the row has lost a self-loop.
                if (Sum{} < value) value = value / Sum(weights[graph.weight_shift(row) + first]);
                value = value + values[target];
                error = std::max(error, errors[target]);
            } else {
                Sum total{};
                for (size_t edge = first, shift = graph.weight_shift(row); edge < last; ++edge) {
                    uint32_t target = graph.targets[edge];
                    if (target == state) continue;
                    value = value + Sum(weights[shift + edge]) * values[target];
                    total = total + weights[shift + edge];
                    error = std::max(error, errors[target]);
                }
                if (is_zero(T(total))) continue;
                value = value / total;
            }
            if (pick == NONE || (local.maximise ? best < value : value < best)) {
                best = value;
                pick = row;
            }
        }
        if (pick == NONE) throw std::invalid_argument(CANNOT_LEAVE);
        values[state] = storable(T(best));
        policy[state] = pick;
        errors[state] = widened(error, STEP_ERROR);
    }

    // Whether, in a sample, nearly all edges inside the component lead to a state of a lower rank.
    template <class Rank>
    bool is_nearly_acyclic(Rank rank) const {
        size_t inside = 0, forward = 0;
        for (size_t place = 0; place < members.size(); place += std::max<size_t>(members.size() / SAMPLE, 1)) {
            uint32_t state = members[place];
            for (size_t edge = graph.first_edge(state); edge < graph.first_edge(state + 1); ++edge)
                if (uint32_t target = graph.targets[edge]; places[target] != NONE) {
                    ++inside;
                    forward += rank(target) > rank(state);
                }
        }
        return 8 * forward < inside;
    }

    // Gauss-Seidel passes go both ways through the states' own numbers, which follow the model's geometry. If the
    // descending order leaves few cycles, they go only that way. If only depth-first order does, they follow that, and
    // save more passes than its jumps in memory cost.
    void order_members() {
        local.alternates = true;
        if (members.size() <= local.strategy.small) return;
        bool descends = true;
        for (size_t place = 0; place < members.size(); ++place) places[members[place]] = place;
        if (members.size() >= local.strategy.huge) {
            local.alternates = !is_nearly_acyclic([](uint32_t state) { return ~state; });
            if (local.alternates && is_nearly_acyclic([&](uint32_t state) { return places[state]; }))
                descends = local.alternates = false;
        }
        if (descends && members.size() > graph.size() / 64) {
            members.clear();
            for (size_t state = graph.size(); state--;)
                if (places[state] != NONE) members.push_back(state);
        } else if (descends) {
            std::sort(members.begin(), members.end(), std::greater());
        }
        for (uint32_t state : members) places[state] = NONE;
    }

    // Returns how many classes there are.
    size_t number_members(View<uint32_t> order, size_t begin, size_t end) {
        places.resize(graph.size(), NONE);
        members.clear();
        for (size_t index = begin; index < end; ++index) members.push_back(order[index]);
        order_members();
        uint32_t count = 0;
        for (uint32_t state : members) {
            uint32_t leader = classes.size() && classes[state] != NONE ? classes[state] : state;
            if (places[leader] == NONE) places[leader] = count++;
            places[state] = places[leader];
        }
        if (count < members.size())
            std::stable_sort(members.begin(), members.end(),
                             [&](uint32_t a, uint32_t b) { return places[a] < places[b]; });
        return count;
    }

    // Starts loading what the members after `index` need, for members in no order.
    void prefetch(size_t index) const {
        if (index + 24 >= members.size()) return;
        graph.prefetch(members, index);
        size_t row = graph.first_row(members[index + 8]);
        if (graph.origins.size()) graph.origins.prefetch(graph.first_row(members[index + 16]));
        if (rewards.size()) rewards.prefetch(row);
        policy.prefetch(members[index + 8]);
        weights.prefetch(graph.weight_shift(row) + graph.offsets[row]);
    }

    void count_rows() {
        all_rows = all_edges = 0;
        for (uint32_t state : members) {
            all_rows += graph.first_row(state + 1) - graph.first_row(state);
            all_edges += graph.first_edge(state + 1) - graph.first_edge(state);
        }
    }

    // Discards the component's rows, and makes room for all that the members have.
    void make_room() {
        local.rows.offsets.resize_raw(all_rows + 1);
        local.rows.offsets[0] = 0;
        local.rows.targets.resize_raw(all_edges);
        local.rows.weights.resize_raw(all_edges);
        local.rows.exits.resize_raw(all_rows);
        local.gains.resize_raw(all_rows);
        origins.resize_raw(all_rows);
        origin_states.resize_raw(all_rows);
    }

    // Copies the rows of the members, which have `count` places.
    // Returns false if underflow has taken too much of a row's gain.
    bool load(size_t count, float& inherited) {
        const Graph graph = this->graph;
        System<T>& rows = local.rows;
        bool solved = true;
        size_t kept = 0, end = 0, widest = 0;
        make_room();
        local.policy.clear();
        local.choices.assign(count + 1, 0);
        for (size_t index = 0; index < members.size(); ++index) {
            const uint32_t state = members[index], own = places[state], guess = policy[state];
            prefetch(index);
            for (size_t row = graph.first_row(state), stop = graph.first_row(state + 1); row < stop; ++row) {
                if (!is_allowed(row)) continue;
                const size_t start = end, last = graph.offsets[row + 1], shift = graph.weight_shift(row);
                Sum gain = reward(row), leaving{}, total{};
                for (size_t edge = graph.offsets[row]; edge < last; ++edge) {
                    uint32_t target = graph.targets[edge], place = places[target];
                    if (place == own) continue;
                    const T& weight = weights[shift + edge];
                    total = total + weight;
                    if (place != NONE) {
                        rows.targets[end] = place;
                        rows.weights[end++] = weight;
                        continue;
                    }
                    leaving = leaving + weight;
                    gain = gain + Sum(weight) * values[target];
                    inherited = std::max(inherited, errors[target]);
                }
                const T sum = T(total);
                if (is_zero(sum)) {
                    end = start;
                    continue;
                }
                if (!DOUBLES || !is_equal(sum, as<T>(1.0))) {
                    for (size_t edge = start; edge < end; ++edge) rows.weights[edge] = rows.weights[edge] / sum;
                    leaving = leaving / total;
                    gain = gain / total;
                }
                if constexpr (DOUBLES) solved &= gain > 1e-300L || gain == 0 || (reward(row) == 0 && leaving > 1e-15L);
                if (guess == row) {
                    local.policy.resize(count, NONE);
                    local.policy[own] = kept;
                }
                rows.exits[kept] = T(leaving);
                local.gains[kept] = T(gain);
                origins[kept] = row;
                origin_states[kept] = state;
                rows.offsets[++kept] = end;
                widest = std::max(widest, end - start);
            }
            local.choices[own + 1] = kept;
            heart.beat(1 + graph.first_edge(state + 1) - graph.first_edge(state));
        }
        local.widest = widest;
        rows.offsets.truncate(kept + 1);
        rows.targets.truncate(end);
        rows.weights.truncate(end);
        rows.exits.truncate(kept);
        local.gains.truncate(kept);
        for (size_t place = 0; place < count; ++place) {
            if (local.choices[place] == local.choices[place + 1]) throw std::invalid_argument(CANNOT_LEAVE);
            if (!local.policy.empty() && local.policy[place] == NONE) local.policy[place] = local.choices[place];
        }
        return solved && inherited < UNSOLVED && rows.targets.size() < NONE;
    }

    // Renumbers a deep component by its layers, so that a window can slide over them.
    void follow_layers(size_t count, float& inherited) {
        Layers& layers = local.layers;
        if (layers.distances.empty()) layers.find(local, local.maximise);
        if (layers.depth() < 2 * WINDOW) return;
        Array<uint32_t> firsts(count), ordered;
        for (size_t index = members.size(); index--;) firsts[places[members[index]]] = index;
        for (uint32_t place : layers.order)
            for (size_t index = firsts[place]; index < members.size() && places[members[index]] == place; ++index)
                ordered.push_back(members[index]);
        for (size_t place = 0; place < count; ++place) firsts[layers.order[place]] = place;
        for (uint32_t state : members) places[state] = firsts[places[state]];
        members.swap(ordered);
        layers.renumber();
        load(count, inherited);
    }

    // Solves the component that has been loaded. Returns false if a policy's chain could not be solved.
    bool optimise(size_t count, float& inherited, double aim, double enough) {
        const bool is_fresh = !has_guess && local.policy.empty();
        if (is_fresh && local.solve_by_relaxing(aim)) return true;
        if (DOUBLES && local.alternates && count >= LEAST_LAYERED && local.rows.size() > count &&
            (is_fresh || local.policy.empty()))
            follow_layers(count, inherited);
        const bool is_rough = is_fresh && !local.policy.empty();
        if (!is_rough) local.values.assign(has_guess ? count + 1 : 0, T{});
        if (has_guess)
            for (uint32_t state : members) local.values[places[state]] = values[state];
        return local.solve(aim, enough, is_rough);
    }

    // `share` is the component's part of the errors that the effort allows.
    void solve_component(View<uint32_t> order, size_t begin, size_t end, double share, PyObject* rescue) {
        assert(end > begin + 1);
        size_t count = number_members(order, begin, end);
        float inherited = 0;
        local.layers.clear();
        count_rows();
        bool solved = load(count, inherited);
        double aim = std::max(tolerance, share * total_aim), enough = std::max(aim, share * total_enough);
        solved = solved && optimise(count, inherited, aim, enough);
        // Rounding the rows moves the value of every policy, and so the optimum, by no more than this.
        double of_rows = STEP_ERROR * members.size();
        float own = solved ? widened(widened(local.error, local.gap), of_rows) : UNSOLVED;
        float error = own < UNSOLVED ? widened(widened(inherited, own), inherited * own) : own;
        for (uint32_t state : members) {
            if (solved) values[state] = storable(local.values[places[state]]);
            errors[state] = error;
            policy[state] = NONE;
        }
        for (size_t place = 0; solved && place < count; ++place)
            policy[origin_states[local.policy[place]]] = origins[local.policy[place]];
        for (uint32_t state : members) places[state] = NONE;
        if (inherited == UNSOLVED || (solved && local.gap <= std::max(aim, of_rows / 4)) || rescue == Py_None) return;
        PyObject* result =
            PyObject_CallFunction(rescue, "nndddd", Py_ssize_t(begin), Py_ssize_t(end), solved ? local.error : UNSOLVED,
                                  solved ? local.gap : UNSOLVED, aim, enough);
        if (!result) throw Stopped();
        Py_DECREF(result);
    }

  public:
    // It takes `linear` over.
    Optimiser(PyObject* effort, ChainSolver<T>* linear) : local(effort) { local.linear.reset(linear); }

    // The arguments are those of `solve` in _optimise.pyi.
    void solve(PyObject* problem, PyObject* solution, PyObject* components, PyObject* rounding_array, PyObject* gaps,
               PyObject* rescue) {
        tolerance = number_in(gaps, "finest");
        total_aim = number_in(gaps, "aim");
        total_enough = number_in(gaps, "enough");
        PyObject* matrix = attribute(problem, "matrix");
        graph = Graph(matrix);
        weights = View<T>(attribute(matrix, "weights"));
        rewards = View<T>(attribute(problem, "rewards"));
        allowed = View<uint8_t>(attribute(problem, "allowed"));
        classes = View<uint32_t>(attribute(problem, "classes"));
        values = View<T>(attribute(solution, "values"));
        errors = View<float>(attribute(solution, "errors"));
        policy = View<uint32_t>(attribute(solution, "policy"));
        View<uint32_t> order(attribute(components, "order")), starts(attribute(components, "bounds"));
        View<uint8_t> unknown(attribute(problem, "unknown"));
        View<T> rounding(rounding_array);
        assert(rounding.size() == 4 && unknown.size() == graph.size() && values.size() == graph.size());
        assert(errors.size() == graph.size() && policy.size() == graph.size());
        local.maximise = attribute(problem, "maximise") == Py_True;
        local.may_cycle = !local.maximise && rewards.size();
        local.rounding = {rounding[0], rounding[1], rounding[2], rounding[3]};
        has_guess = attribute(problem, "has_guess") == Py_True;
        double cyclic = 0;
        for (size_t component = 0; component + 1 < starts.size(); ++component)
            if (size_t count = starts[component + 1] - starts[component]; count > 1)
                cyclic += unknown[order[starts[component]]] ? count : 0;
        for (size_t component = 0; component + 1 < starts.size(); ++component) {
            size_t begin = starts[component], end = starts[component + 1];
            if (!unknown[order[begin]]) continue;
            if (end == begin + 1) solve_state(order[begin]);
            else solve_component(order, begin, end, (end - begin) / cyclic, rescue);
            heart.beat(DOUBLES ? 8 : 800, begin, order.size());
        }
    }
};

}  // namespace sgps
