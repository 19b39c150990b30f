// The scanner behind every number in a table. It is most of the cost of reading
// a CSV, which is why it takes eight digits at a time and is inline.
#ifndef RIGCAL_CLIENT_FORMATS_TEXT_DECIMAL_H_
#define RIGCAL_CLIENT_FORMATS_TEXT_DECIMAL_H_

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <optional>

namespace rigcal::formats {

static_assert(std::endian::native == std::endian::little);

// ±digits × 10^exponent, with the first 19 significant digits: enough for a
// date in nanoseconds, which a double is not.
struct Decimal {
  uint64_t digits = 0;
  int exponent = 0;
  bool negative = false;
};

namespace decimal_internal {

inline constexpr int kMostDigits = 19;

template <uint64_t kBase, size_t kCount>
inline constexpr auto kPowers = [] {
  std::array<uint64_t, kCount> powers = {1};
  for (size_t i = 1; i < kCount; ++i) powers[i] = powers[i - 1] * kBase;
  return powers;
}();

inline bool IsDigit(char c) { return c >= '0' && c <= '9'; }

// The number that eight digits spell, given their values a byte each. Adding
// neighbours makes four pairs, then two fours, then one eight.
inline uint64_t EightDigits(uint64_t word) {
  word = (word * (10 << 8 | 1) >> 8) & 0x00FF00FF00FF00FF;
  word = (word * (100 << 16 | 1) >> 16) & 0x0000FFFF0000FFFF;
  return word * (uint64_t{10000} << 32 | 1) >> 32;
}

[[gnu::always_inline]] inline const char* ScanDigits(const char* p,
                                                     const char* end,
                                                     uint64_t& digits) {
  for (; end - p >= 8; p += 8) {
    uint64_t word = 0;
    std::memcpy(&word, p, 8);
    word ^= 0x3030303030303030;
    const uint64_t others =
        ((word + 0x7676767676767676) | word) & 0x8080808080808080;
    if (others == 0) {
      digits = digits * 100000000 + EightDigits(word);
      continue;
    }
    const unsigned count = std::countr_zero(others) / 8U;
    if (count > 0) {
      digits = digits * kPowers<10, 8>[count] +
               EightDigits(word << (64 - 8 * count));
    }
    return p + count;
  }
  for (; IsDigit(*p); ++p) digits = digits * 10 + (*p - '0');
  return p;
}

// `number`, corrected for the digits in [begin, end), which are more than fit.
Decimal KeepLeadingDigits(const char* begin, const char* end, Decimal number);
// Returns its end, or null.
const char* ScanExponent(const char* p, int& exponent);
double ToDoubleInGeneral(Decimal number);

}  // namespace decimal_internal

// Reads a plain number, with `mark` before its decimals, and returns its end or
// null. The text must end, at or before `end`, with a readable character that
// belongs to no number.
[[gnu::always_inline]] inline const char* ScanDecimal(const char* p,
                                                      const char* end,
                                                      char mark,
                                                      Decimal& number) {
  namespace internal = decimal_internal;
  number.negative = *p == '-';
  if (*p == '-' || *p == '+') ++p;
  const char* const begin = p;
  uint64_t digits = 0;
  // Most readings have one digit before the mark.
  if (internal::IsDigit(*p) && p[1] == mark) {
    digits = *p++ - '0';
  } else {
    p = internal::ScanDigits(p, end, digits);
  }
  auto count = p - begin;
  number.exponent = 0;
  if (*p == mark) {
    const char* const decimals = p + 1;
    p = internal::ScanDigits(decimals, end, digits);
    number.exponent = static_cast<int>(decimals - p);
    count += p - decimals;
  }
  if (count == 0) return nullptr;
  number.digits = digits;
  if (count > internal::kMostDigits) {
    number = internal::KeepLeadingDigits(begin, p, number);
  }
  if ((*p | 0x20) != 'e') return p;
  int exponent = 0;
  p = internal::ScanExponent(p + 1, exponent);
  number.exponent += exponent;
  return p;
}

// Correctly rounded.
inline double ToDouble(const Decimal& number) {
  namespace internal = decimal_internal;
  constexpr auto& kTens = internal::kPowers<10, 19>;
  constexpr auto& kFives = internal::kPowers<5, 28>;
  const auto decimals = static_cast<size_t>(-number.exponent);
  // Both are exact as doubles, so one division rounds once.
  if (number.digits >> 53 == 0 && decimals < kTens.size()) {
    const double value =
        static_cast<double>(static_cast<int64_t>(number.digits)) /
        static_cast<double>(static_cast<int64_t>(kTens[decimals]));
    return number.negative ? -value : value;
  }
  if (decimals >= kFives.size() || number.digits == 0) {
    return internal::ToDoubleInGeneral(number);
  }
  // 10^n is 5^n × 2^n. The quotient by 5^n has 62 or 63 bits, and its lowest is
  // set if there is a remainder, so that the conversion rounds the true value.
  const int raise = std::countl_zero(number.digits);
  const int raise_divisor = std::countl_zero(kFives[decimals]);
  const auto dividend = static_cast<__uint128_t>(number.digits << raise) << 62;
  const uint64_t divisor = kFives[decimals] << raise_divisor;
  auto quotient = static_cast<uint64_t>(dividend / divisor);
  if (quotient * divisor != static_cast<uint64_t>(dividend)) quotient |= 1;
  const uint64_t biased_exponent = 1023 + raise_divisor - raise - 62 - decimals;
  const uint64_t sign = number.negative ? uint64_t{1} << 63 : 0;
  return static_cast<double>(static_cast<int64_t>(quotient)) *
         std::bit_cast<double>(sign | biased_exponent << 52);
}

// number × 10^shift, rounded to a whole number, if that fits.
std::optional<int64_t> ToInteger(Decimal number, int shift);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_TEXT_DECIMAL_H_
