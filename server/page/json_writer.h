#ifndef RIGCAL_SERVER_PAGE_JSON_WRITER_H_
#define RIGCAL_SERVER_PAGE_JSON_WRITER_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

namespace rigcal::page {

// Writes compact JSON that holds no "<", so that it can stand inside an HTML
// script element whatever its strings say.
class JsonWriter {
 public:
  JsonWriter& BeginObject() { return Open('{'); }
  JsonWriter& EndObject() { return Close('}'); }
  JsonWriter& BeginArray() { return Open('['); }
  JsonWriter& EndArray() { return Close(']'); }
  JsonWriter& Key(std::string_view key);

  JsonWriter& String(std::string_view text);
  JsonWriter& Bool(bool value) { return Raw(value ? "true" : "false"); }
  // Rounded to `digits` significant digits. Null if it is not finite.
  JsonWriter& Number(double value, int digits = 16);
  // As a string, since a JavaScript number cannot hold it.
  JsonWriter& Int64(int64_t value) { return String(std::to_string(value)); }
  // A value that another JsonWriter wrote.
  JsonWriter& Raw(std::string_view json);

  std::string Finish() && { return std::move(text_); }

 private:
  JsonWriter& Open(char bracket);
  JsonWriter& Close(char bracket);

  std::string text_;
  bool needs_comma_ = false;
};

}  // namespace rigcal::page

#endif  // RIGCAL_SERVER_PAGE_JSON_WRITER_H_
