#include "rigcal/client/formats/csv/csv_reader.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

constexpr size_t kRowsPerRead = 256;
constexpr int kMostWarnings = 5;
// Far more than a rig has, so that --topic can still pick among them.
constexpr size_t kMostImuNames = 256;
// Whatever was cut off after this many decimals is below any sensor's noise.
constexpr size_t kSafeDecimals = 4;

size_t Decimals(absl::string_view number) {
  const size_t mark = number.find_last_of(".,");
  return mark == absl::string_view::npos ? 0 : number.size() - mark - 1;
}

// Whether the last cell of a file without a final line ending may have lost
// digits that matter, going by the cells above it.
bool MayBeCut(absl::string_view cell, absl::string_view usual,
              bool is_reading) {
  const size_t exponent = usual.find_first_of("eE");
  if (is_reading && exponent != absl::string_view::npos) {
    const size_t own = std::min(cell.find_first_of("eE"), cell.size());
    return cell.size() - own < usual.size() - exponent;
  }
  if (Decimals(usual) > 0) {
    return Decimals(cell) < std::min(Decimals(usual), kSafeDecimals);
  }
  return cell.size() < usual.size();
}

}  // namespace

absl::StatusOr<std::unique_ptr<CsvReader>> CsvReader::Open(
    std::shared_ptr<const File> file, const CsvOptions& options) {
  LineReader lines(std::move(file));
  RIGCAL_FORMATS_LET(head, ReadTableHead(lines));
  RIGCAL_FORMATS_LET(layout, DetectLayout(head, options));
  RIGCAL_FORMATS_LET(units, SettleUnits(lines, head, layout, options));
  for (absl::string_view line; lines.line_number() < head.skipped_lines;) {
    RIGCAL_FORMATS_LET(found, lines.Next(line));
    if (!found) break;
  }
  return std::make_unique<CsvReader>(std::move(lines), std::move(layout), units,
                                     options);
}

CsvReader::CsvReader(LineReader lines, CsvLayout layout,
                     const TableUnits& units, const CsvOptions& options)
    : lines_(std::move(lines)),
      layout_(std::move(layout)),
      units_(units),
      roles_(layout_.width, kIgnored),
      time_shift_(std::lround(std::log10(units.time.to_si * kNsPerS))),
      // A driver's stray line must not end a live stream.
      skip_bad_rows_(options.skip_bad_rows || lines_.file().is_pipe()),
      warn_(options.warn) {
  const Columns& columns = layout_.columns;
  for (int i = 0; i < kReadings; ++i) {
    roles_[columns.readings[i]] = static_cast<Role>(i);
  }
  roles_[columns.time] = kTime;
  if (columns.nanoseconds != kNoColumn)
    roles_[columns.nanoseconds] = kSubsecond;
  if (has_imu_column()) {
    roles_[columns.imu] = kImu;
  } else {
    ImuNamed({}, "").IgnoreError();
  }
}

std::unique_ptr<SampleReader> CsvReader::Fork() const {
  if (lines_.file().is_pipe()) return nullptr;
  auto fork = std::make_unique<CsvReader>(*this);
  fork->warn_ = nullptr;
  return fork;
}

absl::Status CsvReader::Read(std::vector<TimedSample>& samples) {
  imu_of_sample_.clear();
  // Only in quotes can a number hold the delimiter.
  const bool may_be_plain =
      layout_.decimal.mark != layout_.delimiter && !units_.dates;
  Values values;
  while (imu_of_sample_.size() < kRowsPerRead) {
    if (lines_.Buffered().empty()) {
      if (!imu_of_sample_.empty()) break;
      RIGCAL_FORMATS_TRY(lines_.Await());
    }
    const absl::string_view text = lines_.Buffered();
    const char* ending = may_be_plain && !text.empty() && bad_row_fault_.ok()
                             ? ScanPlainRow(text, values)
                             : nullptr;
    if (ending != nullptr) {
      lines_.Consume(ending);
      Emit(values, samples);
      continue;
    }
    RIGCAL_FORMATS_LET(more, ReadAnyRow(samples));
    if (!more) break;
  }
  return absl::OkStatus();
}

const char* CsvReader::ScanPlainRow(absl::string_view text,
                                    Values& values) const {
  const char* p = text.data();
  const char* const end = p + text.size();
  const char delimiter = layout_.delimiter;
  const char mark = layout_.decimal.mark;
  for (const Role *role = roles_.data(), *last = &roles_.back();; ++role, ++p) {
    while (*p == ' ') ++p;
    if (*role >= kImu) {
      p = ScanPlainText(p, *role, values);
      if (p == nullptr) return nullptr;
    } else {
      Decimal number;
      p = ScanDecimal(p, end, mark, number);
      if (p == nullptr) return nullptr;
      if (*role < kTime) {
        values.readings[*role] = ToDouble(number);
      } else if (!SetTime(*role, number, values)) {
        return nullptr;
      }
    }
    if (role == last) break;
    if (*p != delimiter) return nullptr;
  }
  while (*p == ' ' || *p == delimiter) ++p;
  return IsLineEnding(*p) ? p : nullptr;
}

const char* CsvReader::ScanPlainText(const char* p, Role role,
                                     Values& values) const {
  const char* const begin = p;
  if (*p == '#' || *p == '%' || (*p == '/' && p[1] == '/')) return nullptr;
  for (; *p != layout_.delimiter && !IsLineEnding(*p); ++p) {
    if (*p == '"' || *p == '\t') return nullptr;
  }
  if (role == kIgnored) {
    return p == begin && layout_.delimiter == ' ' ? nullptr : p;
  }
  const auto known = std::find(imu_names_.begin(), imu_names_.end(),
                               absl::string_view(begin, p - begin));
  values.imu = known - imu_names_.begin();
  return known == imu_names_.end() ? nullptr : p;
}

bool CsvReader::SetTime(Role role, Decimal number, Values& values) const {
  const auto ns = ToInteger(number, role == kTime ? time_shift_ : 0);
  if (!ns || (role == kSubsecond && (*ns < 0 || *ns >= kNsPerS))) return false;
  (role == kTime ? values.stamp_ns : values.subsecond_ns) = *ns;
  return true;
}

absl::StatusOr<bool> CsvReader::ReadAnyRow(std::vector<TimedSample>& samples) {
  Row row;
  RIGCAL_FORMATS_LET(found, ReadRow(lines_, row));
  if (!found) {
    if (const absl::Status fault = std::exchange(bad_row_fault_, {});
        !fault.ok()) {
      Note(bad_row_,
           absl::StrCat("the last row is left out: ", fault.message()));
    }
    return false;
  }
  Cells cells = SplitCells(WithoutCommentMark(row.text), layout_.delimiter);
  if (cells.empty()) return true;
  if (IsText(row, cells)) {
    RIGCAL_FORMATS_TRY(SkipText(row, cells));
    return true;
  }
  if (!bad_row_fault_.ok()) {
    return BadInput(lines_.file().name(), ":", bad_row_.line_number, ": ",
                    bad_row_fault_.message(),
                    "; mend the row, or pass --skip-bad-rows");
  }
  Values values;
  absl::Status fault = CheckShape(row, cells);
  for (size_t i = 0; i < roles_.size() && fault.ok(); ++i) {
    fault = ParseCell(row, i, CellAt(cells, i), values);
  }
  if (fault.ok() && has_imu_column()) {
    RIGCAL_FORMATS_LET(imu, ImuNamed(row, cells[layout_.columns.imu]));
    values.imu = imu;
  }
  if (fault.ok()) {
    Emit(values, samples);
  } else if (skip_bad_rows_) {
    Note(row, absl::StrCat("the row is left out: ", fault.message()));
  } else {
    bad_row_ = std::move(row);
    bad_row_fault_ = std::move(fault);
  }
  return true;
}

bool CsvReader::IsText(const Row& row, const Cells& cells) const {
  if (IsComment(row.text)) return true;
  for (size_t i = 0; i < std::min(cells.size(), roles_.size()); ++i) {
    if (roles_[i] <= kTime && (IsNumber(cells[i]) || ParseDateTime(cells[i]))) {
      return false;
    }
  }
  // Numbers with another delimiter are a bad row, not a remark.
  return DetectDelimiter(row.text).numbers < kReadings;
}

absl::Status CsvReader::SkipText(const Row& row, const Cells& cells) {
  Cells names(cells.size());
  std::transform(cells.begin(), cells.end(), names.begin(), ToUtf8);
  // Files that were joined repeat their header.
  if (names == layout_.names) return absl::OkStatus();
  if (cells.size() >= roles_.size() && !layout_.names.empty() &&
      !clocks_.empty() && clocks_[0].started &&
      CountReadingNames(names) >= kReadings) {
    return BadInput(
        lines_.file().name(), ":", row.line_number,
        ": a second, different header; save each table as its own file");
  }
  if (!IsComment(row.text)) {
    Note(row, absl::StrCat("a line of text is left out: ", Quoted(row.text)));
  }
  return absl::OkStatus();
}

absl::Status CsvReader::CheckShape(const Row& row, const Cells& cells) const {
  const bool spaced = layout_.delimiter == ' ';
  // Empty cells at the end are not among `cells`, but their delimiters count.
  const size_t written =
      spaced
          ? cells.size()
          : std::count(row.text.begin(), row.text.end(), layout_.delimiter) + 1;
  size_t needed = roles_.size();
  while (roles_[needed - 1] == kIgnored) --needed;
  // Columns that are not read may be missing at the end, if that is usual or
  // one of them shows that the last one that is read is whole.
  const size_t least =
      spaced ? roles_.size()
             : std::min(needed + (layout_.usual_last_cell.empty() ? 0 : 1),
                        roles_.size());
  if (cells.size() > roles_.size() || written < least) {
    return BadInput("it has ", cells.size(), " cells, expected ",
                    roles_.size());
  }
  const Role last = roles_[needed - 1];
  if (lines_.unterminated() && written == needed &&
      (cells.size() < needed ||
       (last == kImu
            ? std::count(imu_names_.begin(), imu_names_.end(), cells.back()) ==
                  0
            : MayBeCut(cells.back(), layout_.usual_last_cell, last < kTime)))) {
    return BadInput("it ends with ", Quoted(cells.back()),
                    " and no line ending, so it may be cut short");
  }
  return absl::OkStatus();
}

absl::Status CsvReader::ParseCell(const Row& row, int column,
                                  const std::string& cell, Values& values) {
  const Role role = roles_[column];
  const auto fault = [&](const char* expected) {
    if (IsNumber(cell) && !ParseNumber(cell, layout_.decimal)) {
      expected = "--decimal point|comma to say whether that is thousands";
    }
    return BadInput(layout_.Describe(column), " is ", Quoted(cell),
                    ", expected ", expected);
  };
  if (role == kIgnored) return absl::OkStatus();
  if (role == kImu)
    return cell.empty() ? fault("an IMU's name") : absl::OkStatus();
  if (role < kTime) {
    std::optional<double> reading = ParseNumber(cell, layout_.decimal);
    if (cell.empty()) {
      Note(row,
           layout_.Describe(column) + " is empty, so the sample is unusable");
      reading = std::numeric_limits<double>::quiet_NaN();
    }
    if (!reading) return fault("a number");
    values.readings[role] = *reading;
    return absl::OkStatus();
  }
  if (units_.dates && role == kTime) {
    const std::optional<int64_t> stamp_ns = ParseDateTime(cell);
    values.stamp_ns = stamp_ns.value_or(0);
    return stamp_ns ? absl::OkStatus() : fault("a date and time");
  }
  const std::optional<Decimal> number = ParseDecimal(cell, layout_.decimal);
  if (number && SetTime(role, *number, values)) return absl::OkStatus();
  return fault(role == kTime ? "a time" : "the nanoseconds within a second");
}

absl::StatusOr<int> CsvReader::ImuNamed(const Row& row,
                                        const std::string& name) {
  const auto known = std::find(imu_names_.begin(), imu_names_.end(), name);
  if (known != imu_names_.end()) return known - imu_names_.begin();
  if (imu_names_.size() == kMostImuNames) {
    return BadInput(lines_.file().name(), ":", row.line_number, ": ",
                    layout_.Describe(layout_.columns.imu), " has more than ",
                    kMostImuNames,
                    " values, so it does not name IMUs; leave it out of "
                    "--columns TIME,GX,GY,GZ,AX,AY,AZ");
  }
  if (!IsUtf8(name)) {
    Note(row, "the IMU's name is not UTF-8, and is read in Windows-1252 as " +
                  Quoted(ToUtf8(name)));
  }
  imu_names_.push_back(name);
  clocks_.push_back(
      {CounterUnwrapper(std::llround(units_.time.to_si * kNsPerS))});
  return imu_names_.size() - 1;
}

void CsvReader::Emit(const Values& values, std::vector<TimedSample>& samples) {
  Clock& clock = clocks_[values.imu];
  // Xsens begins with a row of zeros, which no IMU measures.
  if (!std::exchange(clock.started, true) &&
      values.readings == std::array<double, kReadings>{}) {
    return;
  }
  const auto si = [&](int i) {
    return values.readings[i] * units_.readings[i].to_si;
  };
  const int64_t stamp_ns = clock.counter.Unwrap(static_cast<int64_t>(
      static_cast<uint64_t>(values.stamp_ns) + values.subsecond_ns));
  samples.push_back(
      {{stamp_ns, {si(0), si(1), si(2)}, {si(3), si(4), si(5)}}, stamp_ns});
  imu_of_sample_.push_back(values.imu);
}

void CsvReader::Note(const Row& row, absl::string_view message) {
  if (warnings_ == kMostWarnings) return;
  Warn(
      warn_, lines_.file().name(), ":", row.line_number, ": ", message,
      ++warnings_ == kMostWarnings ? " (no more such warnings are shown)" : "");
}

}  // namespace rigcal::formats
