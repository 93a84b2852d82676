// Words and numbers in text. Every byte that the readers look at passes through `Cursor`, which knows its end.
#pragma once

#include <charconv>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

namespace sgps {

// Only `next_line` passes a line feed. Whatever takes something also skips the blanks after it.
struct Cursor {
    const char* at = nullptr;
    const char* end = nullptr;

    static bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\r'; }
    char peek(size_t ahead = 0) const { return ahead < size_t(end - at) ? at[ahead] : '\n'; }
    bool done() const { return at == end; }
    bool at_digit() const { return peek() >= '0' && peek() <= '9'; }
    bool at_letter() const { return peek() == '_' || unsigned((peek() | 32) - 'a') < 26; }
    bool at_line_end() const { return peek() == '\n' || (peek() == '/' && peek(1) == '/'); }
    // Whether a word ends here: at a blank, at the end of the line, or at one of the characters `stops`.
    [[gnu::always_inline]] bool at_stop(const char* stops) const {
        if (at_line_end() || is_blank(*at)) return true;
        for (; *stops; ++stops)
            if (*stops == *at) return true;
        return false;
    }
    // The loops work on a copy of `at`. A store to a member could change the text, for all that the compiler knows.
    void skip_blanks() {
        const char* next = at;
        while (next != end && is_blank(*next)) ++next;
        at = next;
    }
    void next_line() {
        auto feed = !done() && *at == '\n' ? at : static_cast<const char*>(std::memchr(at, '\n', end - at));
        at = feed ? feed + 1 : end;
        skip_blanks();
    }
    [[gnu::always_inline]] bool take(std::string_view text) {
        if (size_t(end - at) < text.size() || std::memcmp(at, text.data(), text.size()) != 0) return false;
        at += text.size();
        skip_blanks();
        return true;
    }
    std::string_view word(const char* stops) {
        const char* start = at;
        while (!at_stop(stops)) ++at;
        std::string_view found(start, at - start);
        skip_blanks();
        return found;
    }
    // A word, or any text in double quotes. Empty if a quote is not closed.
    std::string_view name() {
        if (peek() != '"') return word("\"");
        const char* start = ++at;
        while (peek() != '"' && peek() != '\n') ++at;
        std::string_view found(start, at - start);
        return take("\"") ? found : std::string_view();
    }
    // A natural number that is a word of its own, or ends at a colon. One too large for 64 bits stays large.
    // It may be written as a decimal, such as 1.200e+01.
    bool index(uint64_t& value) {
        if (!at_digit()) return false;
        const char *start = at, *next = at;
        uint64_t total = 0;
        for (; next != end && unsigned(*next - '0') < 10; ++next) total = with_digit(total, *next);
        at = next;
        value = total;
        if (!at_stop(":[!") && !(whole_decimal(start, value) && at_stop(":[!"))) return false;
        skip_blanks();
        return true;
    }
    // Takes the word "0".
    bool zero(const char* stops) { return peek() == '0' && Cursor{at + 1, end}.at_stop(stops) && take("0"); }
    // A decimal, or a fraction of two short integers, correctly rounded. Takes nothing if the word is anything else.
    bool number(double& value, const char* stops) {
        Cursor rest = *this;
        bool negative = peek() == '-';
        rest.at += negative;
        const char* digits = rest.at;
        if (!rest.short_integer(value) || !rest.at_stop(stops)) {
            double divisor;
            if (rest.at != digits && rest.peek() == '/') {
                ++rest.at;
                if (!rest.short_integer(divisor) || divisor == 0) return false;
                value /= divisor;
            } else {
                if (rest.at == digits && rest.peek() != '.') return false;
                auto [stop, error] = std::from_chars(digits, end, value);
                if (error != std::errc()) return false;
                rest.at = stop;
            }
            if (!rest.at_stop(stops)) return false;
        }
        if (negative) value = -value;
        at = rest.at;
        skip_blanks();
        return true;
    }

  private:
    static uint64_t with_digit(uint64_t total, char digit) {
        return total < uint64_t(1) << 59 ? 10 * total + (digit - '0') : total;
    }
    // Takes the fraction and the exponent of a number whose first digits began at `start`. False unless it is whole.
    [[gnu::noinline]] bool whole_decimal(const char* start, uint64_t& value) {
        int64_t places = at - start;
        if (peek() == '.')
            for (++at; at_digit();) ++at;
        const char* stop = at;
        if (peek() == 'e' || peek() == 'E') {
            bool negative = peek(1) == '-';
            at += 1 + (negative || peek(1) == '+');
            double exponent;
            if (!short_integer(exponent) || exponent > 999) return false;
            places += int64_t(negative ? -exponent : exponent);
        }
        for (value = 0; start != stop; ++start) {
            if (*start == '.') continue;
            if (places-- > 0) value = with_digit(value, *start);
            else if (*start != '0') return false;
        }
        for (; places > 0; --places) value = with_digit(value, '0');
        return true;
    }
    // Up to 15 digits, which a double holds exactly. Stops in front of a sixteenth.
    bool short_integer(double& value) {
        int64_t total = 0;
        int count = 0;
        for (; at_digit() && count < 15; ++at, ++count) total = 10 * total + (*at - '0');
        value = double(total);
        return count > 0;
    }
};

// Numbers distinct words in the order in which they first occur. The words point into the text.
struct Words {
    std::vector<std::string_view> list;
    std::unordered_map<std::string_view, uint32_t> numbers;

    uint32_t number_of(std::string_view word) {
        auto [place, is_new] = numbers.try_emplace(word, uint32_t(list.size()));
        if (is_new) list.push_back(word);
        return place->second;
    }
    // A NaN that carries the word's number in its low half, to stand for a value that Python has to work out.
    double stand_in(std::string_view word) {
        uint64_t bits = uint64_t(0x7ff8) << 48 | number_of(word);
        double value;
        std::memcpy(&value, &bits, sizeof value);
        return value;
    }
};

// Appends an integer, or the shortest decimal that reads back as the same double.
template <class Number>
void append_number(std::string& text, Number value) {
    char digits[32];
    text.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr - digits);
}

}  // namespace sgps
