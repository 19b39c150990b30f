#include "rigcal/client/cli/text.h"

#include <algorithm>
#include <bit>
#include <clocale>
#include <cmath>
#include <cwchar>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/time/time.h"

namespace rigcal::cli {
namespace {

constexpr int kLineWidth = 79;
// The year 2000. A clock that reads less counts from power-on.
constexpr int64_t kEarliestDateNs = 946'684'800'000'000'000;

struct Character {
  char32_t code = 0;
  // Zero if the text does not begin with valid UTF-8.
  size_t bytes = 0;
};

Character FirstCharacter(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  const auto bytes = static_cast<size_t>(std::countl_one(lead));
  if (bytes == 0) return {lead, 1};
  if (bytes == 1 || bytes > 4 || bytes > text.size()) return {};
  char32_t code = lead & (0x7f >> bytes);
  for (const char next : text.substr(1, bytes - 1)) {
    if ((next & 0xc0) != 0x80) return {};
    code = code << 6 | (next & 0x3f);
  }
  constexpr char32_t kSmallest[] = {0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < kSmallest[bytes] || code > 0x10ffff || surrogate) return {};
  return {code, bytes};
}

bool IsObeyed(char32_t code) {
  const bool control = code < 0x20 || (code >= 0x7f && code <= 0x9f);
  const bool layout =
      (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return control || layout;
}

// Output is UTF-8 whatever the user's locale is.
int CellsOf(char32_t code) {
  static const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  const locale_t previous = uselocale(utf8);
  const int cells = wcwidth(static_cast<wchar_t>(code));
  uselocale(previous);
  return cells < 0 ? 1 : cells;
}

}  // namespace

std::string Printable(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const Character first = FirstCharacter(text);
    const std::string_view bytes =
        text.substr(0, std::max<size_t>(first.bytes, 1));
    if (first.bytes == 0 || IsObeyed(first.code)) {
      for (const char byte : bytes) {
        absl::StrAppendFormat(&out, "\\x%02x", static_cast<uint8_t>(byte));
      }
    } else {
      out += bytes;
    }
    text.remove_prefix(bytes.size());
  }
  return out;
}

std::string PrintableLines(std::string_view text) {
  std::vector<std::string> lines = absl::StrSplit(std::string(text), '\n');
  for (std::string& line : lines) line = Printable(line);
  return absl::StrJoin(lines, "\n");
}

int DisplayWidth(std::string_view text) {
  int width = 0;
  while (!text.empty()) {
    const Character first = FirstCharacter(text);
    width += first.bytes <= 1 ? 1 : CellsOf(first.code);
    text.remove_prefix(std::max<size_t>(first.bytes, 1));
  }
  return width;
}

std::string Wrap(std::string_view text, int indent) {
  const std::vector<std::string> words =
      absl::StrSplit(Printable(text), ' ', absl::SkipEmpty());
  std::string out(indent, ' ');
  int column = indent;
  for (const std::string& word : words) {
    const int width = DisplayWidth(word);
    if (column > indent && column + 1 + width > kLineWidth) {
      absl::StrAppend(&out, "\n", std::string(indent, ' '));
      column = indent;
    } else if (column > indent) {
      out += ' ';
      ++column;
    }
    out += word;
    column += width;
  }
  return out + "\n";
}

std::string ShellWord(std::string_view word) {
  const bool plain = !word.empty() && std::ranges::all_of(word, [](char c) {
    return absl::ascii_isalnum(c) ||
           std::string_view("-_./:").find(c) != std::string_view::npos;
  });
  if (plain) return std::string(word);
  return "'" + absl::StrReplaceAll(std::string(word), {{"'", "'\\''"}}) + "'";
}

std::string Fixed(double value, int decimals) {
  std::string text = absl::StrFormat("%.*f", decimals, value);
  if (text.front() == '-' && text.find_first_not_of("-0.") == text.npos) {
    text.erase(0, 1);
  }
  return text;
}

std::string Duration(double seconds) {
  const double whole = std::round(seconds);
  const double minutes = std::floor(whole / 60);
  if (minutes < 5) return absl::StrFormat("%.0f s", whole);
  if (minutes < 120) {
    return absl::StrFormat("%.0f min %.0f s", minutes, std::fmod(whole, 60));
  }
  return absl::StrFormat("%.0f h %.0f min", std::floor(minutes / 60),
                         std::fmod(minutes, 60));
}

std::string DataTime(int64_t time_ns) {
  if (time_ns < kEarliestDateNs) return Fixed(time_ns * 1e-9, 1) + " s";
  const absl::Time rounded = absl::FromUnixNanos(time_ns) + absl::Seconds(0.5);
  return absl::FormatTime("%Y-%m-%d %H:%M:%SZ", rounded, absl::UTCTimeZone());
}

void Columns::AddRow(std::vector<std::string> cells) {
  cells.resize(alignments_.size());
  for (std::string& cell : cells) cell = Printable(cell);
  rows_.push_back(std::move(cells));
}

std::string Columns::Render() const {
  std::vector<int> widths(alignments_.size());
  for (const auto& row : rows_) {
    for (size_t i = 0; i < row.size(); ++i) {
      widths[i] = std::max(widths[i], DisplayWidth(row[i]));
    }
  }
  std::string out;
  for (const auto& row : rows_) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      if (i > 0) line += "  ";
      const std::string padding(widths[i] - DisplayWidth(row[i]), ' ');
      line += alignments_[i] == 'l' ? row[i] + padding : padding + row[i];
    }
    absl::StrAppend(&out, absl::StripTrailingAsciiWhitespace(line), "\n");
  }
  return out;
}

}  // namespace rigcal::cli
