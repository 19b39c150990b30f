#include "rigcal/client/formats/text/cells.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/text/numbers.h"

namespace rigcal::formats {
namespace {

constexpr size_t kNone = absl::string_view::npos;
// A note in a cell has a few lines. More means that a quote was never closed.
constexpr int kMostLinesInRow = 20;

bool IsBlank(char c) { return c == ' ' || c == '\t'; }

bool EndsInsideQuotes(absl::string_view text) {
  bool inside = false;
  for (size_t at = text.find('"'); at != kNone; at = text.find('"', at + 1)) {
    // An inch mark in the middle of a cell opens nothing.
    const bool may_open = at == 0 || text[at - 1] == '"' ||
                          kDelimiters.find(text[at - 1]) != kNone;
    inside = !inside && may_open;
  }
  return inside;
}

// Takes a quoted string off `text`, in which "" stands for a quote.
std::string TakeQuoted(absl::string_view& text) {
  std::string cell;
  text.remove_prefix(1);
  while (!text.empty()) {
    if (absl::ConsumePrefix(&text, "\"") && !absl::StartsWith(text, "\""))
      break;
    cell += text[0];
    text.remove_prefix(1);
  }
  return cell;
}

// Where a cell among spaces ends. "w_x [rad s^-1]" is one cell, and so is
// "2024-01-31 12:00:00".
size_t EndOfSpacedCell(absl::string_view text) {
  constexpr size_t kDateBytes = 10;
  const bool named = !text.empty() && absl::ascii_isalpha(text[0]);
  int depth = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '[' || c == '(') ++depth;
    if ((c == ']' || c == ')') && depth > 0) --depth;
    if (!IsBlank(c) || depth > 0) continue;
    const absl::string_view next = text.substr(at + 1, 3);
    const bool unit = named && next.find_first_of("[(") == 0;
    const bool time = at == kDateBytes && absl::EndsWith(next, ":");
    if (!unit && !time) return at;
  }
  return text.size();
}

Cells SplitOnce(absl::string_view text, char delimiter) {
  Cells cells;
  while (!text.empty()) {
    while (!text.empty() && IsBlank(text[0]) &&
           (text[0] != delimiter || delimiter == ' ')) {
      text.remove_prefix(1);
    }
    std::string cell = absl::StartsWith(text, "\"") ? TakeQuoted(text) : "";
    const size_t end = delimiter == ' '
                           ? EndOfSpacedCell(text)
                           : std::min(text.find(delimiter), text.size());
    cell.append(text.data(), end);
    cells.emplace_back(Trim(cell));
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

}  // namespace

absl::StatusOr<bool> ReadRow(LineReader& lines, Row& row) {
  absl::string_view line;
  RIGCAL_FORMATS_LET(found, lines.Next(line));
  if (!found) return false;
  row.line_number = lines.line_number();
  row.text.assign(line.data(), line.size());
  if (IsComment(row.text)) return true;
  for (int joined = 1; EndsInsideQuotes(row.text); ++joined) {
    RIGCAL_FORMATS_LET(more, lines.Next(line));
    if (!more && joined == 1) break;
    if (!more || joined == kMostLinesInRow) {
      return BadInput(lines.file().name(), ":", row.line_number,
                      ": a quote opens here and is never closed; remove it");
    }
    absl::StrAppend(&row.text, " ", line);
  }
  return true;
}

bool IsComment(absl::string_view text) {
  return WithoutCommentMark(text).size() != text.size();
}

absl::string_view WithoutCommentMark(absl::string_view text) {
  absl::string_view rest = absl::StripLeadingAsciiWhitespace(text);
  const bool marked = absl::ConsumePrefix(&rest, "#") ||
                      absl::ConsumePrefix(&rest, "%") ||
                      absl::ConsumePrefix(&rest, "//");
  return marked ? rest : text;
}

Cells SplitCells(absl::string_view text, char delimiter) {
  Cells cells = SplitOnce(text, delimiter);
  // A spreadsheet that took each line for one cell saves it in quotes.
  if (cells.size() == 1 && absl::StartsWith(text, "\"")) {
    return SplitOnce(cells[0], delimiter);
  }
  return cells;
}

Splitting DetectDelimiter(absl::string_view text) {
  Splitting best;
  // Unquoted commas beside these are decimal marks or thousands' separators.
  const bool has_stronger = std::count_if(text.begin(), text.end(), [](char c) {
                              return c == ';' || c == '\t';
                            }) > 4;
  for (const char delimiter : kDelimiters) {
    if (text.find(delimiter) == kNone) continue;
    if (delimiter == ',' && has_stronger && best.numbers > 4) continue;
    int numbers = 0;
    for (const std::string& cell : SplitCells(text, delimiter)) {
      // Decimal commas between spaces fall apart into pieces such as "125 0",
      // and "1, 2" into "1,".
      const bool piece = absl::EndsWith(cell, ",") ||
                         (delimiter == ',' && absl::StrContains(cell, ' '));
      if ((!piece && IsNumber(cell)) || ParseDateTime(cell)) ++numbers;
    }
    if (numbers > best.numbers) best = {delimiter, numbers};
  }
  return best;
}

}  // namespace rigcal::formats
