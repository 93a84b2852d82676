// Member functions of Storm's classes that its library exports, but that stormpy does not bind.
#pragma once

#include <dlfcn.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <typeinfo>
#include <utility>
#include <vector>

#include "sgps_storm/base/views.hpp"

// pybind11 finds a class by the name in its type_info, which these declarations share with Storm's.
namespace storm::builder {
class BuilderOptions {};
}  // namespace storm::builder
namespace storm::jani {
class Model {};
}  // namespace storm::jani
namespace storm::prism {
class Program {};
}  // namespace storm::prism
namespace storm::storage {
class BitVector {};
}  // namespace storm::storage
namespace storm::storage::sparse {
class Valuations {};
}  // namespace storm::storage::sparse

namespace storm::models::sparse {
template <class Number>
class StandardRewardModel;
template <class Number, class Rewards>
class Model {};
}  // namespace storm::models::sparse

namespace sgps {

inline void* model_type() {
    using namespace storm::models::sparse;
    return const_cast<std::type_info*>(&typeid(Model<double, StandardRewardModel<double>>));
}

inline void* jani_type() { return const_cast<std::type_info*>(&typeid(storm::jani::Model)); }
inline void* program_type() { return const_cast<std::type_info*>(&typeid(storm::prism::Program)); }
inline void* options_type() { return const_cast<std::type_info*>(&typeid(storm::builder::BuilderOptions)); }
inline void* bits_type() { return const_cast<std::type_info*>(&typeid(storm::storage::BitVector)); }
inline void* valuations_type() { return const_cast<std::type_info*>(&typeid(storm::storage::sparse::Valuations)); }

// Storm's library, found through a loaded module that links to it. A missing symbol throws std::domain_error.
class StormLibrary {
  public:
    explicit StormLibrary(const char* module) : handle(dlopen(module, RTLD_LAZY | RTLD_NOLOAD)) {
        if (!handle) throw std::domain_error(module);
    }
    StormLibrary(const StormLibrary&) = delete;
    ~StormLibrary() { dlclose(handle); }

    template <class Result, class... Arguments>
    auto member(const std::string& symbol) const {
        void* address = dlsym(handle, symbol.c_str());
        if (!address) throw std::domain_error(symbol);
        return reinterpret_cast<Result (*)(const void*, Arguments...)>(address);
    }

    template <class Result, class... Arguments>
    Result call(const std::string& symbol, const void* object, Arguments... arguments) const {
        return member<Result, Arguments...>(symbol)(object, arguments...);
    }

    // A constant member without arguments of a class in storm::builder. With `has_strings`, its result has some.
    template <class Result>
    Result get(const std::string& owner, const std::string& name, const void* object, bool has_strings = false) const {
        auto part = [](const std::string& word) { return std::to_string(word.size()) + word; };
        return call<Result>("_ZNK5storm7builder" + part(owner) + part(name) + (has_strings ? "B5cxx11Ev" : "Ev"),
                            object);
    }

  private:
    void* handle;
};

struct HiddenOptions {
    std::vector<std::string> rewards, expressions;
    std::vector<std::pair<std::string, bool>> terminal_labels, terminal_expressions;
    bool is_plain = false;
};

// The items of a vector that a member of the options returns. Their size is that of the one item that `sample` has.
inline std::vector<std::pair<const char*, const char*>> items(const StormLibrary& storm, const char* member,
                                                              bool has_strings, const void* options,
                                                              const void* sample) {
    auto one = storm.get<const char* const*>("BuilderOptions", member, sample, has_strings);
    auto all = storm.get<const char* const*>("BuilderOptions", member, options, has_strings);
    size_t size = one[1] - one[0];
    if (size <= sizeof(std::string) || (all[1] - all[0]) % size) throw std::domain_error("the items have no one size");
    std::vector<std::pair<const char*, const char*>> ranges;
    for (const char* item = all[0]; item != all[1]; item += size) ranges.emplace_back(item, item + size);
    return ranges;
}

// `sample` are options with one expression, at which the exploration ends.
inline HiddenOptions hidden_options(const char* module, const void* options, const void* sample) {
    StormLibrary storm(module);
    const std::string OPTIONS = "BuilderOptions", ATOM = "LabelOrExpression";
    HiddenOptions found;
    auto& rewards = *storm.get<const std::set<std::string>*>(OPTIONS, "getRewardModelNames", options, true);
    found.rewards.assign(rewards.begin(), rewards.end());
    // Each is a pair of a name and an expression.
    for (auto [start, end] : items(storm, "getExpressionLabels", true, options, sample))
        found.expressions.push_back(*reinterpret_cast<const std::string*>(start));
    // Each is a pair of an atom and a truth value.
    for (auto [atom, end] : items(storm, "getTerminalStates", false, options, sample)) {
        bool value = *(end - sizeof(void*));
        if (storm.get<bool>(ATOM, "isLabel", atom)) {
            found.terminal_labels.emplace_back(*storm.get<const std::string*>(ATOM, "getLabel", atom, true), value);
            continue;
        }
        const void* expression = storm.get<const void*>(ATOM, "getExpression", atom);
        found.terminal_expressions.emplace_back(
            storm.call<std::string>("_ZNK5storm11expressions10Expression8toStringB5cxx11Ev", expression), value);
    }
    found.is_plain = storm.get<bool>(OPTIONS, "isScaleAndLiftTransitionRewardsSet", options);
    for (const char* flag : {"isExplorationChecksSet", "isAddOutOfBoundsStateSet", "isAddOverlappingGuardLabelSet"})
        found.is_plain &= !storm.get<bool>(OPTIONS, flag, options);
    return found;
}

inline bool has_derived_rewards(const char* module, const void* jani) {
    return StormLibrary(module).call<bool>("_ZNK5storm4jani5Model29hasNonTrivialRewardExpressionEv", jani);
}

// Writes all `count` bits of a bit vector. Each word has its first bit in the highest place.
inline void write_bits(const char* module, void* bits, size_t count, View<uint64_t> words) {
    StormLibrary storm(module);
    auto write = storm.member<void, uint64_t, uint64_t, uint64_t>("_ZN5storm7storage9BitVector10setFromIntEmmm");
    for (size_t first = 0; first < count; first += 64) {
        const size_t length = std::min<size_t>(64, count - first);
        write(bits, first, length, words[first / 64] >> (64 - length));
    }
}

struct Bytes {
    char* start;
    size_t size;
};

// Those of one state's valuation.
inline Bytes valuation_bytes(const char* module, void* valuations, uint64_t state) {
    StormLibrary storm(module);
    void* storage = storm.call<void*>("_ZN5storm7storage6sparse10Valuations10getStorageEv", valuations);
    return storm.call<Bytes>("_ZN5storm7storage6sparse17ValuationsStorage11getRawBytesEm", storage, state);
}

// Copies nothing. The model must have valuations already, and an optional holds its value at its start.
inline void move_valuations(const char* module, void* model, void* valuations) {
    StormLibrary storm(module);
    void* own = storm.call<void*>(
        "_ZN5storm6models6sparse5ModelIdNS1_19StandardRewardModelIdEEE26getOptionalStateValuationsEv", model);
    storm.call<void*>("_ZN5storm7storage6sparse10ValuationsaSEOS2_", own, valuations);
}

// A pointer to an object that lives as long as its Python wrapper, to which it holds a reference.
inline std::shared_ptr<void> shared_with(PyObject* wrapper, void* object) {
    Py_INCREF(wrapper);
    return {object, [wrapper](void*) {
                if (!Py_IsInitialized()) return;
                PyGILState_STATE before = PyGILState_Ensure();
                Py_DECREF(wrapper);
                PyGILState_Release(before);
            }};
}

// Gives the model PrismChoiceOrigins for the program behind `wrapper`. `numbers` has the set of commands of each row.
// A set has the items of `unsorted` from the end of the one before to its own. Set 0 is empty.
inline void set_origins(const char* module, void* model, PyObject* wrapper, void* program, View<uint64_t> numbers,
                        View<uint64_t> unsorted, View<uint64_t> ends) {
    std::vector<uint64_t> of_rows(numbers.data(), numbers.data() + numbers.size());
    std::vector<uint64_t> commands(unsorted.data(), unsorted.data() + unsorted.size());
    // The layout of Boost's flat_set. Storm's constructor only copies these.
    struct FlatSet {
        const uint64_t* start;
        size_t size, capacity;
    };
    std::vector<FlatSet> sets(ends.size());
    for (size_t set = 1; set < ends.size(); ++set) {
        size_t size = ends[set] - ends[set - 1];
        std::sort(commands.begin() + ends[set - 1], commands.begin() + ends[set]);
        sets[set] = {commands.data() + ends[set - 1], size, size};
    }

    StormLibrary storm(module);
    using Shared = std::shared_ptr<void>;
    auto& origins = *storm.call<std::optional<Shared>*>(
        "_ZN5storm6models6sparse5ModelIdNS1_19StandardRewardModelIdEEE24getOptionalChoiceOriginsEv", model);
    const Shared owned = shared_with(wrapper, program);
    struct Room {
        void (*const* virtuals)(void*);  // The first is the destructor.
        char members[1024];              // Storm's take about a tenth of this.
    };
    auto room = std::make_unique<Room>();
    storm.call<void>(
        "_ZN5storm7storage6sparse18PrismChoiceOriginsC1ERKSt10shared_ptrIKNS_5prism7ProgramEERKSt6vectorImSaImEERKSA_"
        "IN5boost9container8flat_setImSt4lessImENSG_13new_allocatorImEEEESaISM_EE",
        room.get(), &owned, &of_rows, &sets);
    origins = Shared(room.release(), [](Room* made) {
        made->virtuals[0](made);
        delete made;
    });
}

// Moves the fields of packed states to their bits in Storm's valuations. Each field is four numbers: its word, its
// shift, its mask, and its first bit there.
inline void repack(View<uint64_t> packed, size_t words, View<uint64_t> fields, Bytes first) {
    if (!first.size) return;
    struct Move {
        uint64_t word, shift, mask, place;
    };
    std::vector<std::vector<Move>> lower((first.size + 7) / 8 + 1), upper(lower.size());
    for (size_t at = 0; at < fields.size(); at += 4) {
        Move move{fields[at], fields[at + 1], fields[at + 2], fields[at + 3] % 64};
        size_t target = fields[at + 3] / 64;
        lower.at(target).push_back(move);
        if (move.place && move.mask >> (64 - move.place)) upper.at(target + 1).push_back(move);
    }
    // One move serves a block of states at a time, which the compiler can vectorise.
    constexpr size_t BLOCK = 256;
    const size_t states = words ? packed.size() / words : 0, width = lower.size() - 1;
    std::vector<uint64_t> sources(words * BLOCK), targets(width * BLOCK);
    std::vector<char> bytes(BLOCK * first.size + 8);
    Heartbeat heart;
    for (size_t start = 0; start < states; start += BLOCK) {
        const size_t count = std::min(BLOCK, states - start);
        for (size_t word = 0; word < words; ++word)
            for (size_t at = 0; at < count; ++at) sources[word * BLOCK + at] = packed[(start + at) * words + word];
        for (size_t target = 0; target < width; ++target) {
            uint64_t bits[BLOCK] = {};
            auto add = [&](const Move move, uint64_t up, uint64_t down) {
                const uint64_t* source = &sources[move.word * BLOCK];
                for (size_t at = 0; at < BLOCK; ++at) bits[at] |= (source[at] >> move.shift & move.mask) << up >> down;
            };
            for (const Move& move : lower[target]) add(move, move.place, 0);
            for (const Move& move : upper[target]) add(move, 0, 64 - move.place);
            std::copy_n(bits, BLOCK, &targets[target * BLOCK]);
        }
        // The last word of a state may reach into the next state, which is written after it.
        for (size_t at = 0; at < count; ++at)
            for (size_t target = 0; target < width; ++target)
                std::memcpy(&bytes[at * first.size + 8 * target], &targets[target * BLOCK + at], 8);
        std::memcpy(first.start + start * first.size, bytes.data(), count * first.size);
        heart.beat(count * (1 + fields.size() / 4));
    }
}

}  // namespace sgps
