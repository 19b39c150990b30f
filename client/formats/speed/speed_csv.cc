#include "rigcal/client/formats/speed/speed_csv.h"

#include <cmath>
#include <optional>
#include <utility>

#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/speed/speed_layout.h"
#include "rigcal/client/formats/speed/speed_sample.h"

namespace rigcal::formats {
namespace {

constexpr int kMostWarnings = 5;

class SpeedRows {
 public:
  SpeedRows(LineReader lines, SpeedLayout layout, const CsvOptions& options)
      : lines_(std::move(lines)),
        layout_(std::move(layout)),
        options_(options),
        time_shift_(std::lround(std::log10(layout_.time.to_si * kNsPerS))),
        counter_(std::llround(layout_.time.to_si * kNsPerS)) {}

  absl::Status ReadInto(Channel& speeds) {
    // A bad row is an error only once another follows: the last may be cut.
    absl::Status fault;
    int64_t fault_line = 0;
    for (Row row;;) {
      RIGCAL_FORMATS_LET(found, ReadRow(lines_, row));
      if (!found) break;
      if (row.line_number < layout_.first_line || IsComment(row.text)) continue;
      const Cells cells = SplitCells(row.text, layout_.table.delimiter);
      if (cells.empty()) continue;
      if (IsText(row, cells)) {
        RIGCAL_FORMATS_TRY(SkipText(row, cells));
        continue;
      }
      if (!fault.ok()) {
        return BadInput(lines_.file().name(), ":", fault_line, ": ",
                        fault.message(),
                        "; mend the row, or pass --skip-bad-rows");
      }
      fault = Append(cells, speeds);
      fault_line = row.line_number;
      if (!fault.ok() && options_.skip_bad_rows) {
        Note(fault_line, "the row is left out: ", fault.message());
        fault = absl::OkStatus();
      }
    }
    if (!fault.ok())
      Note(fault_line, "the last row is left out: ", fault.message());
    return absl::OkStatus();
  }

 private:
  bool IsText(const Row& row, const Cells& cells) const {
    const std::string& time = CellAt(cells, layout_.time_column());
    // Numbers with another delimiter are a bad row, not a remark.
    return !IsNumber(time) && !ParseDateTime(time) &&
           !IsNumber(CellAt(cells, layout_.speed_column())) &&
           DetectDelimiter(row.text).numbers < 2;
  }

  absl::Status SkipText(const Row& row, Cells cells) {
    for (std::string& cell : cells) cell = ToUtf8(cell);
    // Files that were joined repeat their header.
    if (cells == layout_.table.names) return absl::OkStatus();
    if (cells.size() > 1 && FindSpeedColumns(cells).ok()) {
      return BadInput(
          lines_.file().name(), ":", row.line_number,
          ": a second, different header; save each table as its own file");
    }
    Note(row.line_number, "a line of text is left out: ", Quoted(row.text));
    return absl::OkStatus();
  }

  absl::Status Expected(const Cells& cells, int column,
                        const char* expected) const {
    const std::string& cell = CellAt(cells, column);
    if (IsNumber(cell) && !ParseNumber(cell, layout_.table.decimal))
      expected = "--decimal point|comma to say whether that is thousands";
    return BadInput(layout_.table.Describe(column), " is ", Quoted(cell),
                    ", expected ", expected);
  }

  std::optional<int64_t> IntegerAt(const Cells& cells, int column,
                                   int shift) const {
    const auto number =
        ParseDecimal(CellAt(cells, column), layout_.table.decimal);
    return number ? ToInteger(*number, shift) : std::nullopt;
  }

  absl::StatusOr<int64_t> StampOf(const Cells& cells) const {
    const int column = layout_.time_column();
    const std::optional<int64_t> stamp_ns =
        layout_.dates ? ParseDateTime(CellAt(cells, column))
                      : IntegerAt(cells, column, time_shift_);
    if (!stamp_ns) {
      return Expected(cells, column,
                      layout_.dates ? "a date and time" : "a time");
    }
    const int part = layout_.table.columns.nanoseconds;
    if (part == kNoColumn) return *stamp_ns;
    const std::optional<int64_t> part_ns = IntegerAt(cells, part, 0);
    if (!part_ns || *part_ns < 0 || *part_ns >= kNsPerS)
      return Expected(cells, part, "the nanoseconds within a second");
    return static_cast<int64_t>(static_cast<uint64_t>(*stamp_ns) + *part_ns);
  }

  absl::Status Append(const Cells& cells, Channel& speeds) {
    if (cells.size() > layout_.table.width) {
      return BadInput("it has ", cells.size(), " cells, expected ",
                      layout_.table.width);
    }
    const size_t usual = std::exchange(last_cell_bytes_, cells.back().size());
    if (lines_.unterminated() && cells.back().size() < usual) {
      return BadInput("it ends with ", Quoted(cells.back()),
                      " and no line ending, so it may be cut short");
    }
    RIGCAL_FORMATS_LET(stamp_ns, StampOf(cells));
    const std::string& cell = CellAt(cells, layout_.speed_column());
    // A log of several signals fills in only the one that has arrived.
    if (cell.empty()) return absl::OkStatus();
    const std::optional<double> speed =
        ParseNumber(cell, layout_.table.decimal);
    if (!speed) return Expected(cells, layout_.speed_column(), "a number");
    speeds.Append(
        PackSpeed({counter_.Unwrap(stamp_ns), *speed * layout_.speed.to_si}));
    return absl::OkStatus();
  }

  void Note(int64_t line, const char* what, absl::string_view detail) {
    if (warnings_ == kMostWarnings) return;
    Warn(options_.warn, lines_.file().name(), ":", line, ": ", what, detail,
         ++warnings_ == kMostWarnings ? " (no more such warnings are shown)"
                                      : "");
  }

  LineReader lines_;
  const SpeedLayout layout_;
  const CsvOptions& options_;
  // The time unit is 10^time_shift_ ns.
  const int time_shift_;
  CounterUnwrapper counter_;
  size_t last_cell_bytes_ = 0;
  int warnings_ = 0;
};

}  // namespace

absl::Status ReadSpeedCsv(std::shared_ptr<const File> file,
                          const std::string& name, const CsvOptions& options,
                          Channel& speeds) {
  LineReader lines(std::move(file));
  RIGCAL_FORMATS_LET(layout, DetectSpeedLayout(lines, name, options));
  return SpeedRows(std::move(lines), std::move(layout), options)
      .ReadInto(speeds);
}

}  // namespace rigcal::formats
