#include "rigcal/client/formats/text/strings.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <numeric>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/strip.h"

namespace rigcal::formats {
namespace {

constexpr char32_t kInvalid = 0xFFFFFFFF;
// What still fits a line or two of a message.
constexpr size_t kLongestQuoteBytes = 80;
constexpr size_t kLongestList = 12;

// Takes one character off `text`, or one byte if that is not UTF-8.
char32_t TakeCodePoint(absl::string_view& text) {
  const auto lead = static_cast<unsigned char>(text.front());
  text.remove_prefix(1);
  if (lead < 0x80) return lead;
  const size_t more = lead >= 0xF0 ? 3 : lead >= 0xE0 ? 2 : 1;
  if (lead < 0xC2 || lead > 0xF4 || text.size() < more) return kInvalid;
  char32_t code = lead & (0x3F >> more);
  for (size_t i = 0; i < more; ++i) {
    if ((text[i] & 0xC0) != 0x80) return kInvalid;
    code = code << 6 | (text[i] & 0x3F);
  }
  constexpr std::array<char32_t, 4> kLeast = {0, 0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xD800 && code < 0xE000;
  if (code < kLeast[more] || code > 0x10FFFF || surrogate) return kInvalid;
  text.remove_prefix(more);
  return code;
}

char32_t FromWindows1252(unsigned char byte) {
  constexpr std::u16string_view kFrom0x80 = u"€?‚ƒ„…†‡ˆ‰Š‹Œ?Ž??‘’“”•–—˜™š›œ?žŸ";
  return byte >= 0x80 && byte < 0xA0 ? kFrom0x80[byte - 0x80] : byte;
}

// Also what ends a line in YAML, and what XML forbids.
bool IsControl(char32_t code) {
  return code < 0x20 || (code >= 0x7F && code < 0xA0) || code == 0x2028 ||
         code == 0x2029 || code == 0xFFFE || code == 0xFFFF;
}

size_t EditDistance(const std::string& a, const std::string& b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

void AppendUtf8(char32_t code_point, std::string& text) {
  if (code_point < 0x80) {
    text += static_cast<char>(code_point);
    return;
  }
  int more = code_point >= 0x10000 ? 3 : code_point >= 0x800 ? 2 : 1;
  text += static_cast<char>(0xFF80 >> more | code_point >> 6 * more);
  while (more-- > 0) {
    text += static_cast<char>(0x80 | (code_point >> 6 * more & 0x3F));
  }
}

bool IsUtf8(absl::string_view text) {
  while (!text.empty()) {
    if (TakeCodePoint(text) == kInvalid) return false;
  }
  return true;
}

std::string ToUtf8(absl::string_view text) {
  if (IsUtf8(text)) return {text.data(), text.size()};
  std::string converted;
  for (const char byte : text) AppendUtf8(FromWindows1252(byte), converted);
  return converted;
}

std::string Printable(absl::string_view text) {
  std::string printable;
  while (!text.empty()) {
    const char first = text.front();
    char32_t code = TakeCodePoint(text);
    if (code == kInvalid) code = FromWindows1252(first);
    AppendUtf8(IsControl(code) ? U'?' : code, printable);
  }
  return printable;
}

absl::string_view Trim(absl::string_view text) {
  constexpr absl::string_view kNoBreakSpace = "\u00A0";
  constexpr absl::string_view kByteOrderMark = "\uFEFF";
  text = absl::StripAsciiWhitespace(text);
  while (!text.empty() && (text.front() & 0x80 || text.back() & 0x80) &&
         (absl::ConsumePrefix(&text, kNoBreakSpace) ||
          absl::ConsumeSuffix(&text, kNoBreakSpace) ||
          absl::ConsumePrefix(&text, kByteOrderMark))) {
    text = absl::StripAsciiWhitespace(text);
  }
  return text;
}

std::string NameOfTopic(absl::string_view topic) {
  return std::string(absl::StripPrefix(topic, "/"));
}

std::string Quoted(absl::string_view text) {
  return absl::StrCat("\"", text.substr(0, kLongestQuoteBytes),
                      text.size() > kLongestQuoteBytes ? "...\"" : "\"");
}

std::string Listed(const std::vector<std::string>& items) {
  std::string list;
  for (size_t i = 0; i < std::min(items.size(), kLongestList); ++i) {
    absl::StrAppend(&list, i == 0 ? "" : ", ", Quoted(items[i]));
  }
  if (items.size() > kLongestList) {
    absl::StrAppend(&list, " and ", items.size() - kLongestList, " more");
  }
  return list;
}

std::string Nearest(absl::string_view word,
                    const std::vector<std::string>& candidates) {
  if (word.size() > kLongestQuoteBytes) return "";
  const std::string lower = absl::AsciiStrToLower(word);
  std::string nearest;
  // A slip for every three letters still leaves a word recognizable.
  size_t least = (word.size() + 1) / 3 + 1;
  for (const std::string& candidate : candidates) {
    const size_t edits = EditDistance(lower, absl::AsciiStrToLower(candidate));
    if (edits < least) {
      least = edits;
      nearest = candidate;
    }
  }
  return nearest;
}

std::string StringLiteral(absl::string_view text) {
  const std::string valid = ToUtf8(text);
  std::string literal = "\"";
  for (absl::string_view rest = valid; !rest.empty();) {
    const char32_t code = TakeCodePoint(rest);
    if (IsControl(code)) {
      absl::StrAppendFormat(&literal, "\\u%04x", static_cast<unsigned>(code));
      continue;
    }
    if (code == '"' || code == '\\') literal += '\\';
    AppendUtf8(code, literal);
  }
  return literal + "\"";
}

std::string NumberLiteral(double value) {
  std::array<char, 32> digits;
  // Adding zero turns -0 into 0.
  std::string text(
      digits.data(),
      std::to_chars(digits.begin(), digits.end(), value + 0.0).ptr);
  if (text.find('.') == std::string::npos) {
    text.insert(std::min(text.find('e'), text.size()), ".0");
  }
  return text;
}

}  // namespace rigcal::formats
