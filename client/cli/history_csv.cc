#include "rigcal/client/cli/history_csv.h"

#include <array>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/cli/euler_angles.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/client/formats/in_vehicle.h"

namespace rigcal::cli {
namespace {

std::string TextCell(std::string_view text) {
  std::string cell;
  // A spreadsheet that splits at semicolons sees a new cell after each.
  bool at_start = true;
  for (const char c : Printable(text)) {
    if (at_start && std::string_view("=+-@").find(c) != text.npos) cell += '\'';
    at_start = c == ';' || (at_start && (c == ' ' || c == '"'));
    cell += c;
  }
  return "\"" + absl::StrReplaceAll(cell, {{"\"", "\"\""}}) + "\"";
}

// Builds a row and its header together, so that they cannot disagree.
struct Row {
  void Text(const char* name, std::string cell) {
    names.emplace_back(name);
    cells.push_back(std::move(cell));
  }
  void Number(const std::string& name, double value, bool known = true) {
    names.push_back(name);
    cells.push_back(known ? absl::StrFormat("%.15g", value) : "");
  }

  std::vector<std::string> names;
  std::vector<std::string> cells;
};

void AddPose(const std::string& prefix, const ImuEstimate& imu, bool solved,
             Row& row) {
  const auto [px, py, pz] = imu.position_m;
  const auto [sx, sy, sz] = imu.position_stddev_m;
  for (int i = 0; i < 3; ++i) {
    const std::string name = prefix + std::array{"x", "y", "z"}[i];
    const bool known = solved && !imu.position_unobserved[i];
    row.Number(name + "_m", std::array{px, py, pz}[i], known);
    row.Number(name + "_stddev_m", std::array{sx, sy, sz}[i], known);
  }
  const EulerAngles angles = OrientationAngles(imu);
  for (int i = 0; i < 3; ++i) {
    const std::string name = prefix + std::array{"roll", "pitch", "yaw"}[i];
    const bool known = solved && !angles.unobserved[i];
    row.Number(name + "_rad", angles.value_rad[i], known);
    row.Number(name + "_stddev_rad", angles.stddev_rad[i], known);
  }
}

std::string FindingsOf(const Estimate& estimate, const ImuEstimate& imu) {
  std::vector<std::string> codes;
  for (const Finding& finding : estimate.health.findings) {
    if (finding.imu_id.empty() || finding.imu_id == imu.imu_id) {
      codes.emplace_back(Name(finding.code));
    }
  }
  return absl::StrJoin(codes, " ");
}

void AddVehicle(const Estimate& estimate, const ImuEstimate& imu, bool solved,
                Row& row) {
  AddPose("vehicle_", formats::InVehicle(imu), solved, row);
  const bool known = estimate.speed.has_value();
  const SpeedSignal speed = estimate.speed.value_or(SpeedSignal{});
  row.Number("speed_scale", speed.scale, known);
  row.Number("speed_scale_stddev", speed.scale_stddev, known);
  row.Number("speed_delay_s", speed.delay_s, known);
  row.Number("speed_delay_stddev_s", speed.delay_stddev_s, known);
}

Row RowOf(const Estimate& estimate, const ImuEstimate& imu,
          std::string_view rig_id, bool vehicle) {
  const bool solved = estimate.health.state != CalibrationState::kInitializing;
  const bool monitored = estimate.health.monitored;
  Row row;
  row.Text("rig_id", TextCell(rig_id));
  row.Text("sequence", absl::StrCat(estimate.sequence));
  row.Text("data_time_ns", absl::StrCat(estimate.data_time_ns));
  row.Text("data_time", TextCell(DataTime(estimate.data_time_ns)));
  row.Text("state", std::string(Name(estimate.health.state)));
  row.Text("imu_id", TextCell(imu.imu_id));
  AddPose("", imu, solved, row);
  row.Number("time_offset_s", imu.time_offset_s, solved);
  row.Number("time_offset_stddev_s", imu.time_offset_stddev_s, solved);
  row.Number("drift_m", imu.drift.position_m, monitored);
  row.Number("drift_rad", imu.drift.orientation_rad, monitored);
  row.Text("findings", FindingsOf(estimate, imu));
  row.Number("trip", estimate.trip.number, estimate.trip.number > 0);
  row.Text("trip_id", TextCell(estimate.trip.id));
  row.Number("drift_suspected", imu.drift.suspected, monitored);
  if (vehicle) AddVehicle(estimate, imu, solved, row);
  return row;
}

}  // namespace

std::string HistoryCsvHeader(bool vehicle) {
  return absl::StrJoin(RowOf({}, {}, "", vehicle).names, ",") + "\n";
}

std::string HistoryCsvRows(const Estimate& estimate, std::string_view rig_id,
                           bool vehicle) {
  std::string rows;
  for (const ImuEstimate& imu : estimate.imus) {
    rows +=
        absl::StrJoin(RowOf(estimate, imu, rig_id, vehicle).cells, ",") + "\n";
  }
  return rows;
}

}  // namespace rigcal::cli
