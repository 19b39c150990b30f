// Users' text on its way in from files, and out to terminals and other files.
#ifndef RIGCAL_CLIENT_FORMATS_TEXT_STRINGS_H_
#define RIGCAL_CLIENT_FORMATS_TEXT_STRINGS_H_

#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace rigcal::formats {

void AppendUtf8(char32_t code_point, std::string& text);
bool IsUtf8(absl::string_view text);
// `text` if it is UTF-8, and otherwise what it says in Windows-1252.
std::string ToUtf8(absl::string_view text);
// Valid UTF-8, with a question mark for each control character.
std::string Printable(absl::string_view text);
// Without the white space at its ends, no-break spaces included.
absl::string_view Trim(absl::string_view text);

// The name of a topic's IMU: "/imu/data" gives "imu/data".
std::string NameOfTopic(absl::string_view topic);

// For a message: in quotes, and shortened if it is long.
std::string Quoted(absl::string_view text);
// For a message: the first few, with commas between them.
std::string Listed(const std::vector<std::string>& items);
// The candidate that `word` is a likely misspelling of, or "".
std::string Nearest(absl::string_view word,
                    const std::vector<std::string>& candidates);

// A string literal that JSON, YAML and Python all read as `text`.
std::string StringLiteral(absl::string_view text);
// The shortest exact form that JSON, YAML 1.1 and Python all read as a real
// number: "4.0e-06", never "4e-06". `value` must be finite.
std::string NumberLiteral(double value);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_TEXT_STRINGS_H_
