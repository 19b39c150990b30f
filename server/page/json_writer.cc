#include "rigcal/server/page/json_writer.h"

#include <array>
#include <charconv>
#include <cmath>

namespace rigcal::page {

JsonWriter& JsonWriter::Key(std::string_view key) {
  String(key);
  text_ += ':';
  needs_comma_ = false;
  return *this;
}

JsonWriter& JsonWriter::String(std::string_view text) {
  constexpr std::string_view kHexDigits = "0123456789abcdef";
  Raw("\"");
  for (const unsigned char c : text) {
    if (c < ' ' || c == '"' || c == '\\' || c == '<') {
      text_ += "\\u00";
      text_ += kHexDigits[c / 16];
      text_ += kHexDigits[c % 16];
    } else {
      text_ += static_cast<char>(c);
    }
  }
  text_ += '"';
  return *this;
}

JsonWriter& JsonWriter::Number(double value, int digits) {
  if (!std::isfinite(value)) return Raw("null");
  std::array<char, 32> buffer;
  const auto written =
      std::to_chars(buffer.data(), buffer.data() + buffer.size(), value,
                    std::chars_format::general, digits);
  return Raw({buffer.data(), written.ptr});
}

JsonWriter& JsonWriter::Raw(std::string_view json) {
  if (needs_comma_) text_ += ',';
  text_ += json;
  needs_comma_ = true;
  return *this;
}

JsonWriter& JsonWriter::Open(char bracket) {
  Raw({&bracket, 1});
  needs_comma_ = false;
  return *this;
}

JsonWriter& JsonWriter::Close(char bracket) {
  text_ += bracket;
  needs_comma_ = true;
  return *this;
}

}  // namespace rigcal::page
