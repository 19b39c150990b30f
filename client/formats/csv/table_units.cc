#include "rigcal/client/formats/csv/table_units.h"

#include <cmath>

#include "absl/strings/match.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/io/sample_reader.h"

namespace rigcal::formats {
namespace {

// A stated unit that gives a rate outside these is not the stamps' unit.
constexpr double kSlowestStatedHz = 0.2;
constexpr double kFastestStatedHz = 50000;
// Above this, the stamps might also be a thousand times longer, and slow.
constexpr double kDoubtfulRateHz = 900;
// SampleTimeFine counts µs in a DOT, at up to 120 Hz, and 100 µs in an MTi, at
// 20 Hz or more.
constexpr double kLongestMtiStep = 500;
// How far to look for motion that settles the gyro's unit: an hour at 100 Hz.
constexpr int kMostJudgedRows = 360000;
// No stamp in any unit is larger.
constexpr double kLargestStamp = 1e20;

class UnitSettler {
 public:
  UnitSettler(const LineReader& lines, const TableHead& head,
              const CsvLayout& layout, const CsvOptions& options)
      : lines_(lines), head_(head), layout_(layout), options_(options) {}

  absl::StatusOr<TableUnits> Run() {
    RIGCAL_FORMATS_TRY(SettleTime());
    RIGCAL_FORMATS_TRY(SettleReadings(Quantity::kGyro, 0, options_.gyro_unit));
    RIGCAL_FORMATS_TRY(
        SettleReadings(Quantity::kAccel, 3, options_.accel_unit));
    return units_;
  }

 private:
  // In the file's own unit, and only of the first row's IMU.
  std::optional<double> StampOf(const Cells& row) const {
    const Columns& columns = layout_.columns;
    if (CellAt(row, columns.imu) != CellAt(head_.rows[0], columns.imu)) {
      return std::nullopt;
    }
    if (units_.dates) return ParseDateTime(CellAt(row, columns.time));
    // A doubt about the decimal mark is reported with its row.
    const DecimalMark mark = {layout_.decimal.mark, true};
    std::optional<double> stamp = ParseNumber(CellAt(row, columns.time), mark);
    if (stamp && columns.nanoseconds != kNoColumn) {
      *stamp +=
          ParseNumber(CellAt(row, columns.nanoseconds), mark).value_or(0) *
          kSPerNs;
    }
    return stamp && std::abs(*stamp) < kLargestStamp ? stamp : std::nullopt;
  }

  // The flag's unit, or else the header's, or else nothing.
  absl::StatusOr<std::optional<Unit>> Stated(Quantity quantity, int column,
                                             std::optional<Unit> flag) const {
    std::string text = UnitInName(quantity, CellAt(head_.names, column));
    if (text.empty()) text = CellAt(head_.units, column);
    const std::optional<Unit> unit = ParseUnit(quantity, text);
    if (flag && unit && flag->to_si != unit->to_si) {
      Warn(options_.warn, head_.at, layout_.Describe(column), " is read in ",
           flag->name, " as the flag says, not in the header's ", unit->name);
    }
    if (flag) return flag;
    if (unit || text.empty()) return unit;
    return BadInput(head_.at, layout_.Describe(column), " is in ", Quoted(text),
                    ", which is not a unit that rigcal knows for it; say ",
                    UnitFlag(quantity));
  }

  absl::Status SettleTime() {
    const int column = layout_.columns.time;
    const std::string& example =
        CellAt(head_.rows[head_.rows.size() / 2], column);
    units_.dates =
        ParseDateTime(example) || ParseDateTime(CellAt(head_.rows[0], column));
    std::vector<double> stamps;
    for (const Cells& row : head_.rows) {
      if (const auto stamp = StampOf(row)) stamps.push_back(*stamp);
    }
    const std::string name = head_.at + layout_.Describe(column);
    if (stamps.empty()) {
      return BadInput(
          name, " holds values like ", Quoted(example),
          ", expected numbers or dates like 2024-01-31T12:00:00.005; ",
          kColumnsFlag, " picks another column");
    }
    const double step = stamps.size() > 1 ? UsualStep(stamps) : 0;
    if (step < 0)
      return BadInput(name, " runs backwards; sort the rows oldest first");
    if (step == 0 && stamps.size() > 2) {
      return BadInput(name, " stays at values like ", Quoted(example),
                      ", as when a spreadsheet has rounded the stamps; use the "
                      "original file, or pick another column with ",
                      kColumnsFlag);
    }
    if (layout_.columns.nanoseconds != kNoColumn) {
      units_.time = kSeconds;
    } else if (!units_.dates) {
      RIGCAL_FORMATS_LET(unit, UnitOfStamps(name, Median(stamps), step));
      units_.time = unit;
    }
    if (step > 0) units_.rate_hz = 1 / (step * units_.time.to_si);
    return absl::OkStatus();
  }

  absl::StatusOr<Unit> UnitOfStamps(const std::string& name, double stamp,
                                    double step) const {
    const int column = layout_.columns.time;
    const char* flag = UnitFlag(Quantity::kTime);
    RIGCAL_FORMATS_LET(stated,
                       Stated(Quantity::kTime, column, options_.time_unit));
    const auto rate_hz = [&](const Unit& unit) {
      return 1 / (step * unit.to_si);
    };
    if (stated) {
      if (options_.time_unit || step == 0 ||
          (rate_hz(*stated) > kSlowestStatedHz &&
           rate_hz(*stated) < kFastestStatedHz)) {
        return *stated;
      }
      return BadInput(name, " steps by ", step, ", which in ", stated->name,
                      " is no IMU's rate (", rate_hz(*stated), " Hz); say ",
                      flag);
    }
    if (absl::EqualsIgnoreCase(CellAt(head_.names, column), "SampleTimeFine")) {
      return step > 0 && step <= kLongestMtiStep ? kXsensTicks : kMicroseconds;
    }
    const std::optional<Unit> unit = InferTimeUnit(stamp, step);
    if (!unit) {
      return BadInput(name, " has no unit, and its step of ", step,
                      " does not tell it; say ", flag);
    }
    if (unit->to_si < 1 && rate_hz(*unit) > kDoubtfulRateHz) {
      Warn(options_.warn, name, " has no unit and is read in ", unit->name,
           ", which makes the rate ", std::round(rate_hz(*unit)), " Hz; ", flag,
           " says otherwise");
    }
    return *unit;
  }

  absl::Status SettleReadings(Quantity quantity, int first,
                              std::optional<Unit> flag) {
    // A unit on one axis holds for those that have none.
    std::array<std::optional<Unit>, 3> stated;
    std::optional<Unit> shared;
    for (int axis = 0; axis < 3; ++axis) {
      RIGCAL_FORMATS_LET(
          unit, Stated(quantity, layout_.columns.readings[first + axis], flag));
      stated[axis] = unit;
      if (unit) shared = unit;
    }
    if (!shared &&
        ColumnNamed(head_.names, "Gyr_X") == layout_.columns.readings[first] &&
        quantity == Quantity::kGyro) {
      RIGCAL_FORMATS_LET(judged, JudgeGyroUnit());
      shared = judged;
    }
    const Unit si = quantity == Quantity::kGyro ? kRadiansPerSecond
                                                : kMetersPerSecondSquared;
    for (int axis = 0; axis < 3; ++axis) {
      units_.readings[first + axis] =
          stated[axis].value_or(shared.value_or(si));
    }
    return absl::OkStatus();
  }

  std::optional<GyroUnitJudge::Verdict> HearEvidence() const {
    const auto named = [&](const char* name, const char* other) {
      return std::max(ColumnNamed(head_.names, name),
                      ColumnNamed(head_.names, other));
    };
    const std::array<int, 3> euler = {named("Euler_X", "Roll"),
                                      named("Euler_Y", "Pitch"),
                                      named("Euler_Z", "Yaw")};
    const std::array<int, kReadings>& at = layout_.columns.readings;
    GyroUnitJudge judge;
    const auto add = [&](const Cells& row) {
      const auto stamp = StampOf(row);
      const auto gyro = layout_.TripleAt(row, {at[0], at[1], at[2]});
      const auto accel = layout_.TripleAt(row, {at[3], at[4], at[5]});
      if (!stamp || !gyro || !accel) return;
      judge.Add(*stamp * units_.time.to_si, *gyro, *accel,
                layout_.TripleAt(row, euler));
    };
    if (lines_.file().is_pipe()) {
      std::for_each(head_.rows.begin(), head_.rows.end(), add);
      return judge.verdict();
    }
    LineReader ahead = lines_;
    Row row;
    for (int i = 0; i < kMostJudgedRows && !judge.verdict() &&
                    ReadRow(ahead, row).value_or(false);
         ++i) {
      add(SplitCells(row.text, layout_.delimiter));
    }
    return judge.verdict();
  }

  absl::StatusOr<Unit> JudgeGyroUnit() const {
    const char* flag = UnitFlag(Quantity::kGyro);
    const auto verdict = HearEvidence();
    if (!verdict) {
      return BadInput(head_.at, layout_.Describe(layout_.columns.readings[0]),
                      " has no unit, and the motion does not tell it: an Xsens "
                      "DOT writes deg/s there and an MTi rad/s; say ",
                      flag);
    }
    Warn(options_.warn, head_.at, "the gyro has no unit and is read in ",
         verdict->unit.name, ", because ", verdict->reason, "; ", flag,
         " says otherwise");
    return verdict->unit;
  }

  const LineReader& lines_;
  const TableHead& head_;
  const CsvLayout& layout_;
  const CsvOptions& options_;
  TableUnits units_;
};

}  // namespace

absl::StatusOr<TableUnits> SettleUnits(const LineReader& lines,
                                       const TableHead& head,
                                       const CsvLayout& layout,
                                       const CsvOptions& options) {
  return UnitSettler(lines, head, layout, options).Run();
}

}  // namespace rigcal::formats
