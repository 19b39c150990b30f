#include "rigcal/client/formats/trajectory_file.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/io/sample_reader.h"
#include "rigcal/client/formats/text/cells.h"
#include "rigcal/client/formats/text/numbers.h"

namespace rigcal::formats {
namespace {

constexpr int kColumns = 8;
constexpr char kLayout[] = "t x y z qx qy qz qw";
// Allows quaternions that were rounded to two decimals.
constexpr double kNormTolerance = 0.02;

// For each value of kLayout, its column.
using Order = std::array<size_t, kColumns>;

// Which value of kLayout a header's cell names: "tx", "q_RS_w []", "Time".
std::optional<int> ValueNamed(const std::string& cell) {
  const std::string name =
      absl::AsciiStrToLower(Trim(cell.substr(0, cell.find_first_of("[("))));
  if (name == "t" || absl::StartsWith(name, "time")) return 0;
  const size_t axis = name.empty() ? 4 : std::string("xyzw").find(name.back());
  if (axis > 3) return std::nullopt;
  if (name[0] == 'q') return 4 + axis;
  const bool position = name.size() == 1 || name[0] == 't' || name[0] == 'p';
  return position && axis < 3 ? std::optional<int>(1 + axis) : std::nullopt;
}

class TrajectoryParser {
 public:
  TrajectoryParser(std::string path, WarningSink warn)
      : path_(std::move(path)), warn_(std::move(warn)) {}

  absl::Status Add(const Row& row, bool unterminated) {
    const Splitting splitting =
        IsComment(row.text) ? Splitting{} : DetectDelimiter(row.text);
    if (splitting.numbers < kColumns / 2) {
      if (poses_.empty()) ReadHeader(row);
      const bool remark =
          IsComment(row.text) || poses_.empty() ||
          row.text.find_first_of("0123456789") == std::string::npos;
      if (remark) return absl::OkStatus();
    }
    absl::Status status = AddPose(SplitCells(row.text, splitting.delimiter));
    if (status.ok()) return status;
    const std::string at = absl::StrCat(path_, ":", row.line_number, ": ");
    if (!unterminated) return BadInput(at, status.message());
    Warn(warn_, at, "the last line is left out: ", status.message());
    return absl::OkStatus();
  }

  absl::StatusOr<std::vector<TrajectoryPose>> Finish() {
    if (poses_.size() < 2) {
      return BadInput(path_, " has ", poses_.size(),
                      " poses, expected lines of ", kLayout);
    }
    if (repeated_ > 0) {
      Warn(warn_, path_, ": ", repeated_,
           " poses repeat the time before them and are left out");
    }
    return std::move(poses_);
  }

 private:
  // A header that names all eight values gives their order.
  void ReadHeader(const Row& row) {
    for (const char delimiter : kDelimiters) {
      const Cells names = SplitCells(WithoutCommentMark(row.text), delimiter);
      Order order;
      order.fill(names.size());
      for (size_t i = names.size(); i-- > 0;) {
        if (const auto value = ValueNamed(names[i])) order[*value] = i;
      }
      if (std::count(order.begin(), order.end(), names.size()) > 0) continue;
      // Among spaces, other words may be a remark rather than columns.
      if (delimiter == ' ' && names.size() != kColumns) continue;
      order_ = order;
      width_ = names.size();
      time_shift_ = absl::StrContains(names[order[0]], "ns") ? 0 : 9;
      return;
    }
  }

  absl::Status AddPose(const Cells& cells) {
    if (cells.size() != width_) {
      return BadInput("the line has ", cells.size(), " values, expected ",
                      width_, ": ", kLayout);
    }
    const DecimalMark mark = DetectDecimalMark(cells);
    const auto time = ParseDecimal(cells[order_[0]], mark);
    const auto time_ns =
        time ? ToInteger(*time, time_shift_) : ParseDateTime(cells[order_[0]]);
    if (!time_ns) {
      return BadInput(Quoted(cells[order_[0]]), " is not a time in seconds");
    }
    std::array<double, kColumns> v = {};
    for (int i = 1; i < kColumns; ++i) {
      const auto value = ParseNumber(cells[order_[i]], mark);
      if (!value || !std::isfinite(*value)) {
        return BadInput(Quoted(cells[order_[i]]), " is not a finite number");
      }
      v[i] = *value;
    }
    const double norm = std::hypot(std::hypot(v[4], v[5]), v[6], v[7]);
    if (!(std::abs(norm - 1) < kNormTolerance)) {
      return BadInput("the quaternion has length ", norm,
                      ", expected 1 and the columns ", kLayout);
    }
    if (poses_.empty()) first_ns_ = *time_ns;
    const double time_s = SecondsBetween(first_ns_, *time_ns);
    if (!poses_.empty() && time_s <= poses_.back().time_s) {
      if (time_s < poses_.back().time_s) {
        return BadInput("the time goes back; sort the poses oldest first");
      }
      ++repeated_;
      return absl::OkStatus();
    }
    poses_.push_back({time_s,
                      {v[1], v[2], v[3]},
                      {v[4] / norm, v[5] / norm, v[6] / norm, v[7] / norm}});
    return absl::OkStatus();
  }

  std::string path_;
  WarningSink warn_;
  Order order_ = {0, 1, 2, 3, 4, 5, 6, 7};
  size_t width_ = kColumns;
  // The time's unit is 10^time_shift_ ns.
  int time_shift_ = 9;
  int64_t first_ns_ = 0;
  int repeated_ = 0;
  std::vector<TrajectoryPose> poses_;
};

}  // namespace

absl::StatusOr<std::vector<TrajectoryPose>> ReadTrajectory(
    const std::string& path, const WarningSink& warn) {
  RIGCAL_FORMATS_LET(file, File::Open(path));
  LineReader lines(file);
  TrajectoryParser parser(file->name(), warn);
  for (Row row;;) {
    RIGCAL_FORMATS_LET(found, ReadRow(lines, row));
    if (!found) return parser.Finish();
    RIGCAL_FORMATS_TRY(parser.Add(row, lines.unterminated()));
  }
}

}  // namespace rigcal::formats
