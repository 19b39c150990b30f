// From a table's lines to its cells.
#ifndef RIGCAL_CLIENT_FORMATS_TEXT_CELLS_H_
#define RIGCAL_CLIENT_FORMATS_TEXT_CELLS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "rigcal/client/formats/text/line_reader.h"

namespace rigcal::formats {

using Cells = std::vector<std::string>;

// As a delimiter, a space stands for any run of spaces and tabs.
inline constexpr absl::string_view kDelimiters = "\t;|, ";

// A line, or several where a quoted cell spans them.
struct Row {
  int64_t line_number = 0;
  std::string text;
};

// False at the end of the file.
absl::StatusOr<bool> ReadRow(LineReader& lines, Row& row);

// Whether it begins with #, % or //.
bool IsComment(absl::string_view text);
absl::string_view WithoutCommentMark(absl::string_view text);

// Trimmed and unquoted, without the empty cells at the row's end.
Cells SplitCells(absl::string_view text, char delimiter);

// The delimiter that finds the most numbers in `text`, and how many.
struct Splitting {
  char delimiter = ',';
  int numbers = 0;
};
Splitting DetectDelimiter(absl::string_view text);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_TEXT_CELLS_H_
