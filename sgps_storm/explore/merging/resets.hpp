// Gives dead variables fixed values.
#pragma once

#include <vector>

#include "sgps_storm/explore/merging/state_map.hpp"

namespace sgps {

class Resets final : public StateMap {
    // The bits of one word that are reset, by the value of a control variable.
    struct Rule {
        uint32_t control_word, shift, word;
        Word mask, blank;
        size_t first;
    };
    std::vector<Rule> rules;
    std::vector<Word> dead;

  public:
    // The control variable has the bits `mask << shift` of its word. `bits` has an item for each of its values, and
    // `blank` has the values that the variables of `word` are reset to. Rules are applied in the order of these calls.
    void add(uint32_t control_word, uint32_t shift, Word mask, uint32_t word, Word blank,
             const std::vector<Word>& bits) {
        rules.push_back({control_word, shift, word, mask, blank, dead.size()});
        dead.insert(dead.end(), bits.begin(), bits.end());
    }

    void apply(Word* states, size_t count, size_t words) const override {
        for (const Rule rule : rules) {
            const Word* bits = &dead[rule.first];
            for (Word *state = states, *end = states + count * words; state < end; state += words)
                state[rule.word] ^=
                    (state[rule.word] ^ rule.blank) & bits[state[rule.control_word] >> rule.shift & rule.mask];
        }
    }
};

}  // namespace sgps
