#include "rigcal/tests/fuzz/targets.h"

#include <cmath>
#include <cstdio>
#include <cstdlib>

#include "rigcal/client/formats/recording.h"
#include "rigcal/client/formats/rig_file.h"
#include "rigcal/client/formats/text/strings.h"
#include "rigcal/client/formats/trajectory_file.h"
#include "rigcal/tests/formats/builders.h"

namespace rigcal::formats {
namespace {

constexpr char kRigSeed[] = R"(%YAML:1.0
a: &shared
  accelerometer_noise_density: 2.0e-3
  update_rate: 100
  model: calibrated
  rostopic: /a
b:
  <<: *shared
  T_i_b:
  - [0, -1, 0, 0.1]
  - [1, 0, 0, 0.2]
  - [0, 0, 1, 0.3]
  - [0, 0, 0, 1]
  time_offset: 0.002
  gyroscopes: {M: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}
rigcal:
  vehicle: car
  estimate_gyro_misalignment: false
  tolerances: {position_m: 0.001}
)";

void Require(bool promise, const char* text) {
  if (promise) return;
  std::fprintf(stderr, "broken promise: %s\n", text);
  std::abort();
}

void CheckMessage(const std::string& message) {
  Require(Printable(message) == message, "messages are safe for a terminal");
}

bool Accepted(const absl::Status& status) {
  CheckMessage({status.message().data(), status.message().size()});
  return status.ok();
}

std::string Save(const std::string& name, const std::string& bytes) {
  static const ScratchFolder folder;
  return folder.Write(name, bytes);
}

bool ReadToEnd(std::vector<std::string> inputs, std::string odometry = "") {
  InputOptions options;
  options.odometry = std::move(odometry);
  options.inputs = std::move(inputs);
  options.warn = CheckMessage;
  auto recording = Recording::OpenAny(options);
  if (!Accepted(recording.status())) return false;
  Accepted(recording->CheckUsable());
  for (Slice slice;;) {
    const double before_s = slice.elapsed_s;
    const auto more = recording->Read(slice);
    if (!Accepted(more.status()) || !*more) return more.ok();
    Require(slice.elapsed_s >= before_s, "elapsed time never goes back");
    Require(slice.samples.size() == recording->imus().size(),
            "a list for each IMU");
    for (const SpeedSample& speed : slice.speeds)
      Require(std::isfinite(speed.speed_m_s), "speeds are finite");
  }
}

bool ReadFile(const std::string& bytes) {
  return ReadToEnd({Save("a", bytes)});
}

// Beside a sound file, so that its stamps also try the merging.
bool ReadCsv(const std::string& bytes) {
  static const std::string sound = Save("sound", Csv(Sway(0, 0.1)));
  return ReadToEnd({Save("a", bytes), sound});
}

bool ReadSpeeds(const std::string& bytes) {
  static const std::string imu = Save("imu", Csv(Sway(1, 1.1)));
  return ReadToEnd({imu}, Save("speed", bytes));
}

// The first bytes keep the input with the parser that it is meant for.
FuzzTarget Container(const char* name, std::vector<std::string> seeds,
                     size_t magic_bytes) {
  const std::string magic = seeds[0].substr(0, magic_bytes);
  return {name, std::move(seeds), [magic](std::string bytes) {
            return ReadFile(bytes.replace(0, magic.size(), magic));
          }};
}

bool ReadRig(const std::string& bytes) {
  std::vector<ImuSource> imus(2);
  imus[0].name = "a";
  imus[1].name = "b";
  const auto config =
      LoadRigConfig({Save("rig.yaml", bytes)}, imus, CheckMessage);
  if (!Accepted(config.status())) return false;
  Require(LoadRigConfig({Save("rig.yaml", RigFileText(*config))}, imus).ok(),
          "a rig file that was written loads");
  return true;
}

bool ReadPoses(const std::string& bytes) {
  const auto poses = ReadTrajectory(Save("poses.txt", bytes), CheckMessage);
  if (!Accepted(poses.status())) return false;
  for (size_t i = 1; i < poses->size(); ++i) {
    Require((*poses)[i].time_s > (*poses)[i - 1].time_s, "times increase");
    Require(std::abs((*poses)[i].orientation.w) <= 1 + 1e-9,
            "quaternions are unit");
  }
  return true;
}

std::vector<std::string> CsvSeeds(const std::vector<Samples>& imus) {
  std::string wide = "\xFF\xFE";
  for (const char c : Csv(imus[0])) wide += {c, '\0'};
  const std::string european =
      "Lauf 3\r\nZeit;Acc X;Acc Y;Acc Z;Gyro X;Gyro Y;Gyro Z\r\n"
      "ms;g;g;g;\xB0/s;\xB0/s;\xB0/s\r\n"
      "1.000,5;0,1;0,2;1,0;1,5;2,5;\"3,5\"\r\n"
      "1.010,5;0,1;0,2;1,0;1,5;2,5;3,5\r\n";
  const std::string dated =
      "# time gx gy gz ax ay az\n"
      "2024-01-31 12:00:00.01+01:00 1 2 3 4 5 6e-1\n"
      "2024-01-31T12:00:00.02+01:00 1 2 nan 4 5 6\n";
  const std::string xsens =
      "SampleTimeFine,Euler_X,Euler_Y,Euler_Z,Acc_X,Acc_Y,Acc_Z,"
      "Gyr_X [dps],Gyr_Y,Gyr_Z,\n"
      "4294960000,1,2,3,0,0,0,0,0,0, \n1037,1,2,3,0,0,9.8,1,2,3, \n"
      "9370,1,2,3,0,0,9.8,1,2,3, \n17703,1,2,3,0,0,9.8,1,2,3, \n";
  return {Csv(imus[0]), Csv(Interleave(imus)), wide, european, dated, xsens};
}

std::vector<std::string> SpeedCsvSeeds() {
  return {
      "time [s],speed [m/s]\n1.00,2.5\n1.02,nan\n1.04,\n1.06,-3e0\n",
      ("Fahrt 3\r\nZeit;Gang;Speed\r\nms;;km/h\r\n"
       "1.000,5;1;0,1\r\n1.050,5;2;\"10,5\"\r\n"),
      "# time speed_mph\n1970-01-01 00:00:01.01 1\n1970-01-01T00:00:01.05Z 2\n",
      "stamp.sec,stamp.nanosec,twist.linear.x\n1,0,2\n1,50000000,3\n",
      "1.0\t2\n1.1\t3\n9.0\t4\n9.1\t4\n1.0\t5\n"};
}

std::vector<std::string> SpeedBagSeeds() {
  std::vector<std::string> seeds;
  for (const char* type : {"nav_msgs/Odometry", "geometry_msgs/TwistStamped"}) {
    const std::vector<BagMessage> messages = {
        SpeedMessage("/odom", type, {1000000000, 2}),
        SpeedMessage("/odom", type, {1050000000, 3})};
    seeds.insert(seeds.end(), {Ros1Bag(messages, "none"),
                               Mcap(messages, "unchunked"), Db3(messages)});
  }
  return seeds;
}

}  // namespace

std::vector<FuzzTarget> FuzzTargets() {
  const std::vector<Samples> imus = {Sway(1, 1.04), Sway(1, 1.04)};
  const std::vector<BagMessage> messages = Interleave(imus);
  return {
      {"csv", CsvSeeds(imus), ReadCsv},
      Container("ros1_bag",
                {Ros1Bag(messages, "none"), Ros1Bag(messages, "lz4"),
                 Ros1Bag(messages, "bz2")},
                13),
      Container("mcap",
                {Mcap(messages, "unchunked"), Mcap(messages, "", "ros1"),
                 Mcap(messages, "zstd"), Mcap(messages, "lz4")},
                8),
      Container("ros2_db3", {Db3(messages), Db3(messages, true)}, 16),
      Container("dataflash",
                {DataFlash(imus, DataFlashLayout::kTypePerImu),
                 DataFlash(imus, DataFlashLayout::kInstanceField),
                 DataFlash(imus, DataFlashLayout::kRawSensors)},
                2),
      Container(
          "ulog",
          {Ulog(imus, UlogLayout::kSensors),
           Ulog(imus, UlogLayout::kIntegrated), Ulog(imus, UlogLayout::kFifo)},
          7),
      {"speed_csv", SpeedCsvSeeds(), ReadSpeeds},
      {"speed_bag", SpeedBagSeeds(), ReadSpeeds},
      {"rig_file",
       {kRigSeed, "gyroscope_noise_density: 1e-4\nposition_m: [1, 2, 3]\n"},
       ReadRig},
      {"trajectory",
       {"# t x y z qx qy qz qw\n1.5 0 0 1 0 0 0 1\n1.6 0,1 0 1 0.6 0 0 0.8\n"},
       ReadPoses}};
}

}  // namespace rigcal::formats
