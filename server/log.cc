#include "rigcal/server/log.h"

#include <atomic>
#include <cstdio>
#include <string>

#include "absl/strings/str_format.h"
#include "absl/time/clock.h"

namespace rigcal::server {
namespace {

constexpr const char* kLevelNames[] = {"debug", "info", "warning", "error"};

std::atomic<LogLevel> lowest_level = LogLevel::kInfo;

// The length of the well-formed UTF-8 character above U+009F that `text` begins
// with, or 0.
size_t PrintableCharacterBytes(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  const size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || text.size() < size) return 0;
  uint32_t code = lead & (0x7f >> size);
  for (const unsigned char byte : text.substr(1, size - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3f);
  }
  constexpr uint32_t kLowest[] = {0, 0, 0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code < 0xe000;
  return code < kLowest[size] || code > 0x10ffff || surrogate ? 0 : size;
}

void AppendQuoted(std::string_view text, std::string& line) {
  line += '"';
  while (!text.empty()) {
    const auto byte = static_cast<unsigned char>(text[0]);
    size_t size = 1;
    if (byte >= 0x20 && byte < 0x7f) {
      if (byte == '"' || byte == '\\') line += '\\';
      line += text[0];
    } else if (const size_t whole = PrintableCharacterBytes(text)) {
      line += text.substr(0, size = whole);
    } else {
      absl::StrAppendFormat(&line, "\\u%04x", byte);
    }
    text.remove_prefix(size);
  }
  line += '"';
}

}  // namespace

void SetLogLevel(LogLevel level) { lowest_level = level; }

void Log(LogLevel level, std::string_view message,
         std::initializer_list<std::pair<std::string_view, std::string_view>>
             fields) {
  if (level < lowest_level) return;
  std::string line =
      absl::StrFormat(R"({"time":"%s","level":"%s","message":)",
                      absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::Now(),
                                       absl::UTCTimeZone()),
                      kLevelNames[static_cast<int>(level)]);
  AppendQuoted(message, line);
  for (const auto& [key, value] : fields) {
    line += ',';
    AppendQuoted(key, line);
    line += ':';
    AppendQuoted(value, line);
  }
  line += "}\n";
  std::fwrite(line.data(), 1, line.size(), stderr);
}

}  // namespace rigcal::server
