// A vehicle's speed from files, and the vehicle in the rig file.
#include <cmath>

#include "absl/strings/str_cat.h"
#include "rigcal/client/formats/rig_file.h"
#include "rigcal/tests/formats/reading.h"

namespace rigcal::formats {
namespace {

using Speeds = std::vector<SpeedSample>;

constexpr char kOdometry[] = "nav_msgs/Odometry";
constexpr char kTwist[] = "geometry_msgs/TwistStamped";

struct Drive {
  std::string error;
  std::string warnings;
  Speeds speeds;
  // The most by which a speed's stamp was off that of its slice's last sample.
  double worst_lag_s = 0;
};

Drive Read(const std::string& speeds, InputOptions options = {},
           const std::string& imu = Csv(Sway(0, 10))) {
  const ScratchFolder folder;
  Drive drive;
  options.inputs = {folder.Write("imu", imu)};
  if (!speeds.empty()) options.odometry = folder.Write("speed", speeds);
  options.warn = [&](const std::string& text) { drive.warnings += text; };
  auto recording = Recording::OpenAny(options);
  drive.error = MessageOf(recording.status());
  if (!recording.ok()) return drive;
  recording->SuggestOdometry();
  for (Slice slice; recording->Read(slice).value_or(false);) {
    for (const SpeedSample& speed : slice.speeds) {
      drive.speeds.push_back(speed);
      const int64_t lag_ns = slice.samples[0].back().stamp_ns - speed.stamp_ns;
      drive.worst_lag_s = std::max(drive.worst_lag_s, std::abs(lag_ns * 1e-9));
    }
  }
  return drive;
}

// At 4 Hz.
Speeds Ramp(int from_s, int to_s) {
  Speeds speeds;
  for (int i = 4 * from_s; i < 4 * to_s; ++i)
    speeds.push_back({i * kSecondNs / 4, i * 0.5 - 2});
  return speeds;
}

std::string SpeedCsv(const Speeds& speeds) {
  std::string text = "time_ns,speed\n";
  for (const auto& [stamp_ns, speed_m_s] : speeds)
    absl::StrAppend(&text, stamp_ns, ",", speed_m_s, "\n");
  return text;
}

template <typename List>
List Joined(List first, const List& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::vector<BagMessage> On(const char* topic, const char* type,
                           const Speeds& speeds) {
  std::vector<BagMessage> messages;
  for (const SpeedSample& speed : speeds)
    messages.push_back(SpeedMessage(topic, type, speed));
  return messages;
}

TEST(SpeedCsv, GivesMetresPerSecondHoweverItIsWritten) {
  const std::pair<const char*, double> cases[] = {
      {"time,speed\n1.25,36\n1.5,0\n", 36},
      {"t_ms,gear,speed_kmh\n1250,2,36\n1400,3,\n1500,3,0\n", 10},
      {"Speed over time\n\nSpeed (mph);Time (s)\n36,0;1,25\n0;1,5\n", 16.09344},
      {"time\tvehicle_speed\tengine_speed\nus\tknots\trpm\n"
       "1250000\t36\t900\n1500000\t0\t800\n",
       18.52},
      {"# time, speed [km/h]\n1.25e0 3.6e1\n1.5e0 0\n", 10},
      {"time,speed\n00:00:01.25,36\n00:00:01.5,0\n", 36},
      {"stamp.sec,stamp.nanosec,twist.linear.x\n1,250000000,36\n1,500000000,"
       "0\n",
       36},
      {"1.25,36\n1.5,0\n", 36}};
  for (const auto& [text, speed_m_s] : cases) {
    SCOPED_TRACE(text);
    const Drive drive = Read(text);
    ASSERT_EQ(drive.speeds.size(), 2) << drive.error << drive.warnings;
    EXPECT_EQ(drive.speeds[0].stamp_ns, 1250000000);
    EXPECT_NEAR(drive.speeds[0].speed_m_s, speed_m_s, 1e-9);
  }
}

TEST(SpeedCsv, SaysWhatIsWrong) {
  const std::pair<const char*, const char*> cases[] = {
      {"time,rpm\n1,2\n", "no column is named as the speed"},
      {"time,left_speed,right_speed\n1,2,3\n", "could be the speed"},
      {"time_s,speed [rpm]\n1,2\n", "is in \"rpm\""},
      {"time,speed\n1,2\n2,2\n3,2\n", "--time-unit speed="},
      {"time,speed\n1,5,2,5\n", "semicolons"},
      {"time_s,speed\n3,2\n2,2\n1,2\n", "runs backwards"},
      {"time_s,speed\n1,2\n2,n/a\n3,2\n", ":3: \"speed\" is \"n/a\""}};
  for (const auto& [text, error] : cases) EXPECT_HAS(Read(text).error, error);
}

TEST(SpeedCsv, TakesFlagsByItsStem) {
  InputOptions options;
  options.columns = {"speed=a,c"};
  options.time_unit = {"speed=s"};
  options.skip_bad_rows = true;
  const Drive drive = Read("a,b,c\n1,0,5\n2,0,x\n3,0,6\n", options);
  EXPECT_EQ(drive.speeds, (Speeds{{kSecondNs, 5}, {3 * kSecondNs, 6}}));
  EXPECT_HAS(drive.warnings, ":3: the row is left out");
}

TEST(SpeedBag, GivesBothTypesFromEveryContainer) {
  const Speeds speeds = Ramp(1, 9);
  for (const char* type : {kOdometry, kTwist}) {
    const auto messages =
        Joined(On("/odom", type, speeds), Interleave({Sway(0, 1)}));
    for (const std::string& bag :
         {Ros1Bag(messages, "lz4"), Mcap(messages, "zstd"),
          Mcap(messages, "", "ros1"), Db3(messages, true)}) {
      const Drive drive = Read(bag);
      EXPECT_EQ(drive.speeds, speeds) << type << drive.error;
      EXPECT_EQ(drive.warnings, "");
    }
  }
}

TEST(SpeedBag, IsUsedOnlyOnRequestAndOnlyIfTheTopicIsClear) {
  const auto one =
      Joined(Interleave({Sway(0, 10)}), On("/odom", kOdometry, Ramp(1, 3)));
  const Drive unasked = Read("", {}, Mcap(one, ""));
  EXPECT_TRUE(unasked.speeds.empty());
  EXPECT_HAS(unasked.warnings, "add --odometry");

  const std::string two = Mcap(Joined(one, On("/gps", kTwist, Ramp(4, 6))), "");
  EXPECT_HAS(Read(two).error, R"("/odom", "/gps"; pick one with --topic)");
  InputOptions options;
  options.topics = {"gps"};
  EXPECT_EQ(Read(two, options, two).speeds, Ramp(4, 6));
  EXPECT_HAS(Read(Mcap(Interleave({Sway(0, 1)}), "")).error,
             "holds no nav_msgs/Odometry");
}

TEST(Speeds, ComeWithTheSamplesOfTheirTime) {
  InputOptions options;
  options.start_s = 29.9;
  const Drive drive = Read(SpeedCsv(Ramp(0, 60)), options, Csv(Sway(0, 40)));
  EXPECT_EQ(drive.speeds, Ramp(28, 40));
  EXPECT_LT(Read(SpeedCsv(Ramp(0, 60))).worst_lag_s, 0.51);
}

TEST(Speeds, GoOnPastAWildStamp) {
  Speeds speeds = Ramp(0, 10);
  speeds.insert(speeds.begin() + 9, {kDateNs, 1});
  EXPECT_EQ(Read(SpeedCsv(speeds)).speeds, Ramp(0, 10));
}

TEST(Speeds, FollowAClockThatStartsAgain) {
  const std::string imu = Csv(Joined(Sway(0, 20), Sway(0, 15)));
  for (const int first_end_s : {12, 30}) {
    const Drive drive =
        Read(SpeedCsv(Joined(Ramp(0, first_end_s), Ramp(0, 15))), {}, imu);
    EXPECT_EQ(drive.speeds,
              Joined(Ramp(0, std::min(first_end_s, 20)), Ramp(0, 15)));
  }
}

TEST(Speeds, OfAnotherTimeDrawAWarningWithBothRanges) {
  const Drive drive = Read(SpeedCsv(Ramp(100, 110)));
  EXPECT_HAS(drive.warnings, "from 100.000 to 109.750 s");
  EXPECT_HAS(drive.warnings, "from 0.000 to 9.990 s");
}

TEST(RigFile, StatesTheVehicleWithoutTakingTheNameFromAnImu) {
  const ScratchFolder folder;
  std::vector<ImuSource> imus(1);
  imus[0].name = "vehicle";
  const auto load = [&](const std::string& text) {
    return LoadRigConfig({folder.Write("rig.yaml", text)}, imus);
  };
  const auto config = load("rigcal:\n  vehicle: car\n");
  ASSERT_TRUE(config.ok()) << config.status();
  EXPECT_EQ(config->vehicle, Vehicle::kCar);
  EXPECT_EQ(*load(RigFileText(*config)), *config);
  EXPECT_EQ(*load("vehicle: car\n"), *config);
  EXPECT_EQ(load("vehicle:\n  update_rate: 50\n")->imus[0].update_rate_hz, 50);
  EXPECT_HAS(MessageOf(load("rigcal:\n  vehicle: boat\n").status()),
             "expected car");
}

}  // namespace
}  // namespace rigcal::formats
