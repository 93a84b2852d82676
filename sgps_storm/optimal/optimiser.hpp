// Finds the least or greatest solution of x = Ax + b over all choices of rows, component by component from the last.
#pragma once

#include "sgps_storm/optimal/policies.hpp"

namespace sgps {

template <class T>
class Optimiser {
    static constexpr bool DOUBLES = std::is_same_v<T, double>;
    using Sum = std::conditional_t<DOUBLES, long double, T>;
    static constexpr size_t SAMPLE = 2000;  // States

    Graph graph;
    View<T> weights, rewards, values;
    View<uint8_t> allowed;
    View<uint32_t> classes, policy;
    View<float> errors;
    PolicyIteration<T> local;

    Array<uint32_t> members;  // Of the component at hand, with those of a class side by side
    Array<uint32_t> places;   // The number of each one's class within it. NONE for all other states
    Array<uint32_t> origins, origin_states;
    Heartbeat heart;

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

    // Whether, in a sample, nearly all edges inside the component lead to an earlier member.
    bool is_nearly_acyclic() {
        size_t inside = 0, forward = 0;
        for (size_t place = 0; place < members.size(); ++place) places[members[place]] = place;
        for (size_t place = 0; place < members.size(); place += std::max<size_t>(members.size() / SAMPLE, 1)) {
            for (size_t edge = graph.first_edge(members[place]); edge < graph.first_edge(members[place] + 1); ++edge)
                if (uint32_t other = places[graph.targets[edge]]; other != NONE) {
                    ++inside;
                    forward += other > place;
                }
        }
        for (uint32_t state : members) places[state] = NONE;
        return 8 * forward < inside;
    }

    // Gauss-Seidel passes go both ways through the states' own numbers, which follow the model's geometry. But if
    // depth-first order leaves few cycles, they follow that, and save more passes than its jumps in memory cost.
    // Returns how many classes there are.
    size_t number_members(View<uint32_t> order, size_t begin, size_t end) {
        places.resize(graph.size(), NONE);
        members.clear();
        for (size_t index = begin; index < end; ++index) members.push_back(order[index]);
        local.alternates = members.size() < local.strategy.huge || !is_nearly_acyclic();
        if (local.alternates && members.size() > local.strategy.small &&
            !std::is_sorted(members.begin(), members.end(), std::greater()))
            std::sort(members.begin(), members.end(), std::greater());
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

    // Returns false if underflow has taken too much of the row's gain.
    bool load_row(uint32_t state, size_t row, float& error) {
        System<T>& rows = local.rows;
        size_t start = rows.targets.size();
        Sum gain = reward(row), leaving{}, total{};
        for (size_t edge = graph.offsets[row], shift = graph.weight_shift(row); edge < graph.offsets[row + 1]; ++edge) {
            uint32_t target = graph.targets[edge];
            if (places[target] == places[state]) continue;
            const T& weight = weights[shift + edge];
            total = total + weight;
            if (places[target] != NONE) {
                rows.add(places[target], weight);
                continue;
            }
            leaving = leaving + weight;
            gain = gain + Sum(weight) * values[target];
            error = std::max(error, errors[target]);
        }
        if (is_zero(T(total))) return true;
        for (size_t edge = start; edge < rows.targets.size(); ++edge)
            rows.weights[edge] = rows.weights[edge] / T(total);
        rows.end_row(T(leaving / total));
        local.gains.push_back(T(gain / total));
        local.widest = std::max(local.widest, rows.targets.size() - start);
        origins.push_back(row);
        origin_states.push_back(state);
        if (policy[state] == row) {
            local.policy.resize(local.choices.size() - 1, NONE);
            local.policy[places[state]] = rows.size() - 1;
        }
        if constexpr (DOUBLES)
            return gain == 0 || gain / total > 1e-300L || (reward(row) == 0 && leaving / total > 1e-15L);
        return true;
    }

    void solve_component(View<uint32_t> order, size_t begin, size_t end, double tolerance, PyObject* rescue) {
        assert(end > begin + 1);
        size_t count = number_members(order, begin, end);
        float inherited = 0;
        bool solved = true;
        local.rows.clear();
        local.gains.clear();
        local.policy.clear();
        origins.clear();
        origin_states.clear();
        local.choices.assign(count + 1, 0);
        local.widest = 0;
        for (size_t index = 0; index < members.size(); ++index) {
            uint32_t state = members[index];
            graph.prefetch(members, index);
            for (size_t row = graph.first_row(state); row < graph.first_row(state + 1); ++row)
                if (is_allowed(row)) solved &= load_row(state, row, inherited);
            local.choices[places[state] + 1] = local.rows.size();
            heart.beat(1 + graph.first_edge(state + 1) - graph.first_edge(state));
        }
        for (size_t place = 0; place < count; ++place) {
            if (local.choices[place] == local.choices[place + 1]) throw std::invalid_argument(CANNOT_LEAVE);
            if (!local.policy.empty() && local.policy[place] == NONE) local.policy[place] = local.choices[place];
        }
        solved = solved && inherited < UNSOLVED && local.rows.targets.size() < NONE && local.solve(tolerance);
        // Rounding the rows moves the value of every policy, and so the optimum, by no more than this.
        double of_rows = STEP_ERROR * members.size();
        for (uint32_t state : members) {
            if (solved) values[state] = storable(local.values[places[state]]);
            errors[state] = solved ? widened(widened(inherited, of_rows), widened(local.error, local.gap)) : UNSOLVED;
            policy[state] = NONE;
        }
        for (size_t place = 0; solved && place < count; ++place)
            policy[origin_states[local.policy[place]]] = origins[local.policy[place]];
        for (uint32_t state : members) places[state] = NONE;
        if (inherited == UNSOLVED || (solved && local.gap <= std::max(tolerance, of_rows / 4)) || rescue == Py_None)
            return;
        PyObject* result =
            PyObject_CallFunction(rescue, "nnd", Py_ssize_t(begin), Py_ssize_t(end), solved ? local.error : UNSOLVED);
        if (!result) throw Stopped();
        Py_DECREF(result);
    }

  public:
    // It takes `linear` over.
    Optimiser(PyObject* effort, ChainSolver<T>* linear) : local(effort) { local.linear.reset(linear); }

    // The arguments are those of `solve` in _optimise.pyi.
    void solve(PyObject* problem, PyObject* solution, PyObject* components, PyObject* rounding_array, double tolerance,
               PyObject* rescue) {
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
        for (size_t component = 0; component + 1 < starts.size(); ++component) {
            size_t begin = starts[component], end = starts[component + 1];
            if (!unknown[order[begin]]) continue;
            if (end == begin + 1) solve_state(order[begin]);
            else solve_component(order, begin, end, tolerance, rescue);
            heart.beat(DOUBLES ? 8 : 800, begin, order.size());
        }
    }
};

}  // namespace sgps
