#include "rigcal/client/cli/estimate_table.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "rigcal/client/cli/euler_angles.h"
#include "rigcal/client/cli/findings_text.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/client/formats/in_vehicle.h"

namespace rigcal::cli {
namespace {

constexpr char kUnobserved[] = "unobserved";
constexpr double kSmallestScaleShown = 0.005;
constexpr int kMillimetreDecimals = 2;
constexpr int kDegreeDecimals = 3;
// A drive shows a position to centimetres.
constexpr int kVehicleMillimetreDecimals = 0;
// Offsets between unrelated clocks read better in seconds.
constexpr double kLargestOffsetInMillisS = 10;

std::array<double, 3> Axes(const Vector3& v) { return {v.x, v.y, v.z}; }

bool Any(const std::array<bool, 3>& axes) {
  return axes[0] || axes[1] || axes[2];
}

std::span<const ImuEstimate> AllButBase(const Estimate& estimate) {
  return std::span(estimate.imus).subspan(estimate.imus.empty() ? 0 : 1);
}

// Rounded up, so that it never claims more than is known.
std::string Stddev(double stddev, int decimals) {
  const double scale = std::pow(10, decimals);
  constexpr double kRoundingSlack = 1e-6;
  return Fixed(std::ceil(stddev * scale - kRoundingSlack) / scale, decimals);
}

std::string Millimetres(double value_m, double stddev_m, int decimals) {
  return absl::StrCat(Fixed(value_m * kMillisPerUnit, decimals), " ± ",
                      Stddev(stddev_m * kMillisPerUnit, decimals));
}

std::string Degrees(double value_rad, double stddev_rad) {
  return absl::StrCat(Fixed(value_rad * kDegreesPerRadian, kDegreeDecimals),
                      " ± ",
                      Stddev(stddev_rad * kDegreesPerRadian, kDegreeDecimals));
}

std::string State(CalibrationState state, bool color, int width = 0) {
  std::string name = absl::StrFormat("%-*s", width, std::string(Name(state)));
  if (!color) return name;
  const char* code = state == CalibrationState::kCalibrated ? "32"
                     : state == CalibrationState::kDrifted  ? "31"
                                                            : "33";
  return absl::StrCat("\x1b[1;", code, "m", name, "\x1b[0m");
}

bool IsSuspected(const ImuEstimate& imu) { return imu.drift.suspected; }

// Empty for the only trip of a recording, unless it has an id.
std::string TripLine(const Trip& trip, const TableOptions& options) {
  if (trip.number == 0 ||
      (trip.number == 1 && trip.id.empty() && options.rig_flags.empty()))
    return "";
  return absl::StrCat(
      "Trip ", trip.number,
      trip.id.empty() ? "" : absl::StrCat(", \"", Printable(trip.id), "\""),
      ": ", Duration(trip.duration_s), " since ", DataTime(trip.start_time_ns),
      "\n");
}

std::string Headline(const Estimate& estimate, const TableOptions& options) {
  std::string line = State(estimate.health.state, options.color) + "  ";
  if (!options.rig_id.empty()) {
    absl::StrAppend(&line, "rig ", Printable(options.rig_id), ", ");
  }
  if (estimate.sequence == 0) return line + "no full second of data yet\n";
  return absl::StrCat(line, "estimate ", estimate.sequence, " at ",
                      DataTime(estimate.data_time_ns), "\n",
                      TripLine(estimate.trip, options));
}

// The IMU's name, and then x, y and z.
std::vector<std::string> PositionRow(const ImuEstimate& imu, int decimals) {
  std::vector<std::string> row = {"  " + imu.imu_id};
  for (int axis = 0; axis < 3; ++axis) {
    row.push_back(imu.position_unobserved[axis]
                      ? kUnobserved
                      : Millimetres(Axes(imu.position_m)[axis],
                                    Axes(imu.position_stddev_m)[axis],
                                    decimals));
  }
  return row;
}

std::string PositionTable(const Estimate& estimate) {
  Columns columns("lrrrr");
  columns.AddRow({"Position, mm", "x", "y", "z", "distance"});
  for (const ImuEstimate& imu : AllButBase(estimate)) {
    std::vector<std::string> row = PositionRow(imu, kMillimetreDecimals);
    const auto [x, y, z] = imu.position_m;
    row.push_back(Any(imu.position_unobserved)
                      ? "-"
                      : Fixed(std::hypot(x, y, z) * kMillisPerUnit, 1));
    columns.AddRow(row);
  }
  return columns.Render();
}

std::string OrientationTable(std::span<const ImuEstimate> imus) {
  Columns columns("lrrr");
  columns.AddRow({"Orientation, °", "roll", "pitch", "yaw"});
  std::string notes;
  for (const ImuEstimate& imu : imus) {
    const EulerAngles angles = OrientationAngles(imu);
    std::vector<std::string> row = {"  " + imu.imu_id};
    for (int i = 0; i < 3; ++i) {
      row.push_back(angles.unobserved[i]
                        ? kUnobserved
                        : Degrees(angles.value_rad[i], angles.stddev_rad[i]));
    }
    columns.AddRow(row);
    if (angles.near_gimbal_lock && !Any(imu.orientation_unobserved)) {
      const double worst = std::ranges::max(Axes(imu.orientation_stddev_rad));
      notes +=
          Wrap(absl::StrCat("At ", imu.imu_id,
                            "'s pitch, roll and yaw turn about nearly the same "
                            "axis. The orientation itself is known to ±",
                            Stddev(worst * kDegreesPerRadian, kDegreeDecimals),
                            "°; --json gives its quaternion."),
               2);
    }
  }
  return columns.Render() + notes;
}

std::string SpeedTable(const SpeedSignal& speed) {
  Columns columns("lrr");
  columns.AddRow({"Speed signal", "scale", "delay"});
  columns.AddRow(
      {"",
       absl::StrCat(Fixed(speed.scale, 4), " ± ",
                    Stddev(speed.scale_stddev, 4)),
       absl::StrCat(Fixed(speed.delay_s * kMillisPerUnit, 0), " ± ",
                    Stddev(speed.delay_stddev_s * kMillisPerUnit, 0), " ms")});
  return columns.Render();
}

// Empty without a vehicle.
std::string VehicleTables(const Estimate& estimate) {
  if (!formats::HasVehicle(estimate)) return "";
  const std::vector<ImuEstimate> imus = formats::InVehicle(estimate.imus);
  Columns positions("lrrr");
  positions.AddRow({"Position, mm", "x", "y", "z"});
  for (const ImuEstimate& imu : imus)
    positions.AddRow(PositionRow(imu, kVehicleMillimetreDecimals));
  return absl::StrCat(
      "In the vehicle: x forward, y left and z up from the centre of the "
      "unsteered\naxle; ± is one standard deviation.\n",
      positions.Render(), "\n", OrientationTable(imus),
      estimate.speed ? "\n" + SpeedTable(*estimate.speed) : "");
}

std::array<double, 3> RotationVector(const Quaternion& q) {
  const double sine = std::hypot(q.x, q.y, q.z);
  if (sine == 0) return {};
  const double factor =
      std::copysign(2 * std::atan2(sine, std::abs(q.w)) / sine, q.w);
  return {factor * q.x, factor * q.y, factor * q.z};
}

// Empty if the misalignment is not estimated, as with a lone IMU.
std::string MisalignmentTable(const Estimate& estimate) {
  if (estimate.imus.size() == 1) return "";
  Columns columns("lrrr");
  columns.AddRow({"Gyro misalignment, °", "x", "y", "z"});
  bool estimated = false;
  for (const ImuEstimate& imu : estimate.imus) {
    const auto value = RotationVector(imu.gyro_misalignment);
    const auto stddev = Axes(imu.gyro_misalignment_stddev_rad);
    estimated |= imu.gyro_misalignment_stddev_rad != Vector3{};
    columns.AddRow({"  " + imu.imu_id, Degrees(value[0], stddev[0]),
                    Degrees(value[1], stddev[1]),
                    Degrees(value[2], stddev[2])});
  }
  return estimated ? columns.Render() : "";
}

std::string TimeOffset(const ImuEstimate& imu) {
  const bool large = std::abs(imu.time_offset_s) > kLargestOffsetInMillisS;
  const double scale = large ? 1 : kMillisPerUnit;
  const int decimals = large ? 6 : 3;
  return absl::StrCat(Fixed(imu.time_offset_s * scale, decimals), " ± ",
                      Stddev(imu.time_offset_stddev_s * scale, decimals),
                      large ? " s" : " ms");
}

// Empty if the clocks are not estimated.
std::string ClockTable(const Estimate& estimate) {
  Columns columns("lrr");
  columns.AddRow({"Clock", "offset", "skew"});
  bool estimated = false;
  for (const ImuEstimate& imu : AllButBase(estimate)) {
    estimated |= imu.time_offset_stddev_s > 0;
    columns.AddRow(
        {"  " + imu.imu_id, TimeOffset(imu),
         absl::StrCat(Fixed(imu.clock_skew * 1e6, 1), " ± ",
                      Stddev(imu.clock_skew_stddev * 1e6, 1), " ppm")});
  }
  return estimated ? columns.Render() : "";
}

// Empty unless some sensor's filter differs from the fastest's.
std::string FilterTable(const Estimate& estimate) {
  const auto text = [](const LowPassFilter& filter) -> std::string {
    if (filter.order == 0) return "-";
    return absl::StrCat(Fixed(filter.cutoff_hz, 1), " Hz, order ",
                        filter.order);
  };
  Columns columns("lrrr");
  columns.AddRow({"Low-pass filter", "gyro", "accelerometer", "its delay"});
  bool differs = false;
  for (const ImuEstimate& imu : estimate.imus) {
    if (imu.gyroscope_filter.order == 0 &&
        imu.accelerometer_filter.order == 0) {
      continue;
    }
    differs = true;
    columns.AddRow(
        {"  " + imu.imu_id, text(imu.gyroscope_filter),
         text(imu.accelerometer_filter),
         Fixed(imu.accelerometer_delay_s * kMillisPerUnit, 1) + " ms"});
  }
  return differs ? columns.Render() : "";
}

// Shown once a rig that is kept is being monitored, or if an IMU may have
// moved.
std::string DriftTable(const Estimate& estimate, const TableOptions& options) {
  const bool moved = estimate.health.state == CalibrationState::kDrifted ||
                     std::ranges::any_of(estimate.imus, IsSuspected);
  if (!moved && (!estimate.health.monitored || options.rig_flags.empty())) {
    return "";
  }
  Columns columns("lrrrrl");
  columns.AddRow({"Drift since accepted", "mm", "limit", "°", "limit"});
  for (const ImuEstimate& imu : estimate.imus) {
    const Drift& drift = imu.drift;
    if (drift == Drift{}) continue;
    columns.AddRow(
        {"  " + imu.imu_id, Fixed(drift.position_m * kMillisPerUnit, 2),
         Fixed(drift.position_threshold_m * kMillisPerUnit, 2),
         Fixed(drift.orientation_rad * kDegreesPerRadian, 3),
         Fixed(drift.orientation_threshold_rad * kDegreesPerRadian, 3),
         drift.suspected ? "suspected" : ""});
  }
  return columns.Render();
}

// Empty if nothing was counted.
std::string SignalTable(const Estimate& estimate) {
  Columns columns("lrrrrrrl");
  columns.AddRow({"Signal", "rate, Hz", "jitter, ms", "samples", "gaps",
                  "dropped", "clipped"});
  const bool solving = estimate.health.state != CalibrationState::kInitializing;
  bool counted = false;
  for (const ImuEstimate& imu : estimate.imus) {
    const ImuHealth& health = imu.health;
    const uint64_t dropped = health.dropped_non_finite +
                             health.dropped_duplicate + health.dropped_late +
                             health.repeated_readings + health.zero_readings;
    counted |= health.samples + dropped > 0;
    columns.AddRow({"  " + imu.imu_id, Fixed(health.rate_hz, 1),
                    Fixed(health.jitter_s * kMillisPerUnit, 3),
                    absl::StrCat(health.samples), absl::StrCat(health.gaps),
                    absl::StrCat(dropped), absl::StrCat(health.clipped_samples),
                    solving && !health.in_use ? "not in use now" : ""});
  }
  return counted ? columns.Render() : "";
}

std::string ScaleNote(const Estimate& estimate) {
  if (estimate.assumed_scale_stddev < kSmallestScaleShown) return "";
  return Wrap(
      absl::StrCat("A scale that all IMUs share is assumed, not measured. "
                   "It makes each distance uncertain by ",
                   Fixed(100 * estimate.assumed_scale_stddev, 1),
                   " %, which ± includes."),
      2);
}

// Empty for a lone IMU.
std::string BaseTables(const Estimate& estimate) {
  if (estimate.imus.size() == 1) return "";
  return absl::StrCat(
      "In the frame of the base, ", Printable(estimate.imus[0].imu_id),
      "; ± is one standard deviation.\n", PositionTable(estimate),
      ScaleNote(estimate), "\n", OrientationTable(AllButBase(estimate)));
}

// Empty unless a move is suspected, and none is proven.
std::string Suspicion(const Estimate& estimate) {
  std::vector<std::string> ids;
  for (const ImuEstimate& imu : estimate.imus) {
    if (IsSuspected(imu)) ids.push_back(imu.imu_id);
  }
  if (ids.empty() || estimate.health.state == CalibrationState::kDrifted)
    return "";
  return Wrap(absl::StrCat("A move of ", absl::StrJoin(ids, " and "),
                           " is suspected: over the drift threshold, but not "
                           "yet proven. More motion will confirm or clear it."),
              2);
}

// Unless a finding says it.
std::string NextStep(const Estimate& estimate, const TableOptions& options) {
  const std::string flags = Printable(options.rig_flags);
  const bool is_kept = !flags.empty();
  const bool vehicle = formats::HasVehicle(estimate);
  switch (estimate.health.state) {
    case CalibrationState::kInitializing:
      if (vehicle) {
        return Wrap(
            "Nothing is measured yet. Drive for some minutes, with turns and "
            "stops.",
            2);
      }
      return Wrap(
          "Nothing is measured yet. The IMUs must turn together, about at "
          "least two axes, for some seconds.",
          2);
    case CalibrationState::kConverging:
      return Wrap(
          "Not every value is inside the rig's tolerances yet. Add more data.",
          2);
    case CalibrationState::kCalibrated:
      if (std::ranges::any_of(estimate.imus, IsSuspected)) return "";
      return absl::StrCat(
          "  The calibration is ready. To use it in another tool:\n",
          is_kept ? absl::StrCat("    rigcal export ", flags)
                  : "    rigcal calibrate ... --json > estimate.json\n"
                    "    rigcal export estimate.json",
          " --format ", vehicle ? "urdf" : "kalibr", "\n");
    case CalibrationState::kDrifted:
      if (!is_kept) {
        return Wrap(
            "An IMU moved during the recording, and the values below are "
            "from after the move. Check its mount, or calibrate each part "
            "alone with --start and --end.",
            2);
      }
      return absl::StrCat(
          "  Check the mount. If the IMU is to stay where it is now:\n"
          "    rigcal ",
          options.rig_id.empty() ? "calibrate --accept " : "accept ", flags,
          "\n");
  }
  return "";
}

// The poses that one line sums up. A lone IMU's is in the vehicle, without the
// axes that a drive need not show: roll, height and the sideways position.
std::vector<ImuEstimate> JudgedPoses(const Estimate& estimate) {
  if (estimate.imus.size() != 1) {
    const std::span<const ImuEstimate> others = AllButBase(estimate);
    return {others.begin(), others.end()};
  }
  ImuEstimate imu = formats::InVehicle(estimate.imus[0]);
  if (imu.position_unobserved[1]) imu.position_stddev_m.y = 0;
  imu.position_stddev_m.z = imu.orientation_stddev_rad.x = 0;
  imu.position_unobserved = {imu.position_unobserved[0], false, false};
  imu.orientation_unobserved[0] = false;
  return {imu};
}

std::string Worst(const Estimate& estimate, Vector3 ImuEstimate::*stddev,
                  std::array<bool, 3> ImuEstimate::*unobserved, double scale,
                  int decimals, const char* unit) {
  if (estimate.health.state == CalibrationState::kInitializing) return "-";
  double worst = 0;
  for (const ImuEstimate& imu : JudgedPoses(estimate)) {
    if (Any(imu.*unobserved)) return kUnobserved;
    worst = std::max(worst, std::ranges::max(Axes(imu.*stddev)));
  }
  return absl::StrCat("±", Stddev(worst * scale, decimals), unit);
}

std::string PadLeft(const std::string& text, int width) {
  return std::string(std::max(width - DisplayWidth(text), 0), ' ') + text;
}

std::string LinePrefix(std::string_view rig_id, int64_t time_ns,
                       uint64_t sequence) {
  return absl::StrFormat("%s%s%10s %5d  ", Printable(rig_id),
                         rig_id.empty() ? "" : "  ", DataTime(time_ns),
                         sequence);
}

}  // namespace

std::string EstimateTable(const Estimate& estimate,
                          const TableOptions& options) {
  const FindingsText findings = DescribeFindings(estimate.health);
  std::vector<std::string> parts = {
      Headline(estimate, options),
      "Next\n" + Suspicion(estimate) +
          (findings.obstacle.empty() ? NextStep(estimate, options)
                                     : findings.obstacle)};
  if (estimate.health.state != CalibrationState::kInitializing &&
      !estimate.imus.empty()) {
    parts.insert(parts.end(),
                 {VehicleTables(estimate), BaseTables(estimate),
                  MisalignmentTable(estimate), ClockTable(estimate),
                  FilterTable(estimate), DriftTable(estimate, options)});
  }
  parts.insert(parts.end(),
               {SignalTable(estimate),
                findings.others.empty() ? "" : "Findings\n" + findings.others});
  std::erase(parts, "");
  return absl::StrJoin(parts, "\n");
}

std::string EstimateLine(const Estimate& estimate, std::string_view rig_id,
                         bool color) {
  const std::string codes = FindingCodes(estimate);
  return absl::StrCat(
      LinePrefix(rig_id, estimate.data_time_ns, estimate.sequence),
      State(estimate.health.state, color, 12),
      PadLeft(WorstPosition(estimate), 12),
      PadLeft(WorstOrientation(estimate), 12), codes.empty() ? "" : "  ",
      Printable(codes), "\n");
}

std::string EventLine(const client::RigEvent& event, std::string_view rig_id) {
  return absl::StrCat(
      LinePrefix(rig_id, event.data_time_ns, event.estimate_sequence), "* ",
      Printable(EventText(event)), "\n");
}

std::string EventText(const client::RigEvent& event) {
  std::vector<std::string> words = {
      event.type, event.code == event.type ? "" : event.code, event.imu_id};
  std::erase(words, "");
  return absl::StrCat(absl::StrJoin(words, " "), ": ", event.message);
}

std::string WorstPosition(const Estimate& estimate) {
  return Worst(estimate, &ImuEstimate::position_stddev_m,
               &ImuEstimate::position_unobserved, kMillisPerUnit,
               kMillimetreDecimals, " mm");
}

std::string WorstOrientation(const Estimate& estimate) {
  return Worst(estimate, &ImuEstimate::orientation_stddev_rad,
               &ImuEstimate::orientation_unobserved, kDegreesPerRadian,
               kDegreeDecimals, "°");
}

std::string FindingCodes(const Estimate& estimate) {
  std::vector<std::string> codes;
  for (const Finding& finding : estimate.health.findings) {
    codes.emplace_back(Name(finding.code));
    if (!finding.imu_id.empty()) codes.back() += "(" + finding.imu_id + ")";
  }
  for (const ImuEstimate& imu : estimate.imus) {
    if (IsSuspected(imu)) codes.push_back("suspected(" + imu.imu_id + ")");
  }
  return absl::StrJoin(codes, " ");
}

}  // namespace rigcal::cli
