#include "rigcal/client/formats/csv/layout.h"

#include <cmath>
#include <set>

#include "rigcal/client/formats/io/errors.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::formats {
namespace {

// These hold numbers enough to tell the decimal mark.
constexpr size_t kDecimalMarkRows = 20;
// How far from gravity a moving accelerometer's usual reading is, at most.
constexpr double kGravityTolerance = 0.2;

DecimalMark FindDecimalMark(const TableHead& head, const CsvOptions& options) {
  if (options.decimal_mark) return {*options.decimal_mark, true};
  Cells cells;
  for (size_t i = 0; i < std::min(kDecimalMarkRows, head.rows.size()); ++i) {
    cells.insert(cells.end(), head.rows[i].begin(), head.rows[i].end());
  }
  return DetectDecimalMark(cells);
}

absl::StatusOr<size_t> FindWidth(const TableHead& head,
                                 const CsvOptions& options) {
  std::vector<size_t> widths;
  widths.reserve(head.rows.size());
  for (const Cells& row : head.rows) widths.push_back(row.size());
  const size_t usual = Median(widths);
  const size_t named = head.names.size();
  // Only between delimiters can a cell be empty.
  if (named >= usual && head.delimiter != ' ') return named;
  if (named == 0 || named == usual || !options.columns.empty()) return usual;
  return BadInput(head.at, "the header has ", named,
                  " columns but the rows have ", usual,
                  head.delimiter == ','
                      ? ", as when commas are both separators and decimal "
                        "marks; save it with semicolons between cells, or"
                      : "; mend the header, or",
                  " count the columns from 1 in ", kColumnsFlag);
}

// Whether three columns from `first` on have about the length of gravity.
bool ShowGravity(const TableHead& head, const CsvLayout& layout, int first) {
  std::vector<double> errors;
  for (const Cells& row : head.rows) {
    const auto triple = layout.TripleAt(row, {first, first + 1, first + 2});
    if (!triple) continue;
    const double length = std::hypot((*triple)[0], (*triple)[1], (*triple)[2]);
    errors.push_back(std::abs(length / kStandardGravityMS2 - 1));
  }
  return !errors.empty() && Median(errors) < kGravityTolerance;
}

// Without a header: ROS's dumps of sensor_msgs/Imu, or a stamp and six readings
// with perhaps a name before or after.
absl::StatusOr<Columns> GuessColumns(const TableHead& head,
                                     const CsvLayout& layout,
                                     const WarningSink& warn) {
  constexpr size_t kRos1Width = 41;
  constexpr size_t kRos2Width = 40;
  const auto gravity = [&](int first) {
    return ShowGravity(head, layout, first);
  };
  if (layout.width == kRos1Width && gravity(29)) {
    return Columns{.time = 2, .readings = {17, 18, 19, 29, 30, 31}};
  }
  if (layout.width == kRos2Width && gravity(28)) {
    return Columns{
        .time = 0, .nanoseconds = 1, .readings = {16, 17, 18, 28, 29, 30}};
  }
  Columns columns;
  std::vector<int> numeric;
  for (int i = 0; i < static_cast<int>(layout.width); ++i) {
    const std::string& cell = CellAt(head.rows[0], i);
    if (IsNumber(cell) || ParseDateTime(cell)) {
      numeric.push_back(i);
    } else {
      columns.imu = i;
    }
  }
  if (numeric.size() != 1 + kReadings || layout.width > 2 + kReadings ||
      numeric[6] - numeric[1] != 5 ||
      gravity(numeric[1]) == gravity(numeric[4])) {
    return BadInput(head.at, "no header says what the ", layout.width,
                    " columns hold; count them from 1 in ", kColumnsFlag);
  }
  if (gravity(numeric[1])) {
    std::rotate(numeric.begin() + 1, numeric.begin() + 4, numeric.end());
  }
  columns.time = numeric[0];
  std::copy_n(numeric.begin() + 1, kReadings, columns.readings.begin());
  Warn(warn, head.at, "there is no header, so column ", numeric[0] + 1,
       " is read as the time, ", numeric[1] + 1, "-", numeric[3] + 1,
       " as the gyro and ", numeric[4] + 1, "-", numeric[6] + 1,
       ", which show gravity, as the accelerometer; ", kColumnsFlag,
       " says otherwise");
  return columns;
}

absl::StatusOr<Columns> ChooseColumns(const TableHead& head,
                                      const CsvLayout& layout,
                                      const CsvOptions& options) {
  const bool picked = !options.columns.empty();
  if (!picked && head.names.empty())
    return GuessColumns(head, layout, options.warn);
  absl::StatusOr<Columns> columns =
      picked ? PickColumns(options.columns, head.names)
             : FindColumns(head.names);
  if (absl::IsFailedPrecondition(columns.status())) {
    return BadInput(
        head.at, columns.status().message(),
        picked ? "" : absl::StrCat("; name the columns with ", kColumnsFlag));
  }
  if (columns.ok() && columns->time_in_doubt) {
    Warn(options.warn, head.at, "the time is read from ",
         layout.Describe(columns->time), "; ", kColumnsFlag, " picks another");
  }
  return columns;
}

// A column called "id" names IMUs only if its values repeat.
bool NamesImus(const TableHead& head, const Columns& columns) {
  std::set<std::string> values;
  for (const Cells& row : head.rows) values.insert(CellAt(row, columns.imu));
  const bool varied =
      values.size() > kMaxImus || values.size() * 2 > head.rows.size();
  return !(columns.imu_in_doubt && varied) &&
         values != std::set<std::string>{""};
}

absl::Status CheckHoldValues(const TableHead& head, const CsvLayout& layout) {
  const Columns& columns = layout.columns;
  std::vector<int> used(columns.readings.begin(), columns.readings.end());
  used.insert(used.end(), {columns.time, columns.nanoseconds, columns.imu});
  for (const int column : used) {
    const auto filled = [&](const Cells& row) {
      return !CellAt(row, column).empty();
    };
    if (column == kNoColumn ||
        (column < static_cast<int>(layout.width) &&
         std::any_of(head.rows.begin(), head.rows.end(), filled))) {
      continue;
    }
    return BadInput(head.at, layout.Describe(column), " has no values; ",
                    kColumnsFlag, " picks other columns");
  }
  return absl::OkStatus();
}

std::string UsualCell(const TableHead& head, int column) {
  Cells cells;
  for (const Cells& row : head.rows) cells.push_back(CellAt(row, column));
  return Median(cells, [](const std::string& a, const std::string& b) {
    return a.size() < b.size();
  });
}

}  // namespace

std::string CsvLayout::Describe(int column) const {
  const std::string& name = CellAt(names, column);
  return name.empty() ? absl::StrCat("column ", column + 1) : Quoted(name);
}

std::optional<Triple> CsvLayout::TripleAt(const Cells& row,
                                          const std::array<int, 3>& at) const {
  Triple triple;
  for (int axis = 0; axis < 3; ++axis) {
    if (at[axis] == kNoColumn) return std::nullopt;
    const auto value = ParseNumber(CellAt(row, at[axis]), decimal);
    if (!value || !std::isfinite(*value)) return std::nullopt;
    triple[axis] = *value;
  }
  return triple;
}

absl::StatusOr<CsvLayout> DetectLayout(const TableHead& head,
                                       const CsvOptions& options) {
  CsvLayout layout;
  layout.delimiter = head.delimiter;
  layout.names = head.names;
  layout.decimal = FindDecimalMark(head, options);
  RIGCAL_FORMATS_LET(width, FindWidth(head, options));
  layout.width = width;
  RIGCAL_FORMATS_LET(columns, ChooseColumns(head, layout, options));
  if (options.columns.empty() && !NamesImus(head, columns))
    columns.imu = kNoColumn;
  layout.columns = columns;
  RIGCAL_FORMATS_TRY(CheckHoldValues(head, layout));
  layout.usual_last_cell = UsualCell(head, layout.width - 1);
  return layout;
}

}  // namespace rigcal::formats
