#include "rigcal/client/formats/speed/speed_layout.h"

#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

// No table has more above its first rows. Both bound a wrong file's cost.
constexpr int kMostTextRows = 1000;
constexpr size_t kMostHeadBytes = 1 << 20;
// Enough to measure a rate.
constexpr size_t kHeadRows = 100;
// A receiver gives 1 Hz, and a CAN bus up to a few hundred.
constexpr double kSlowestSpeedHz = 0.6;
// No stamp in any unit is larger.
constexpr double kLargestStamp = 1e20;

bool IsStamp(const std::string& cell) {
  return IsNumber(cell) || ParseDateTime(cell);
}

class LayoutDetector {
 public:
  LayoutDetector(LineReader lines, const std::string& name,
                 const CsvOptions& options)
      : lines_(std::move(lines)), name_(name), options_(options) {}

  absl::StatusOr<SpeedLayout> Run() {
    RIGCAL_FORMATS_TRY(FindFirstRow());
    RIGCAL_FORMATS_TRY(ReadHead());
    RIGCAL_FORMATS_TRY(SettleTime());
    RIGCAL_FORMATS_LET(unit, Stated(Quantity::kSpeed, layout_.speed_column()));
    layout_.speed = unit.value_or(kMetersPerSecond);
    if (layout_.table.columns.time_in_doubt) {
      Warn(options_.warn, at_, "the time is read from ",
           layout_.table.Describe(layout_.time_column()), "; ", ColumnsFlag(),
           " picks another");
    }
    return layout_;
  }

 private:
  std::string ColumnsFlag() const {
    return absl::StrCat("--columns ", name_, "=TIME,SPEED");
  }
  std::string TimeFlag() const {
    return absl::StrCat("--time-unit ", name_, "=s|ms|us|ns");
  }
  std::string At(const Row& row) const {
    return absl::StrCat(lines_.file().name(), ":", row.line_number, ": ");
  }
  bool has_header() const { return !layout_.table.names.empty(); }

  absl::Status FindFirstRow() {
    Row row;
    size_t bytes = 0;
    for (int i = 0; i < kMostTextRows && bytes < kMostHeadBytes; ++i) {
      RIGCAL_FORMATS_LET(found, ReadRow(lines_, row));
      if (!found) break;
      bytes += row.text.size();
      if (Trim(row.text).empty()) continue;
      if (absl::StrContains(row.text, '\0')) {
        return BadInput(lines_.file().name(),
                        " is in no format that rigcal reads a speed from: CSV, "
                        "ROS 1 bag, MCAP or ROS 2 db3");
      }
      if (!IsComment(row.text) && (TakeAsData(row) || TakeAsBareData(row))) {
        layout_.first_line = row.line_number;
        return absl::OkStatus();
      }
      RIGCAL_FORMATS_TRY(TakeAsText(row));
    }
    return NoTable(bytes);
  }

  absl::Status NoTable(size_t bytes) const {
    if (bytes == 0) return BadInput(lines_.file().name(), " is empty");
    if (has_header()) {
      return BadInput(
          at_, "no row below has a time in ",
          layout_.table.Describe(layout_.time_column()), ", a number in ",
          layout_.table.Describe(layout_.speed_column()), " and at most ",
          layout_.table.width, " cells; where commas are decimal marks, save ",
          "it with semicolons between cells");
    }
    return BadInput(
        doubt_.empty()
            ? lines_.file().name() + " has no header with a time and \"speed\""
            : doubt_,
        "; name the columns, or count them from 1, in ", ColumnsFlag());
  }

  // A header may have another delimiter than the data, so its own is only the
  // first to be tried.
  bool TakeAsData(const Row& row) {
    if (!has_header()) return false;
    CsvLayout& table = layout_.table;
    std::string delimiters(kDelimiters);
    delimiters.insert(delimiters.begin(), table.delimiter);
    for (const char delimiter : delimiters) {
      Cells cells = SplitCells(row.text, delimiter);
      const std::string& speed = CellAt(cells, layout_.speed_column());
      if (cells.size() > table.width ||
          !IsStamp(CellAt(cells, layout_.time_column())) ||
          !(IsNumber(speed) || (speed.empty() && cells.size() > 1))) {
        continue;
      }
      table.delimiter = delimiter;
      rows_.push_back(std::move(cells));
      return true;
    }
    return false;
  }

  // Without a header: the columns that the flag counts, or the only two there
  // are if no text may have named them.
  bool TakeAsBareData(const Row& row) {
    if (has_header()) return false;
    const Splitting splitting = DetectDelimiter(row.text);
    Cells cells = SplitCells(row.text, splitting.delimiter);
    const bool guessed = options_.columns.empty();
    if (splitting.numbers < 2 || (guessed && (cells.size() != 2 || has_text_)))
      return false;
    const auto columns =
        PickSpeedColumns(guessed ? "1,2" : options_.columns, {});
    if (!columns.ok() || !IsStamp(CellAt(cells, columns->time)) ||
        !IsNumber(CellAt(cells, columns->readings[0]))) {
      return false;
    }
    at_ = At(row);
    if (guessed) {
      Warn(options_.warn, at_,
           "there is no header, so column 1 is read as the time and 2 as the "
           "speed in m/s");
    }
    layout_.table.delimiter = splitting.delimiter;
    layout_.table.width = cells.size();
    layout_.table.columns = *columns;
    rows_.push_back(std::move(cells));
    return true;
  }

  // A title, the header, or the row of units below that.
  absl::Status TakeAsText(const Row& row) {
    const bool comment = IsComment(row.text);
    has_text_ |= !comment;
    const std::string text = ToUtf8(WithoutCommentMark(row.text));
    if (Cells cells = SplitCells(text, layout_.table.delimiter);
        has_header() && HoldsUnits(cells)) {
      units_ = std::move(cells);
      return absl::OkStatus();
    }
    // A comment that describes the columns does not displace the header.
    if (comment && has_header() && !header_is_comment_) return absl::OkStatus();
    for (const char delimiter : kDelimiters) {
      Cells names = SplitCells(text, delimiter);
      if (names.size() < 2 || std::ranges::any_of(names, IsStamp)) continue;
      const absl::StatusOr<Columns> columns =
          options_.columns.empty() ? FindSpeedColumns(names)
                                   : PickSpeedColumns(options_.columns, names);
      if (absl::IsInvalidArgument(columns.status())) return columns.status();
      if (!columns.ok()) {
        doubt_ = absl::StrCat(At(row), columns.status().message());
        // Among spaces, any sentence has cells.
        break;
      }
      at_ = At(row);
      header_is_comment_ = comment;
      units_.clear();
      layout_.table.delimiter = delimiter;
      layout_.table.width = names.size();
      layout_.table.names = std::move(names);
      layout_.table.columns = *columns;
      break;
    }
    return absl::OkStatus();
  }

  bool HoldsUnits(const Cells& cells) const {
    return ParseUnit(Quantity::kTime, CellAt(cells, layout_.time_column())) ||
           ParseUnit(Quantity::kSpeed, CellAt(cells, layout_.speed_column()));
  }

  absl::Status ReadHead() {
    size_t bytes = 0;
    for (Row row; rows_.size() < kHeadRows && bytes < kMostHeadBytes;) {
      RIGCAL_FORMATS_LET(found, ReadRow(lines_, row));
      if (!found) break;
      bytes += row.text.size() + 1;
      Cells cells = SplitCells(row.text, layout_.table.delimiter);
      if (IsStamp(CellAt(cells, layout_.time_column())))
        rows_.push_back(std::move(cells));
    }
    Cells used;
    for (const Cells& row : rows_) {
      used.push_back(CellAt(row, layout_.time_column()));
      used.push_back(CellAt(row, layout_.speed_column()));
    }
    layout_.table.decimal = options_.decimal_mark
                                ? DecimalMark{*options_.decimal_mark, true}
                                : DetectDecimalMark(used);
    return absl::OkStatus();
  }

  // The header's unit, if it has one.
  absl::StatusOr<std::optional<Unit>> Stated(Quantity quantity,
                                             int column) const {
    std::string text =
        UnitInName(quantity, CellAt(layout_.table.names, column));
    if (text.empty()) text = CellAt(units_, column);
    const std::optional<Unit> unit = ParseUnit(quantity, text);
    if (unit || text.empty()) return unit;
    return BadInput(
        at_, layout_.table.Describe(column), " is in ", Quoted(text),
        ", which is not a unit that rigcal knows for it; say ",
        quantity == Quantity::kTime ? TimeFlag() : UnitFlag(quantity));
  }

  absl::Status SettleTime() {
    const int column = layout_.time_column();
    layout_.dates = ParseDateTime(CellAt(rows_[0], column)).has_value();
    if (layout_.table.columns.nanoseconds != kNoColumn) return absl::OkStatus();
    // A doubt about the decimal mark is reported with its row.
    const DecimalMark mark = {layout_.table.decimal.mark, true};
    std::vector<double> stamps;
    for (const Cells& row : rows_) {
      const std::string& cell = CellAt(row, column);
      std::optional<double> stamp = ParseNumber(cell, mark);
      if (layout_.dates) stamp = ParseDateTime(cell);
      if (stamp && std::abs(*stamp) < kLargestStamp) stamps.push_back(*stamp);
    }
    const std::string name = at_ + layout_.table.Describe(column);
    const double step = stamps.size() > 1 ? UsualStep(stamps) : 0;
    if (step < 0)
      return BadInput(name, " runs backwards; sort the rows oldest first");
    if (step == 0 && stamps.size() > 2) {
      return BadInput(name, " stays at values like ",
                      Quoted(CellAt(rows_[0], column)),
                      ", as when a spreadsheet has rounded the stamps; use the "
                      "original file, or pick another column with ",
                      ColumnsFlag());
    }
    if (layout_.dates) {
      layout_.time = kNanoseconds;
      return absl::OkStatus();
    }
    std::optional<Unit> unit = options_.time_unit;
    if (!unit) {
      RIGCAL_FORMATS_LET(stated, Stated(Quantity::kTime, column));
      unit = stated;
    }
    if (!unit) unit = InferTimeUnit(Median(stamps), step, kSlowestSpeedHz);
    if (!unit) {
      return BadInput(name, " has no unit, and its step of ", step,
                      " does not tell it; say ", TimeFlag());
    }
    layout_.time = *unit;
    return absl::OkStatus();
  }

  LineReader lines_;
  const std::string& name_;
  const CsvOptions& options_;
  SpeedLayout layout_;
  // "FILE:LINE: " of the header, or else of the first row.
  std::string at_;
  bool has_text_ = false;
  bool header_is_comment_ = false;
  // Why the last row of names is not the header.
  std::string doubt_;
  Cells units_;
  std::vector<Cells> rows_;
};

}  // namespace

absl::StatusOr<SpeedLayout> DetectSpeedLayout(LineReader lines,
                                              const std::string& name,
                                              const CsvOptions& options) {
  return LayoutDetector(std::move(lines), name, options).Run();
}

}  // namespace rigcal::formats
