#include "rigcal/client/formats/export.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/in_vehicle.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/rig/kalibr_text.h"
#include "rigcal/core/math/rotation.h"

namespace rigcal::formats {
namespace {

using Lines = std::vector<std::string>;

constexpr char kAxes[] = "xyz";
constexpr char kVehicleFrame[] = "base_link";
constexpr char kVehicleAxes[] = "the axes of base_link";
constexpr char kBaseAxes[] = "the base's axes";
constexpr int kMostArduPilotImus = 5;
// A value is unobserved if it takes up this share of a step along a blind axis.
constexpr double kBlindShare = 0.3;

std::array<double, 3> ToArray(const Vector3& v) { return {v.x, v.y, v.z}; }

// Such as "position_z".
Lines Unobserved(const ImuEstimate& imu) {
  Lines names;
  for (int axis = 0; axis < 3; ++axis) {
    if (imu.position_unobserved[axis])
      names.push_back(std::string("position_") + kAxes[axis]);
  }
  for (int axis = 0; axis < 3; ++axis) {
    if (imu.orientation_unobserved[axis]) {
      names.push_back(std::string("orientation_") + kAxes[axis]);
    }
  }
  return names;
}

Lines Preamble(const Estimate& estimate) {
  Lines lines = {absl::StrCat(
      "Estimated by rigcal. State: ", std::string(Name(estimate.health.state)),
      ". Base IMU: ", estimate.imus[0].imu_id)};
  for (const Finding& finding : estimate.health.findings) {
    lines.push_back(
        absl::StrCat(std::string(Name(finding.code)), ": ", finding.message));
  }
  return lines;
}

// Fixed frames that all have one parent, with their poses in it.
struct Tree {
  std::string root;
  std::vector<ImuEstimate> children;
  // For remarks.
  const char* axes;
};

Tree TreeOnBase(const Estimate& estimate) {
  return {estimate.imus[0].imu_id,
          {estimate.imus.begin() + 1, estimate.imus.end()},
          kBaseAxes};
}

Tree TreeOf(const Estimate& estimate) {
  if (!HasVehicle(estimate)) return TreeOnBase(estimate);
  return {kVehicleFrame, InVehicle(estimate.imus), kVehicleAxes};
}

// How far a pose may be trusted.
Lines Remarks(const ImuEstimate& imu, const char* axes = kBaseAxes) {
  const Vec3 mm = 1000 * ToEigen(imu.position_stddev_m);
  const Vec3 deg = ToEigen(imu.orientation_stddev_rad) / kRadPerDeg;
  Lines lines = {absl::StrFormat(
      "%s: standard deviations %.3g %.3g %.3g mm, %.3g %.3g %.3g deg",
      imu.imu_id, mm.x(), mm.y(), mm.z(), deg.x(), deg.y(), deg.z())};
  if (const Lines unobserved = Unobserved(imu); !unobserved.empty()) {
    lines.push_back(absl::StrCat("UNOBSERVED, so not measured, in ", axes, ": ",
                                 absl::StrJoin(unobserved, ", ")));
  }
  return lines;
}

std::string HashComments(const Lines& lines, const char* margin = "") {
  std::string text;
  for (const std::string& line : lines)
    absl::StrAppend(&text, margin, "# ", Printable(line), "\n");
  return text;
}

// Kalibr has no vehicle, so this goes under the IMU's `rigcal` key.
std::string KalibrInVehicle(const ImuEstimate& placed) {
  const Quaternion& q = placed.orientation;
  return absl::StrCat(
      "    in_vehicle:\n",
      HashComments(Remarks(placed, kVehicleAxes), "      "),
      "      position_m: ", ListText(ToArray(placed.position_m)),
      "\n      orientation_xyzw: ", ListText(std::array{q.x, q.y, q.z, q.w}),
      "\n      position_stddev_m: ",
      ListText(ToArray(placed.position_stddev_m)),
      "\n      orientation_stddev_rad: ",
      ListText(ToArray(placed.orientation_stddev_rad)), "\n      unobserved: [",
      absl::StrJoin(Unobserved(placed), ", "), "]\n");
}

std::string KalibrImu(const ImuEstimate& imu, bool is_base) {
  std::string text = KeyLine(imu.imu_id);
  if (!is_base) text += HashComments(Remarks(imu), "  ");
  absl::StrAppend(
      &text, TransformLines(imu.position_m, imu.orientation),
      "  accelerometers:\n", MatrixLines(2, "M", imu.accelerometer_scale),
      "  gyroscopes:\n",
      "    # A, the sensitivity to acceleration, is not estimated.\n",
      MatrixLines(2, "A", {}),
      MatrixLines(2, "C_gyro_i", ToMatrix3(ToEigen(imu.gyro_misalignment))),
      MatrixLines(2, "M", imu.gyroscope_scale), "  model: scale-misalignment\n",
      NumberLine(1, "time_offset", imu.time_offset_s));
  if (imu.health.gyroscope_noise_density > 0) {
    absl::StrAppend(&text,
                    "  # The residuals' level, which includes vibration.\n",
                    NumberLine(1, "accelerometer_noise_density",
                               imu.health.accelerometer_noise_density),
                    NumberLine(1, "gyroscope_noise_density",
                               imu.health.gyroscope_noise_density));
  }
  if (imu.health.rate_hz > 0) {
    text +=
        NumberLine(1, "update_rate", std::round(imu.health.rate_hz * 10) / 10);
  }
  absl::StrAppend(
      &text, "  rigcal:\n    position_stddev_m: ",
      ListText(ToArray(imu.position_stddev_m)),
      "\n    orientation_stddev_rad: ",
      ListText(ToArray(imu.orientation_stddev_rad)), "\n",
      NumberLine(2, "time_offset_stddev_s", imu.time_offset_stddev_s),
      "    unobserved: [", absl::StrJoin(Unobserved(imu), ", "), "]\n");
  if (imu.in_vehicle) text += KalibrInVehicle(InVehicle(imu));
  return text;
}

std::string Kalibr(const Estimate& estimate) {
  std::string text = HashComments(Preamble(estimate));
  if (estimate.imus.size() == 1)
    text += "# A lone IMU's M and C_gyro_i are as given, and not measured.\n";
  for (const ImuEstimate& imu : estimate.imus)
    text += KalibrImu(imu, &imu == estimate.imus.data());
  if (HasVehicle(estimate)) text += "rigcal:\n  vehicle: car\n";
  return text;
}

std::string XmlAttribute(const std::string& text) {
  return absl::StrCat(
      "\"",
      absl::StrReplaceAll(
          Printable(text),
          {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}}),
      "\"");
}

std::string XmlComments(const Lines& lines) {
  std::string text;
  for (const std::string& line : lines) {
    std::string safe = Printable(line);
    // Two hyphens would end the comment.
    while (absl::StrReplaceAll({{"--", "- -"}}, &safe) > 0) {
    }
    absl::StrAppend(&text, "  <!-- ", safe, " -->\n");
  }
  return text;
}

// About fixed x, y and z. Roll comes from what yaw leaves, so that the three
// stay consistent at a pitch of 90°, where yaw is arbitrary.
Vec3 RollPitchYaw(const Quaternion& orientation) {
  const Mat3 r = ToEigen(orientation);
  constexpr double kUprightCosine = 1e-12;
  const double level = std::hypot(r(0, 0), r(1, 0));
  const double yaw = level < kUprightCosine ? 0 : std::atan2(r(1, 0), r(0, 0));
  const Mat3 rest = Exp(Vec3(0, 0, -yaw)) * r;
  return {std::atan2(-rest(1, 2), rest(1, 1)), std::atan2(-r(2, 0), level),
          yaw};
}

std::string Urdf(const Estimate& estimate, const std::string& rig_id) {
  const auto triple = [](const Vec3& v) {
    return absl::StrFormat("\"%.9f %.9f %.9f\"", v.x(), v.y(), v.z());
  };
  const Tree tree = TreeOf(estimate);
  std::string text =
      absl::StrCat("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<robot name=",
                   XmlAttribute(rig_id.empty() ? "rig" : rig_id), ">\n",
                   XmlComments(Preamble(estimate)),
                   "  <link name=", XmlAttribute(tree.root), "/>\n");
  for (const ImuEstimate& imu : tree.children) {
    absl::StrAppendFormat(
        &text,
        "\n%s  <link name=%s/>\n"
        "  <joint name=%s type=\"fixed\">\n"
        "    <parent link=%s/>\n"
        "    <child link=%s/>\n"
        "    <origin xyz=%s rpy=%s/>\n"
        "  </joint>\n",
        XmlComments(Remarks(imu, tree.axes)), XmlAttribute(imu.imu_id),
        XmlAttribute(tree.root + "_to_" + imu.imu_id), XmlAttribute(tree.root),
        XmlAttribute(imu.imu_id), triple(ToEigen(imu.position_m)),
        triple(RollPitchYaw(imu.orientation)));
  }
  return text + "</robot>\n";
}

std::string Ros2(const Estimate& estimate) {
  // Python reads an encoding from the first two lines, so no name stands there.
  std::string text = absl::StrCat(
      "from launch import LaunchDescription\n"
      "from launch_ros.actions import Node\n\n\n",
      HashComments(Preamble(estimate)),
      "def generate_launch_description():\n"
      "    return LaunchDescription([\n");
  const Tree tree = TreeOf(estimate);
  for (const ImuEstimate& imu : tree.children) {
    const Vector3& p = imu.position_m;
    const Quaternion& q = imu.orientation;
    absl::StrAppendFormat(&text, R"(%s        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            arguments=[
                "--x", "%.9f", "--y", "%.9f", "--z", "%.9f",
                "--qx", "%.9f", "--qy", "%.9f",
                "--qz", "%.9f", "--qw", "%.9f",
                "--frame-id", %s,
                "--child-frame-id", %s,
            ],
        ),
)",
                          HashComments(Remarks(imu, tree.axes), "        "),
                          p.x, p.y, p.z, q.x, q.y, q.z, q.w,
                          StringLiteral(tree.root), StringLiteral(imu.imu_id));
  }
  return text + "    ])\n";
}

// The numbers in names like "imu2", as an ArduPilot log gives them, or else the
// rig's order.
std::vector<int> ArduPilotNumbers(const Estimate& estimate,
                                  const WarningSink& warn) {
  std::vector<int> numbers;
  for (const ImuEstimate& imu : estimate.imus) {
    for (int n = 1; n <= kMostArduPilotImus; ++n) {
      if (absl::EqualsIgnoreCase(imu.imu_id, absl::StrCat("imu", n)))
        numbers.push_back(n);
    }
  }
  if (std::set(numbers.begin(), numbers.end()).size() == estimate.imus.size())
    return numbers;
  Warn(warn,
       "the IMUs are not named imu1 to imu5, so they are numbered in the rig's "
       "order; check that it is ArduPilot's");
  numbers.clear();
  while (numbers.size() < estimate.imus.size())
    numbers.push_back(numbers.size() + 1);
  return numbers;
}

// An IMU's position, in metres forward, right and down.
struct Place {
  Vec3 position_m;
  std::array<bool, 3> unobserved;
  Lines remarks;
};

Vec3 ForwardRightDown(const Vec3& in_vehicle) {
  return {in_vehicle.x(), -in_vehicle.y(), -in_vehicle.z()};
}

Place FromAxle(const ImuEstimate& imu) {
  const ImuEstimate placed = InVehicle(imu);
  return {ForwardRightDown(ToEigen(placed.position_m)),
          placed.position_unobserved, Remarks(placed, kVehicleAxes)};
}

Place FromBase(const Estimate& estimate, size_t index, const Vec3& base_m) {
  const ImuEstimate& imu = estimate.imus[index];
  Place place = {base_m + ToEigen(imu.position_m), imu.position_unobserved,
                 index == 0 ? Lines{imu.imu_id + ": as given"} : Remarks(imu)};
  if (index == 0 || !HasVehicle(estimate)) return place;
  const ImuEstimate base = InVehicle(estimate.imus[0]);
  const Mat3 vehicle_from_base = ToEigen(base.orientation);
  place.position_m =
      base_m + ForwardRightDown(vehicle_from_base * ToEigen(imu.position_m));
  place.unobserved = {};
  for (int axis = 0; axis < 3; ++axis) {
    for (int other = 0; other < 3; ++other) {
      place.unobserved[axis] |=
          (other != axis && base.orientation_unobserved[other]) ||
          (imu.position_unobserved[other] &&
           std::abs(vehicle_from_base(axis, other)) > kBlindShare);
    }
  }
  return place;
}

const char* ArduPilotOrigin(const Estimate& estimate,
                            const ExportOptions& options) {
  if (!HasVehicle(estimate))
    return "# The base's axes are taken to point forward, right and down.\n";
  return options.base_position_m
             ? "# The base's axes are turned as estimated in the vehicle.\n"
             : "# The origin is the centre of the unsteered axle.\n";
}

absl::StatusOr<std::string> ArduPilot(const Estimate& estimate,
                                      const ExportOptions& options) {
  const std::optional<Vector3>& base_m = options.base_position_m;
  if (base_m ? !ToEigen(*base_m).allFinite() : !HasVehicle(estimate)) {
    return BadOption(
        "ArduPilot measures from the vehicle's origin, which IMUs cannot "
        "find; give the base IMU's place as --base-position X,Y,Z, in metres "
        "forward, right and down");
  }
  if (estimate.imus.size() > kMostArduPilotImus) {
    return BadInput("the rig has ", estimate.imus.size(),
                    " IMUs, and ArduPilot at most ", kMostArduPilotImus);
  }
  const std::vector<int> numbers = ArduPilotNumbers(estimate, options.warn);
  std::string text =
      HashComments(Preamble(estimate)) + ArduPilotOrigin(estimate, options);
  for (size_t i = 0; i < numbers.size(); ++i) {
    const Place place = base_m ? FromBase(estimate, i, ToEigen(*base_m))
                               : FromAxle(estimate.imus[i]);
    text += HashComments(place.remarks);
    const std::string prefix = numbers[i] <= 3
                                   ? absl::StrCat("INS_POS", numbers[i])
                                   : absl::StrCat("INS", numbers[i], "_POS");
    for (int axis = 0; axis < 3; ++axis) {
      // As a comment, it leaves the vehicle's own value in place.
      absl::StrAppendFormat(&text, "%s%s_%c,%.4f\n",
                            place.unobserved[axis] ? "# UNOBSERVED " : "",
                            prefix, "XYZ"[axis], place.position_m[axis]);
    }
  }
  return text;
}

// A saved estimate may have been edited.
bool IsSound(const ImuEstimate& imu) {
  const auto is_unit = [](const Quaternion& q) {
    return std::abs(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w - 1) < 0.02;
  };
  return is_unit(imu.orientation) && is_unit(imu.gyro_misalignment) &&
         std::isfinite(ToEigen(imu.position_m).norm() +
                       ToEigen(imu.position_stddev_m).norm() +
                       ToEigen(imu.orientation_stddev_rad).norm() +
                       ToEigen(imu.accelerometer_scale).norm() +
                       ToEigen(imu.gyroscope_scale).norm() + imu.time_offset_s +
                       imu.time_offset_stddev_s + imu.health.rate_hz +
                       imu.health.accelerometer_noise_density +
                       imu.health.gyroscope_noise_density);
}

absl::Status Review(const Estimate& estimate, const WarningSink& warn) {
  const CalibrationState state = estimate.health.state;
  if ((estimate.imus.size() < 2 && !HasVehicle(estimate)) ||
      state == CalibrationState::kInitializing) {
    return BadInput(
        "there is nothing to export: the rig is still INITIALIZING, and "
        "needs more samples with motion");
  }
  if (state != CalibrationState::kCalibrated) {
    Warn(warn, "the estimate is ", std::string(Name(state)),
         ", not CALIBRATED");
  }
  for (const ImuEstimate& imu : estimate.imus) {
    if (!IsSound(imu) || !IsSound(InVehicle(imu))) {
      return BadInput(Quoted(imu.imu_id),
                      " has a number that is not finite, or a "
                      "quaternion whose length is not 1");
    }
    if (const Lines unobserved = Unobserved(imu); !unobserved.empty()) {
      Warn(warn, imu.imu_id, ": not measured, and marked UNOBSERVED: ",
           absl::StrJoin(unobserved, ", "));
    }
    if (const Lines unobserved = Unobserved(InVehicle(imu));
        imu.in_vehicle && !unobserved.empty()) {
      Warn(warn, imu.imu_id,
           ": not measured in the vehicle, and marked UNOBSERVED: ",
           absl::StrJoin(unobserved, ", "));
    }
  }
  return absl::OkStatus();
}

absl::Status CheckFrameNames(const Estimate& estimate) {
  if (!HasVehicle(estimate) || std::ranges::count(estimate.imus, kVehicleFrame,
                                                  &ImuEstimate::imu_id) == 0) {
    return absl::OkStatus();
  }
  return BadInput("an IMU is called ", kVehicleFrame,
                  ", which is the vehicle's frame; name it with NAME=FILE");
}

}  // namespace

absl::StatusOr<std::string> Export(const Estimate& estimate,
                                   const ExportOptions& options) {
  RIGCAL_FORMATS_TRY(Review(estimate, options.warn));
  switch (options.format) {
    case ExportFormat::kKalibr:
      return Kalibr(estimate);
    case ExportFormat::kUrdf:
      RIGCAL_FORMATS_TRY(CheckFrameNames(estimate));
      return Urdf(estimate, options.rig_id);
    case ExportFormat::kRos2:
      RIGCAL_FORMATS_TRY(CheckFrameNames(estimate));
      return Ros2(estimate);
    case ExportFormat::kArduPilot:
      break;
  }
  return ArduPilot(estimate, options);
}

}  // namespace rigcal::formats
