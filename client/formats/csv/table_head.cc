#include "rigcal/client/formats/csv/table_head.h"

#include <algorithm>
#include <optional>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "rigcal/client/formats/csv/columns.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/text/numbers.h"

namespace rigcal::formats {
namespace {

// Enough to measure a rate, and few enough not to keep a live stream waiting.
constexpr size_t kHeadRows = 100;
// No table has more above its first rows. Both bound a wrong file's cost.
constexpr size_t kMostTextRows = 1000;
constexpr size_t kMostHeadBytes = 1 << 20;
// A stamp and six readings, of which one may be missing.
constexpr int kFewestNumbers = 6;
// A title may hold numbers too, but hardly on more lines than this.
constexpr size_t kMostNumericTitles = 8;
constexpr size_t kLongestGroupBytes = 60;

struct Top {
  // Not empty ones. Each holds either text or numbers.
  std::vector<Row> rows;
  // The indices of those with numbers, and their delimiters.
  std::vector<size_t> numeric;
  std::string delimiters;
};

int CountNumbers(const Cells& cells) {
  return std::count_if(cells.begin(), cells.end(), IsNumber);
}

// Cheaper than parsing it: whether a row has the shape of the row of numbers
// just before it.
bool ContinuesNumbers(const Top& top, const std::string& text) {
  if (top.numeric.size() <= kMostNumericTitles ||
      top.numeric.back() + 1 != top.rows.size()) {
    return false;
  }
  const std::string& last = top.rows.back().text;
  const char delimiter = top.delimiters.back();
  return absl::ascii_isdigit(text[0]) &&
         std::count(text.begin(), text.end(), delimiter) ==
             std::count(last.begin(), last.end(), delimiter);
}

absl::StatusOr<Top> ReadTop(LineReader& lines) {
  Top top;
  Row row;
  size_t bytes = 0;
  while (top.numeric.size() < kHeadRows && bytes < kMostHeadBytes &&
         top.rows.size() < kMostTextRows + top.numeric.size()) {
    RIGCAL_FORMATS_LET(found, ReadRow(lines, row));
    if (!found) break;
    bytes += row.text.size() + 1;
    if (Trim(row.text).empty()) continue;
    if (!IsComment(row.text)) {
      const Splitting splitting =
          ContinuesNumbers(top, row.text)
              ? Splitting{top.delimiters.back(), kFewestNumbers}
              : DetectDelimiter(row.text);
      if (splitting.numbers >= kFewestNumbers) {
        top.numeric.push_back(top.rows.size());
        top.delimiters += splitting.delimiter;
      }
    }
    top.rows.push_back(row);
  }
  return top;
}

// A header may have another delimiter than the data, as numpy.savetxt leaves
// it.
Cells SplitHeader(const Row& row, char delimiter) {
  const std::string text = ToUtf8(WithoutCommentMark(row.text));
  Cells names = SplitCells(text, delimiter);
  if (names.size() > kReadings) return names;
  for (const char other : kDelimiters) {
    Cells split = SplitCells(text, other);
    if (split.size() > kReadings && CountReadingNames(split) >= kReadings) {
      return split;
    }
  }
  return names;
}

// For "Gyro,,,Accel,," above "X,Y,Z,X,Y,Z".
Cells WithGroupNames(const Cells& groups, Cells names) {
  std::string group;
  for (size_t i = 0; i < names.size(); ++i) {
    if (!CellAt(groups, i).empty())
      group = groups[i].substr(0, kLongestGroupBytes);
    names[i] = absl::StrCat(group, " ", names[i]);
  }
  return names;
}

bool HoldsUnits(const Cells& cells) {
  return CountNumbers(cells) == 0 &&
         std::any_of(cells.begin(), cells.end(), [](const std::string& cell) {
           return ParseUnit(Quantity::kTime, cell) ||
                  ParseUnit(Quantity::kGyro, cell) ||
                  ParseUnit(Quantity::kAccel, cell);
         });
}

// The row that names the readings, above the first run of numbers that has one.
std::optional<size_t> FindKnownHeader(const Top& top, TableHead& head) {
  std::optional<size_t> header;
  size_t i = 0;
  for (size_t run = 0;
       run < std::min(top.numeric.size(), kMostNumericTitles) && !header;
       ++run, ++i) {
    head.delimiter = top.delimiters[run];
    for (; i < top.numeric[run]; ++i) {
      // A comment that describes the columns does not displace the header.
      if (header && IsComment(top.rows[i].text)) continue;
      Cells names = SplitHeader(top.rows[i], head.delimiter);
      if (names.size() < kReadings) continue;
      bool known = CountReadingNames(names) >= kReadings;
      if (!known && !header && i > 0) {
        names = WithGroupNames(SplitCells(top.rows[i - 1].text, head.delimiter),
                               std::move(names));
        known = CountReadingNames(names) >= kReadings;
      }
      if (!known) continue;
      header = i;
      head.names = std::move(names);
    }
  }
  return header;
}

// The last row above the data that has a cell for each of their columns.
std::optional<size_t> FindOtherHeader(const Top& top, TableHead& head) {
  head.delimiter = top.delimiters[0];
  const size_t width =
      SplitCells(top.rows[top.numeric[0]].text, head.delimiter).size();
  for (size_t i = top.numeric[0]; i-- > 0;) {
    Cells names = SplitHeader(top.rows[i], head.delimiter);
    // Among spaces, any sentence has cells.
    const bool fits = head.delimiter == ' ' ? names.size() == width
                                            : names.size() >= kFewestNumbers;
    if (!fits || CountNumbers(names) > 1 || (i > 0 && HoldsUnits(names)))
      continue;
    head.names = std::move(names);
    return i;
  }
  return std::nullopt;
}

absl::Status NoTable(const File& file, const Top& top) {
  const std::string& name = file.name();
  if (top.rows.empty()) return BadInput(name, " is empty");
  for (const Row& row : top.rows) {
    if (absl::StrContains(row.text, '\0')) {
      return BadInput(
          name,
          " is in no format that rigcal reads: CSV, ROS 1 bag, MCAP, "
          "ROS 2 db3, ArduPilot DataFlash or PX4 ULog",
          file.is_pipe() ? "; only CSV can come through a pipe" : "");
    }
  }
  return BadInput(name, ":", top.rows.back().line_number,
                  ": no samples up to here: expected rows with a time, three "
                  "gyro and three accelerometer readings, but this one is ",
                  Quoted(top.rows.back().text));
}

}  // namespace

absl::StatusOr<TableHead> ReadTableHead(LineReader& lines) {
  lines.KeepAll();
  RIGCAL_FORMATS_LET(top, ReadTop(lines));
  lines.Rewind();
  if (top.numeric.empty()) return NoTable(lines.file(), top);

  TableHead head;
  std::optional<size_t> header = FindKnownHeader(top, head);
  if (!header) header = FindOtherHeader(top, head);
  size_t first = header ? *header + 1 : top.numeric[0];
  head.at = absl::StrCat(lines.file().name(), ":",
                         top.rows[header.value_or(first)].line_number, ": ");
  if (Cells below =
          SplitCells(WithoutCommentMark(top.rows[first].text), head.delimiter);
      !std::binary_search(top.numeric.begin(), top.numeric.end(), first) &&
      below.size() >= kReadings && HoldsUnits(below)) {
    head.units = std::move(below);
    ++first;
  }
  head.skipped_lines = top.rows[first].line_number - 1;
  for (const size_t i : top.numeric) {
    if (i < first) continue;
    head.rows.push_back(SplitCells(top.rows[i].text, head.delimiter));
  }
  return head;
}

}  // namespace rigcal::formats
