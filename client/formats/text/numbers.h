// Numbers and dates as people and spreadsheets write them.
#ifndef RIGCAL_CLIENT_FORMATS_TEXT_NUMBERS_H_
#define RIGCAL_CLIENT_FORMATS_TEXT_NUMBERS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "rigcal/client/formats/text/decimal.h"

namespace rigcal::formats {

struct DecimalMark {
  char mark = '.';
  // By the user. Only then does "1,234" among decimal points mean 1234.
  bool stated = false;
};

// The mark that most of `cells` use beyond doubt.
DecimalMark DetectDecimalMark(const std::vector<std::string>& cells);

// Allows separators of thousands, a typographic minus, and the other decimal
// mark where it cannot be such a separator.
std::optional<Decimal> ParseDecimal(absl::string_view cell, DecimalMark mark);
// Also "nan" and "inf", in their usual spellings.
std::optional<double> ParseNumber(absl::string_view cell, DecimalMark mark);
// Whether `cell` is a number with one decimal mark or the other.
bool IsNumber(absl::string_view cell);

// An ISO 8601 date and time as nanoseconds since 1970, or a time alone as
// nanoseconds since midnight. Without a zone, it is taken for UTC.
std::optional<int64_t> ParseDateTime(absl::string_view cell);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_TEXT_NUMBERS_H_
