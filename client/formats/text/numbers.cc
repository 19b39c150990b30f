#include "rigcal/client/formats/text/numbers.h"

#include <algorithm>
#include <chrono>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "rigcal/client/formats/io/sample_reader.h"

namespace rigcal::formats {
namespace {

constexpr size_t kNone = absl::string_view::npos;

// Whether `whole` is digits in groups of three, such as "-1,234,567".
bool IsGrouped(absl::string_view whole, char separator) {
  if (!absl::ConsumePrefix(&whole, "-")) absl::ConsumePrefix(&whole, "+");
  if (whole.size() < 5 || whole.size() % 4 == 0 || whole[0] == '0')
    return false;
  for (size_t i = 0; i < whole.size(); ++i) {
    const bool between = (whole.size() - i) % 4 == 0;
    if (between ? whole[i] != separator : !absl::ascii_isdigit(whole[i])) {
      return false;
    }
  }
  return true;
}

std::optional<Decimal> ScanAll(const std::string& text, char mark) {
  Decimal number;
  const char* end = text.c_str() + text.size();
  if (ScanDecimal(text.c_str(), end, mark, number) != end) return std::nullopt;
  return number;
}

// Takes `text` to have `mark` before its decimals, and anything else between
// its thousands.
std::optional<Decimal> ScanGrouped(std::string text, char mark) {
  const size_t whole = std::min(text.find(mark), text.size());
  const size_t first = text.find_first_of(".,' ");
  if (first < whole) {
    const char separator = text[first];
    if (!IsGrouped({text.data(), whole}, separator)) return std::nullopt;
    text.erase(std::remove(text.begin(), text.begin() + whole, separator),
               text.begin() + whole);
  }
  return ScanAll(text, mark);
}

std::string InAscii(absl::string_view cell) {
  return absl::StrReplaceAll(cell, {{"\u2212", "-"},
                                    {"\u2019", "'"},
                                    {"\u00A0", " "},
                                    {"\u202F", " "},
                                    {"\xA0", " "}});
}

// Takes exactly `count` digits off `text`.
bool TakeDigits(absl::string_view& text, size_t count, int& value) {
  if (text.size() < count) return false;
  value = 0;
  for (const char digit : text.substr(0, count)) {
    if (!absl::ascii_isdigit(digit)) return false;
    value = value * 10 + (digit - '0');
  }
  text.remove_prefix(count);
  return true;
}

bool TakeOneOf(absl::string_view& text, absl::string_view characters) {
  if (text.empty() || characters.find(text[0]) == kNone) return false;
  text.remove_prefix(1);
  return true;
}

// Seconds since 1970 at the day's start.
std::optional<int64_t> TakeDate(absl::string_view& text) {
  int year = 0;
  int month = 0;
  int day = 0;
  if (!TakeDigits(text, 4, year) || !TakeOneOf(text, "-/") ||
      !TakeDigits(text, 2, month) || !TakeOneOf(text, "-/") ||
      !TakeDigits(text, 2, day) || !TakeOneOf(text, "Tt _")) {
    return std::nullopt;
  }
  const auto date = std::chrono::year(year) / month / day;
  // The years whose nanoseconds fit 64 bits.
  if (!date.ok() || year < 1678 || year > 2261) return std::nullopt;
  return int64_t{86400} *
         std::chrono::sys_days{date}.time_since_epoch().count();
}

// Seconds ahead of UTC.
std::optional<int> ParseZone(absl::string_view text) {
  absl::ConsumePrefix(&text, " ");
  if (text.empty() || text == "Z" || text == "z" || text == "UTC") return 0;
  const int sign = text[0] == '-' ? -1 : 1;
  int hours = 0;
  int minutes = 0;
  if (!TakeOneOf(text, "+-") || !TakeDigits(text, 2, hours))
    return std::nullopt;
  TakeOneOf(text, ":");
  if (!text.empty() && !(TakeDigits(text, 2, minutes) && text.empty())) {
    return std::nullopt;
  }
  return sign * (hours * 3600 + minutes * 60);
}

}  // namespace

DecimalMark DetectDecimalMark(const std::vector<std::string>& cells) {
  int commas_ahead = 0;
  for (const std::string& cell : cells) {
    const size_t last = cell.find_last_of(".,");
    if (last == kNone) continue;
    // A cell in doubt still counts for a little: it may be all there is.
    const int weight = IsGrouped(cell, cell[last]) ? 1 : 100;
    if (ScanAll(cell, cell[last]) || ScanGrouped(InAscii(cell), cell[last])) {
      commas_ahead += cell[last] == ',' ? weight : -weight;
    }
  }
  return {.mark = commas_ahead > 0 ? ',' : '.'};
}

std::optional<Decimal> ParseDecimal(absl::string_view cell, DecimalMark mark) {
  if (const auto plain = ScanAll({cell.data(), cell.size()}, mark.mark))
    return plain;
  const std::string text = InAscii(cell);
  if (const auto plain = ScanAll(text, mark.mark)) return plain;
  const auto own = ScanGrouped(text, mark.mark);
  const auto other = ScanGrouped(text, mark.mark == '.' ? ',' : '.');
  if (!own) return other;
  const bool in_doubt = other && other->exponent != own->exponent;
  return in_doubt && !mark.stated ? std::nullopt : own;
}

std::optional<double> ParseNumber(absl::string_view cell, DecimalMark mark) {
  if (const auto number = ParseDecimal(cell, mark)) return ToDouble(*number);
  const bool negative = absl::ConsumePrefix(&cell, "-");
  if (!negative) absl::ConsumePrefix(&cell, "+");
  const std::string word = absl::AsciiStrToLower(cell);
  if (word == "nan" || word == "nan(ind)" || word == "1.#qnan" ||
      word == "1.#ind") {
    return std::numeric_limits<double>::quiet_NaN();
  }
  if (word == "inf" || word == "infinity" || word == "1.#inf") {
    return (negative ? -1 : 1) * std::numeric_limits<double>::infinity();
  }
  return std::nullopt;
}

bool IsNumber(absl::string_view cell) {
  return ParseNumber(cell, {.stated = true}).has_value();
}

std::optional<int64_t> ParseDateTime(absl::string_view cell) {
  std::optional<int64_t> day_s = 0;
  if (cell.find(':') > 2) day_s = TakeDate(cell);
  int hour = 0;
  int minute = 0;
  int second = 0;
  if (!day_s || !TakeDigits(cell, cell.find(':') == 1 ? 1 : 2, hour) ||
      !TakeOneOf(cell, ":") || !TakeDigits(cell, 2, minute) ||
      !TakeOneOf(cell, ":") || !TakeDigits(cell, 2, second) || hour > 24 ||
      minute > 59 || second > 60) {
    return std::nullopt;
  }
  int64_t fraction_ns = 0;
  if (TakeOneOf(cell, ".,")) {
    int digit = 0;
    for (int64_t ns = kNsPerS / 10; TakeDigits(cell, 1, digit); ns /= 10) {
      fraction_ns += digit * ns;
    }
  }
  const std::optional<int> zone_s = ParseZone(cell);
  if (!zone_s) return std::nullopt;
  return (*day_s + hour * 3600 + minute * 60 + second - *zone_s) * kNsPerS +
         fraction_ns;
}

}  // namespace rigcal::formats
