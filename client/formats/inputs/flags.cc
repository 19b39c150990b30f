#include "rigcal/client/formats/inputs/flags.h"

#include <algorithm>

#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

// The value for `name` wins over one for all.
std::string ValueFor(const std::vector<std::string>& texts,
                     const std::string& name) {
  Named chosen;
  for (const std::string& text : texts) {
    Named given = SplitName(text);
    if (given.name == name || (given.name.empty() && chosen.name.empty())) {
      chosen = std::move(given);
    }
  }
  return chosen.value;
}

absl::Status SetUnit(Quantity quantity, const std::string& text,
                     std::optional<Unit>& unit) {
  unit = ParseUnit(quantity, text);
  if (unit || text.empty()) return absl::OkStatus();
  return BadOption(Quoted(text), " is not a unit for ", UnitFlag(quantity));
}

}  // namespace

Named SplitName(const std::string& text) {
  const size_t equals = text.find('=');
  if (equals == std::string::npos) return {"", text};
  return {text.substr(0, equals), text.substr(equals + 1)};
}

absl::StatusOr<CsvOptions> CsvOptionsFor(const InputOptions& options,
                                         const std::string& name) {
  CsvOptions csv;
  RIGCAL_FORMATS_TRY(SetUnit(Quantity::kTime, ValueFor(options.time_unit, name),
                             csv.time_unit));
  RIGCAL_FORMATS_TRY(SetUnit(Quantity::kGyro, ValueFor(options.gyro_unit, name),
                             csv.gyro_unit));
  RIGCAL_FORMATS_TRY(SetUnit(
      Quantity::kAccel, ValueFor(options.accel_unit, name), csv.accel_unit));
  const std::string decimal = ValueFor(options.decimal, name);
  if (decimal == "point" || decimal == ".") csv.decimal_mark = '.';
  if (decimal == "comma" || decimal == ",") csv.decimal_mark = ',';
  if (!decimal.empty() && !csv.decimal_mark) {
    return BadOption("--decimal is ", Quoted(decimal),
                     ", expected point or comma");
  }
  csv.columns = ValueFor(options.columns, name);
  csv.skip_bad_rows = options.skip_bad_rows;
  csv.warn = options.warn;
  return csv;
}

absl::Status CheckFlagNames(const InputOptions& options,
                            const std::vector<std::string>& names) {
  for (const auto* texts :
       {&options.time_unit, &options.gyro_unit, &options.accel_unit,
        &options.columns, &options.decimal}) {
    for (const std::string& text : *texts) {
      const std::string name = SplitName(text).name;
      if (name.empty() || std::count(names.begin(), names.end(), name) > 0)
        continue;
      return BadOption(Quoted(text), " names no input; there are ",
                       Listed(names));
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<TimeRange> RangeOf(const InputOptions& options) {
  const double start_s = options.start_s.value_or(0);
  TimeRange range;
  range.end_s = options.end_s.value_or(range.end_s);
  if (!(start_s >= 0 && range.end_s > start_s)) {
    return BadOption(
        "--start and --end are seconds from the first sample, with "
        "0 <= start < end");
  }
  if (start_s > 0) range.start_s = start_s;
  return range;
}

}  // namespace rigcal::formats
