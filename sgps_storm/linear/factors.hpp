// The LU factors of components, kept from one solution to the next. They serve any right-hand side, in both directions.
#pragma once

#include <optional>
#include <tuple>
#include <unordered_map>

#include "sgps_storm/linear/direct/fronts.hpp"
#include "sgps_storm/linear/direct/thinning.hpp"

namespace sgps {

// All that the solution of a component has found and that does not depend on the right-hand sides.
template <class T>
struct Factors {
    ThinFactors<T> thin;
    FrontFactors<T> fronts;
    System<T> core;  // Empty once the fronts are complete
    bool may_have_underflowed = false;

    // Roughly how many numbers take as much memory.
    size_t entries() const {
        return sizeof(Factors) / 4 + 2 * thin.steps() + fronts.entries.size() + 2 * core.targets.size();
    }
};

// How often each stage of a factorisation has run.
struct Stages {
    size_t thinnings = 0, dissections = 0, factorisations = 0;
};

// The factors of one matrix. A component is known by one of its states.
template <class Stored>
class KeptFactors {
    template <class T>
    using Table = std::unordered_map<uint32_t, Factors<T>>;
    std::tuple<Table<Stored>, Table<Wide>> tables;
    size_t entries = 0;

  public:
    Stages stages;

    // They are taken out, so a solution that is interrupted leaves none half made.
    template <class T>
    std::optional<Factors<T>> take(uint32_t component) {
        auto node = std::get<Table<T>>(tables).extract(component);
        if (!node) return std::nullopt;
        entries -= node.mapped().entries();
        return std::move(node.mapped());
    }

    // Drops the factors if others are kept and all together would be more than `most_entries`.
    template <class T>
    void keep(uint32_t component, Factors<T> factors, double most_entries) {
        if (entries && entries + factors.entries() > most_entries) return;
        entries += factors.entries();
        std::get<Table<T>>(tables).emplace(component, std::move(factors));
    }
};

}  // namespace sgps
