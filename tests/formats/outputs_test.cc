// Rig files, trajectories, exports and inspection, and the public recordings.
#include <cmath>
#include <cstdlib>
#include <numbers>

#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/export.h"
#include "rigcal/client/formats/inspect.h"
#include "rigcal/client/formats/rig_file.h"
#include "rigcal/client/formats/trajectory_file.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/tests/formats/reading.h"
#include "rigcal/tests/support/shared_data.h"

namespace rigcal::formats {
namespace {

constexpr double kDegrees = 180 / std::numbers::pi;
constexpr char kAwkwardName[] = "r&d <\"1\"> --> é: #\\";

std::vector<ImuSource> Named(const std::vector<std::string>& names) {
  std::vector<ImuSource> imus(names.size());
  for (size_t i = 0; i < names.size(); ++i) imus[i].name = names[i];
  return imus;
}

absl::StatusOr<RigConfig> Load(const std::string& text,
                               const std::vector<ImuSource>& imus,
                               const WarningSink& warn = {}) {
  const ScratchFolder folder;
  return LoadRigConfig({folder.Write("rig.yaml", text)}, imus, warn);
}

double Distance(const std::optional<Vector3>& a,
                const std::optional<Vector3>& b) {
  return a && b ? std::hypot(a->x - b->x, a->y - b->y, a->z - b->z) : INFINITY;
}

double AngleDeg(const std::optional<Quaternion>& a,
                const std::optional<Quaternion>& b) {
  if (!a || !b) return INFINITY;
  const double dot = a->x * b->x + a->y * b->y + a->z * b->z + a->w * b->w;
  return 2 * kDegrees * std::acos(std::min(1.0, std::abs(dot)));
}

// imu1 sits at (1, 2, 3) in imu0's frame, turned by 90° about z.
constexpr char kKalibr[] = R"(%YAML:1.0
imu0:
  T_i_b: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  rostopic: /imu1
  model: calibrated
  gyroscope_noise_density: 4e-06
imu1:
  T_i_b: [[0, 1, 0, -2], [-1, 0, 0, 1], [0, 0, 1, -3], [0, 0, 0, 1]]
  rostopic: /imu2
  time_offset: 0.25
  gyroscopes: {M: [[0.9, 0, 0], [0.1, 1, 0], [0, 0, 1]]}
absent: {update_rate: soon}
)";

TEST(RigFile, NominalValuesAreReferredToTheBase) {
  const double half = std::sqrt(0.5);
  const RigConfig forward = *Load(kKalibr, Named({"imu0", "imu1"}));
  EXPECT_LT(Distance(forward.imus[1].position_m, Vector3{1, 2, 3}), 1e-12);
  EXPECT_LT(AngleDeg(forward.imus[1].orientation, Quaternion{0, 0, half, half}),
            1e-5);
  EXPECT_EQ(forward.imus[1].time_offset_s, 0.25);
  EXPECT_EQ(forward.imus[0].gyroscope_noise_density, 4e-6);
  EXPECT_EQ(forward.imus[0].accelerometer_scale, kIdentityMatrix3);
  EXPECT_EQ(forward.imus[1].accelerometer_scale, std::nullopt);
  EXPECT_EQ(forward.imus[1].gyroscope_scale,
            (Matrix3{0.9, 0, 0, 0.1, 1, 0, 0, 0, 1}));

  const RigConfig backward = *Load(kKalibr, Named({"imu1", "imu0"}));
  EXPECT_EQ(backward.imus[0].position_m, std::nullopt);
  EXPECT_LT(Distance(backward.imus[1].position_m, Vector3{-2, 1, -3}), 1e-12);
  EXPECT_LT(
      AngleDeg(backward.imus[1].orientation, Quaternion{0, 0, -half, half}),
      1e-5);

  EXPECT_EQ(Load(kKalibr, Named({"other", "imu0"}))->imus[1].position_m,
            std::nullopt);
}

TEST(RigFile, ABagsTopicsOutrankNames) {
  std::vector<ImuSource> imus = Named({"imu1", "imu2"});
  imus[0].topic = "/imu1";
  imus[1].topic = "/imu2";
  EXPECT_EQ(Load(kKalibr, imus)->imus[1].time_offset_s, 0.25);
}

TEST(RigFile, AFlatFileDescribesItsImuOrAll) {
  const std::string flat = "rostopic: /b\naccelerometer_noise_density: 0,002\n";
  const RigConfig one = *Load(flat, Named({"a", "b"}));
  EXPECT_EQ(one.imus[0].accelerometer_noise_density, std::nullopt);
  EXPECT_EQ(one.imus[1].accelerometer_noise_density, 0.002);
  EXPECT_EQ(Load(flat, Named({"c", "d"}))->imus[0].accelerometer_noise_density,
            0.002);
}

TEST(RigFile, MistakesAreNamedWithTheirLineAndRemedy) {
  const std::pair<const char*, const char*> cases[] = {
      {"a:\n  gyroscope_noise_densty: 1\n",
       ":2: unknown key \"gyroscope_noise_densty\"; did you mean "
       "\"gyroscope_noise_density\"?"},
      {"rigcl:\n  tolerances: {position_m: 1}\n", "did you mean \"rigcal\"?"},
      {"rigcal:\n  tolerances: {position_mm: 1}\n",
       "did you mean \"position_m\"?"},
      {"tolerances: {position_m: 1}\n", "belongs under"},
      {"a:\nupdate_rate: 100\n", ":2: this key stands beside \"a\""},
      {"a:\n  update_rate: 100 Hz\n", ":2: update_rate is \"100 Hz\""},
      {"a:\n  update_rate: -1\n", "update_rate_hz is -1"},
      {"a:\n  update_rate: 1\n  update_rate: 2\n",
       ":3: \"update_rate\" is given twice"},
      {"a:\n\tupdate_rate: 1\n", ":2: the line is indented with a tab"},
      {"a:\n  T_i_b: [[2,0,0,0],[0,1,0,0],[0,0,1,0],[0,0,0,1]]\n",
       "not a rotation"},
      {"a:\n  T_i_b: [[1,0,0,0,5],[0,1,0,0],[0,0,1,0],[0,0,0,1]]\n",
       "4 rows of 4"},
      {"a: &a\n  <<: *a\n", "too many keys"},
      {"a: [1\n", "not valid YAML"}};
  for (const auto& [text, message] : cases) {
    EXPECT_HAS(std::string(Load(text, Named({"a", "b"})).status().message()),
               message);
  }
  std::string warning;
  EXPECT_TRUE(Load("A: {}\n", Named({"a", "b"}), [&](const std::string& text) {
                warning = text;
              }).ok());
  EXPECT_HAS(warning, "no input is called \"A\"");
}

TEST(RigFile, WhatIsWrittenLoadsBack) {
  RigConfig config;
  config.imus.resize(3);
  config.imus[0].id = "no";
  config.imus[0].accelerometer_scale = config.imus[0].gyroscope_scale =
      kIdentityMatrix3;
  config.imus[1].id = kAwkwardName;
  config.imus[1].position_m = Vector3{0.1, 0.2, 0.3};
  config.imus[1].gyroscope_random_walk = 4e-6;
  config.imus[1].gyroscope_range_rad_s = 35;
  config.imus[2].id = "7";
  config.estimate_gyro_misalignment = false;
  config.tolerances.time_offset_s = 1e-4;
  config.drift_thresholds.position_per_m = 0.5;
  EXPECT_TRUE(*Load(RigFileText(config), Named({"no", kAwkwardName, "7"})) ==
              config);
}

TEST(Trajectory, IsReadInTheOrderOfItsHeaderWithExactTimes) {
  const ScratchFolder folder;
  const auto poses = ReadTrajectory(
      folder.Write("a",
                   "time;qw;qx;qy;qz;x;y;z\n1520530308,18968;1;0;0;0;1;2;"
                   "3\n1520530308,19801;0,6;0,8;0;0;4;5;6,5\n"));
  ASSERT_TRUE(poses.ok()) << poses.status();
  EXPECT_NEAR((*poses)[1].time_s, 0.00833, 1e-15);
  EXPECT_EQ((*poses)[1].position_m, (Vector3{4, 5, 6.5}));
  EXPECT_DOUBLE_EQ((*poses)[1].orientation.x, 0.8);
  EXPECT_HAS(
      std::string(ReadTrajectory(
                      folder.Write("a", "0 0 0 0 0 0 0 1\n1 0 0 0 1 2 3 4\n"))
                      .status()
                      .message()),
      "a:2: the quaternion");
}

// The second IMU is pitched by exactly 90°, and the third's height is
// unobserved.
Estimate SampleEstimate() {
  Estimate estimate;
  estimate.health.state = CalibrationState::kConverging;
  estimate.imus.resize(3);
  estimate.imus[0].imu_id = "imu2";
  estimate.imus[1].imu_id = kAwkwardName;
  estimate.imus[1].position_m = {0.25, -0.5, 4e-6};
  estimate.imus[1].orientation = {0.5, 0.5, -0.5, 0.5};
  estimate.imus[1].time_offset_s = 4e-6;
  estimate.imus[2].imu_id = "on";
  estimate.imus[2].orientation = {0.1, 0.7, 0.5, 0.5};
  estimate.imus[2].position_unobserved[2] = true;
  return estimate;
}

std::string Exported(const Estimate& estimate, ExportFormat format) {
  ExportOptions options;
  options.format = format;
  options.base_position_m = Vector3{1, 2, 3};
  return Export(estimate, options).value_or("");
}

// The script finds the text's path in `path`, and the awkward name in `name`.
bool PassesInPython(const std::string& text, const std::string& script) {
  const ScratchFolder folder;
  const std::string start =
      "import sys\npath = sys.argv[1]\nname = open(sys.argv[2], "
      "encoding='utf-8').read()\n";
  const std::string command = std::string(RIGCAL_PYTHON " ") +
                              folder.Write("check.py", start + script) + " " +
                              folder.Write("text", text) + " " +
                              folder.Write("name", kAwkwardName);
  return std::system(command.c_str()) == 0;
}

TEST(Export, KalibrLoadsBackAndInPyYaml) {
  const Estimate estimate = SampleEstimate();
  const std::string text = Exported(estimate, ExportFormat::kKalibr);
  const auto config =
      Load(text, Named({"imu2", kAwkwardName, "on"}),
           [](const std::string& warning) { ADD_FAILURE() << warning; });
  ASSERT_TRUE(config.ok()) << config.status();
  for (const int i : {1, 2}) {
    EXPECT_LT(Distance(config->imus[i].position_m, estimate.imus[i].position_m),
              1e-12);
    EXPECT_LT(
        AngleDeg(config->imus[i].orientation, estimate.imus[i].orientation),
        1e-5);
  }
  EXPECT_TRUE(PassesInPython(text, R"(
import yaml
rig = yaml.safe_load(open(path, encoding='utf-8'))
assert list(rig) == ['imu2', name, 'on']
assert rig[name]['time_offset'] == 4e-6
assert all(type(x) is float for imu in rig.values() for row in imu['T_i_b'] for x in row)
assert rig['on']['rigcal']['unobserved'] == ['position_z']
)"));
}

TEST(Export, UrdfPassesCheckUrdfAndKeepsTheRotations) {
  const std::string text = Exported(SampleEstimate(), ExportFormat::kUrdf);
  EXPECT_HAS(text, "UNOBSERVED");
  EXPECT_TRUE(PassesInPython(text, R"(
import subprocess, xml.etree.ElementTree as xml
from math import sin, cos
subprocess.run(['check_urdf', path], check=True)
joints = xml.parse(path).findall('joint')
assert joints[0].find('child').get('link') == name
assert [float(x) for x in joints[0].find('origin').get('xyz').split()] == [0.25, -0.5, 4e-6]
for joint, truth in zip(joints, [(0.5, 0.5, -0.5, 0.5), (0.1, 0.7, 0.5, 0.5)], strict=True):
    r, p, y = [float(x) / 2 for x in joint.find('origin').get('rpy').split()]
    q = (sin(r) * cos(p) * cos(y) - cos(r) * sin(p) * sin(y),
         cos(r) * sin(p) * cos(y) + sin(r) * cos(p) * sin(y),
         cos(r) * cos(p) * sin(y) - sin(r) * sin(p) * cos(y),
         cos(r) * cos(p) * cos(y) + sin(r) * sin(p) * sin(y))
    assert abs(abs(sum(a * b for a, b in zip(q, truth))) - 1) < 1e-12, q
)"));
}

TEST(Export, Ros2IsALaunchFileWithATransformForEachImu) {
  const std::string text = Exported(SampleEstimate(), ExportFormat::kRos2);
  EXPECT_HAS(text, "UNOBSERVED");
  EXPECT_TRUE(PassesInPython(text, R"(
import runpy, types
sys.modules['launch'] = types.SimpleNamespace(LaunchDescription=list)
sys.modules['launch_ros.actions'] = types.SimpleNamespace(Node=dict)
first, second = runpy.run_path(path)['generate_launch_description']()
flags = dict(zip(first['arguments'][::2], first['arguments'][1::2]))
assert (flags['--frame-id'], flags['--child-frame-id']) == ('imu2', name)
assert (float(flags['--y']), float(flags['--qz'])) == (-0.5, -0.5)
)"));
}

TEST(Export, ArduPilotNeedsTheBasesPlaceAndSetsNothingUnobserved) {
  Estimate estimate = SampleEstimate();
  estimate.imus[1].imu_id = "imu1";
  estimate.imus[2].imu_id = "imu4";
  const std::string text = Exported(estimate, ExportFormat::kArduPilot);
  EXPECT_HAS(text, "\nINS_POS2_X,1.0000\n");
  EXPECT_HAS(text, "\nINS_POS1_Y,1.5000\n");
  EXPECT_HAS(text, "\n# UNOBSERVED INS4_POS_Z,");
  ExportOptions options;
  options.format = ExportFormat::kArduPilot;
  EXPECT_HAS(std::string(Export(estimate, options).status().message()),
             "--base-position");
  estimate.health.state = CalibrationState::kInitializing;
  EXPECT_EQ(Exported(estimate, ExportFormat::kKalibr), "");
}

TEST(Inspect, CountsWhatIsThereAndSaysWhyOneImuWillNotDo) {
  Samples samples = Sway(0, 10);
  samples.erase(samples.begin() + 300, samples.begin() + 349);
  samples[7].gyro_rad_s.x = NAN;
  const ScratchFolder folder;
  const auto inspection =
      Inspect(Inputs({kAwkwardName + ("=" + folder.Write("a", Csv(samples)))}));
  ASSERT_TRUE(inspection.ok()) << inspection.status();
  EXPECT_HAS(InspectionText(*inspection), "only one IMU");
  EXPECT_TRUE(PassesInPython(InspectionJson(*inspection), R"(
import json
report = json.load(open(path, encoding='utf-8'))
imu, = report['imus']
assert (imu['imu_id'], imu['samples'], imu['gaps'], imu['non_finite']) == (name, '951', '1', '1')
assert abs(imu['longest_gap_s'] - 0.5) + abs(imu['rate_hz'] - 100) < 1e-6
assert abs(imu['mean_accel_m_s2'] - 9.8) < 0.01 and report['will_calibrate'] is False
)"));
}

TEST(PublicData, EveryFormatIsReadWholeOrRefusedForItsTrueReason) {
  RIGCAL_SKIP_WITHOUT_DATA();
  const struct {
    const char* file;
    std::vector<size_t> counts;
    std::string refusal;
  } cases[] = {{"walk_three_imus_lz4.bag", {4152, 4100, 4106}, ""},
               {"walk_three_imus_zstd.mcap", {4152, 4100, 4106}, ""},
               {"ardupilot_three_imus.bin", {11916, 11916, 11916}, ""},
               {"ros1_one_imu_bz2.bag", {3061}, "only one IMU"},
               {"ros2_one_imu.db3", {1565}, "only one IMU"},
               // 600 lines, less the header and the row of zeros.
               {"xsens_dot_export.csv", {598}, "only one IMU"},
               {"px4_three_imus_1hz.ulg", {6, 6, 6}, "at 1 Hz, too slowly"}};
  for (const auto& [file, counts, refusal] : cases) {
    SCOPED_TRACE(file);
    const InputOptions options =
        Inputs({DataPath(std::string("formats/") + file)});
    std::vector<size_t> read;
    for (const Samples& samples : ReadAll(options).samples)
      read.push_back(samples.size());
    EXPECT_EQ(read, counts);
    const absl::Status status = Recording::Open(options).status();
    EXPECT_EQ(status.ok(), refusal.empty());
    EXPECT_HAS(std::string(status.message()), refusal);
  }
  const Reading flight =
      ReadAll(Inputs({DataPath("quadrotor/flight9/IMU_1.csv")}));
  EXPECT_HAS(flight.warnings, "read in deg/s");
  EXPECT_EQ(flight.samples[0][1].stamp_ns, 8333000);
  EXPECT_NEAR(flight.samples[0][0].gyro_rad_s.x * kDegrees, -8.279161453, 1e-9);
}

Estimate CalibrateWalk(const std::vector<std::string>& inputs) {
  Recording recording = *Recording::Open(Inputs(inputs));
  Calibrator calibrator = *Calibrator::Create(
      *LoadRigConfig({DataPath("magpie2/rig.yaml")}, recording.imus()));
  for (Slice slice; *recording.Read(slice); calibrator.Process()) {
    for (size_t i = 0; i < slice.samples.size(); ++i) {
      EXPECT_TRUE(calibrator.AddSamples(i, slice.samples[i]).ok());
    }
  }
  calibrator.Flush();
  return calibrator.estimate();
}

// Readings have the 15 digits that a spreadsheet keeps.
std::string AsEuropeanSpreadsheet(const Samples& samples) {
  std::string text =
      "Messung vom 10. Juli\r\n\r\nZeit [ns];ax [m/s\xB2];ay [m/s\xB2];az "
      "[m/s\xB2];"
      "gx [\xB0/s];gy [\xB0/s];gz [\xB0/s]\r\n";
  for (const auto& [ns, w, f] : samples) {
    text += absl::StrReplaceAll(
        absl::StrFormat("%d;%.15g;%.15g;%.15g;%.15g;%.15g;%.15g\r\n", ns, f.x,
                        f.y, f.z, w.x * kDegrees, w.y * kDegrees,
                        w.z * kDegrees),
        {{".", ","}});
  }
  return text;
}

TEST(PublicData, TheWalkGivesOneEstimateInEveryFormat) {
  RIGCAL_SKIP_WITHOUT_DATA();
  const ScratchFolder folder;
  std::vector<std::string> plain;
  std::vector<std::string> european;
  for (const std::string name : {"imu1.csv", "imu2.csv", "imu3.csv"}) {
    plain.push_back(DataPath("magpie2/walk/" + name));
    european.push_back(folder.Write(
        name,
        AsEuropeanSpreadsheet(ReadAll(Inputs({plain.back()})).samples[0])));
  }
  const Estimate expected = CalibrateWalk(plain);
  ASSERT_NE(expected.health.state, CalibrationState::kInitializing);
  for (const auto& inputs : {european,
                             {DataPath("formats/walk_three_imus_lz4.bag")},
                             {DataPath("formats/walk_three_imus_zstd.mcap")}}) {
    const Estimate estimate = CalibrateWalk(inputs);
    for (const int i : {1, 2}) {
      const double distance =
          Distance(estimate.imus[i].position_m, expected.imus[i].position_m);
      std::printf("%s, imu%d: %g m\n", inputs[0].c_str(), i + 1, distance);
      EXPECT_LT(distance, 1e-6);
    }
  }
}

TEST(PublicData, TheWalksExportMatchesKalibrsResult) {
  RIGCAL_SKIP_WITHOUT_DATA();
  const std::vector<ImuSource> imus =
      Named({"imu1", "imu2", "imu3", "imu4", "imu5"});
  const auto ours = Load(Exported(CalibrateWalk({DataPath("magpie2/walk")}),
                                  ExportFormat::kKalibr),
                         imus);
  const auto theirs =
      LoadRigConfig({DataPath("magpie2/kalibr_result.yaml")}, imus);
  ASSERT_TRUE(ours.ok() && theirs.ok());
  // As in reference.json.
  EXPECT_LT(Distance(theirs->imus[4].position_m,
                     Vector3{0.001854, 0.005613, -0.309011}),
            2e-6);
  for (size_t i = 1; i < imus.size(); ++i) {
    const double distance =
        Distance(ours->imus[i].position_m, theirs->imus[i].position_m);
    const double angle_deg =
        AngleDeg(ours->imus[i].orientation, theirs->imus[i].orientation);
    std::printf("imu%zu: %.2f mm, %.3f deg\n", i + 1, distance * 1000,
                angle_deg);
    EXPECT_LT(distance, 0.004);
    EXPECT_LT(angle_deg, 0.3);
  }
}

TEST(PublicData, InspectSaysThatTheWalkWillCalibrateButNotItsFirstSecond) {
  RIGCAL_SKIP_WITHOUT_DATA();
  InputOptions options =
      Inputs({DataPath("formats/walk_three_imus_zstd.mcap")});
  const Inspection whole = *Inspect(options, {DataPath("magpie2/rig.yaml")});
  EXPECT_TRUE(whole.will_calibrate) << InspectionText(whole);
  options.end_s = 1;
  EXPECT_FALSE(Inspect(options)->will_calibrate);
}

}  // namespace
}  // namespace rigcal::formats
