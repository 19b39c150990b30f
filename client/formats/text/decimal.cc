#include "rigcal/client/formats/text/decimal.h"

#include <algorithm>
#include <charconv>
#include <limits>
#include <string>

namespace rigcal::formats {
namespace decimal_internal {

Decimal KeepLeadingDigits(const char* begin, const char* end, Decimal number) {
  while (begin < end && (*begin == '0' || !IsDigit(*begin))) ++begin;
  if (end - begin <= kMostDigits) return number;
  number.digits = 0;
  for (int kept = 0; begin < end; ++begin) {
    if (!IsDigit(*begin)) continue;
    if (kept++ < kMostDigits) {
      number.digits = number.digits * 10 + (*begin - '0');
    } else {
      ++number.exponent;
    }
  }
  return number;
}

const char* ScanExponent(const char* p, int& exponent) {
  // Beyond every double's, and far from overflowing an int.
  constexpr int kLargestExponent = 100000000;
  const bool negative = *p == '-';
  if (*p == '-' || *p == '+') ++p;
  if (!IsDigit(*p)) return nullptr;
  exponent = 0;
  for (; IsDigit(*p); ++p) {
    exponent = std::min(exponent * 10 + (*p - '0'), kLargestExponent);
  }
  if (negative) exponent = -exponent;
  return p;
}

double ToDoubleInGeneral(Decimal number) {
  double value = 0;
  if (number.digits != 0) {
    const std::string text =
        std::to_string(number.digits) + "e" + std::to_string(number.exponent);
    // What from_chars leaves in place if the number is out of range.
    if (number.exponent > 0) value = std::numeric_limits<double>::infinity();
    std::from_chars(text.data(), text.data() + text.size(), value);
  }
  return number.negative ? -value : value;
}

}  // namespace decimal_internal

std::optional<int64_t> ToInteger(Decimal number, int shift) {
  constexpr auto& kTens = decimal_internal::kPowers<10, 20>;
  constexpr int kLargestPower = kTens.size() - 1;
  const int power = number.exponent + shift;
  // Stamps in nanoseconds.
  if (power == 0 && !number.negative && number.digits >> 63 == 0)
    return number.digits;
  if (number.digits == 0 || power < -kLargestPower) return 0;
  if (power > kLargestPower) return std::nullopt;
  __uint128_t whole = number.digits;
  if (power >= 0) {
    whole *= kTens[power];
  } else {
    whole = (whole + kTens[-power] / 2) / kTens[-power];
  }
  if (whole > std::numeric_limits<int64_t>::max()) return std::nullopt;
  const auto magnitude = static_cast<int64_t>(whole);
  return number.negative ? -magnitude : magnitude;
}

}  // namespace rigcal::formats
