// Bags and flight logs, and the order in which any recording is dealt out.
#include <cmath>

#include "rigcal/tests/formats/reading.h"

namespace rigcal::formats {
namespace {

using testing::ElementsAre;

// They differ, so that a mix-up shows.
std::vector<Samples> ThreeImus() {
  return {Sway(1, 7), Sway(11, 17, -10 * kSecondNs),
          Sway(21, 27, -20 * kSecondNs)};
}

std::vector<std::string> Containers(const std::vector<Samples>& imus) {
  const std::vector<BagMessage> messages = Interleave(imus);
  return {Ros1Bag(messages, "none"),
          Ros1Bag(messages, "bz2"),
          Ros1Bag(messages, "lz4"),
          Mcap(messages, "unchunked"),
          Mcap(messages, ""),
          Mcap(messages, "lz4", "ros1"),
          Mcap(messages, "zstd"),
          Db3(messages),
          Db3(messages, true),
          DataFlash(imus, DataFlashLayout::kTypePerImu),
          DataFlash(imus, DataFlashLayout::kInstanceField),
          DataFlash(imus, DataFlashLayout::kRawSensors),
          Ulog(imus, UlogLayout::kSensors),
          Ulog(imus, UlogLayout::kIntegrated),
          Ulog(imus, UlogLayout::kFifo)};
}

TEST(Containers, EachGivesTheSamplesPutIntoIt) {
  const std::vector<Samples> truth = ThreeImus();
  int index = 0;
  for (const std::string& file : Containers(truth)) {
    SCOPED_TRACE(index++);
    const Reading reading = ReadFiles({file});
    ASSERT_EQ(reading.error + reading.warnings, "");
    ASSERT_EQ(reading.samples.size(), 3);
    for (int i = 0; i < 3; ++i) ExpectNear(reading.samples[i], truth[i], 1e-6);
  }
}

TEST(Containers, OneCutShortGivesWhatItHoldsWithAWarning) {
  const std::vector<Samples> truth = ThreeImus();
  int index = 0;
  for (const std::string& file : Containers(truth)) {
    for (const double share : {0.6, 0.93}) {
      SCOPED_TRACE(testing::Message() << index << " at " << share);
      const Reading reading =
          ReadFiles({file.substr(0, file.size() * share + 1)});
      ASSERT_EQ(reading.error, "");
      EXPECT_HAS(reading.warnings, "cut short");
      const Samples& kept = reading.samples[0];
      EXPECT_GT(kept.size(), truth[0].size() * (share - 0.15));
      ExpectNear(kept, {truth[0].begin(), truth[0].begin() + kept.size()},
                 1e-6);
    }
    ++index;
  }
}

TEST(Containers, DamageInTheMiddleCostsOnlyThatPart) {
  const std::vector<Samples> truth = ThreeImus();
  for (std::string file :
       {Mcap(Interleave(truth), ""), Ros1Bag(Interleave(truth), "bz2"),
        DataFlash(truth, DataFlashLayout::kInstanceField)}) {
    file.replace(file.size() * 0.52, 60, 60, 'U');
    const Reading reading = ReadFiles({file});
    EXPECT_HAS(reading.warnings, "damaged");
    EXPECT_GE(reading.samples[0].size(), truth[0].size() - 34);
    for (const ImuSample& sample : reading.samples[0]) {
      ASSERT_NE(std::find(truth[0].begin(), truth[0].end(), sample),
                truth[0].end());
    }
  }
}

TEST(Containers, TopicsBaseRangeAndUnitsCanBeChosen) {
  const std::vector<Samples> truth = ThreeImus();
  const std::string bag = Mcap(Interleave(truth), "zstd");
  InputOptions options;
  options.topics = {"/c", "front=a"};
  options.base = "/a";
  options.start_s = 0.995;
  options.end_s = 2.995;
  options.accel_unit = {"c=g"};
  const Reading reading = ReadFiles({bag}, options);
  ASSERT_THAT(reading.names, ElementsAre("front", "c"));
  ExpectNear(reading.samples[0], Sway(2, 4), 0);
  EXPECT_DOUBLE_EQ(reading.samples[1][0].accel_m_s2.z,
                   truth[2][100].accel_m_s2.z * 9.80665);
  options.start_s = 60;
  options.end_s.reset();
  EXPECT_HAS(ReadFiles({bag}, options).error, "--start");
  options.topics = {"/imu"};
  EXPECT_HAS(ReadFiles({bag}, options).error,
             "the IMUs are \"/a\", \"/b\", \"/c\"");
  EXPECT_HAS(ReadFiles({Ros1Bag({}, "none")}).error, "\"/note\"");
}

TEST(Containers, ABagFoldersPartsAreJoinedInOrder) {
  const ScratchFolder folder;
  for (int part = 0; part < 12; ++part) {
    const auto messages =
        Interleave({Sway(part, part + 1), Sway(part, part + 1)});
    folder.Write("run #1?/run_" + std::to_string(part) + ".db3", Db3(messages));
  }
  ExpectNear(ReadAll(Inputs({folder.path() + "/run #1?"})).samples[0],
             Sway(0, 12), 0);
}

TEST(Containers, ReceiveTimesStandInForMissingStamps) {
  std::vector<BagMessage> messages = Interleave(ThreeImus());
  for (BagMessage& message : messages) message.sample.stamp_ns = 0;
  const Reading reading = ReadFiles({Ros1Bag(messages, "none")});
  EXPECT_HAS(reading.warnings, "receive times");
  ExpectNear(reading.samples[0], Sway(1, 7, 3000000), 0);
}

// An IMU whose samples carry their true time in accel.x, whatever its clock
// says.
struct Clocked {
  Clocked(double from_s, double to_s)
      : samples(Sway(from_s, to_s, kDateNs, 50)) {
    for (ImuSample& sample : samples)
      sample.accel_m_s2.x = (sample.stamp_ns - kDateNs) * 1e-9;
  }
  Clocked& Step(double at_s, double by_s) {
    for (ImuSample& sample : samples) {
      if (sample.accel_m_s2.x >= at_s)
        sample.stamp_ns += std::llround(by_s * 1e9);
    }
    return *this;
  }
  Clocked& Drop(double from_s, double to_s) {
    std::erase_if(samples, [&](const ImuSample& sample) {
      return sample.accel_m_s2.x >= from_s && sample.accel_m_s2.x < to_s;
    });
    return *this;
  }
  Clocked& Wild(size_t index, int64_t stamp_ns) {
    samples[index].stamp_ns = stamp_ns;
    return *this;
  }
  Samples samples;
};

void ExpectDealtOnTime(const Reading& reading,
                       const std::vector<Clocked>& imus) {
  ASSERT_EQ(reading.error, "");
  for (size_t i = 0; i < imus.size(); ++i) {
    ASSERT_TRUE(reading.samples[i] == imus[i].samples);
    for (size_t k = 0; k < imus[i].samples.size(); ++k) {
      ASSERT_NEAR(reading.dealt_s[i][k], imus[i].samples[k].accel_m_s2.x, 1)
          << "IMU " << i;
    }
  }
}

TEST(Order, SamplesTakenTogetherAreDealtTogetherWhateverTheClocksDo) {
  constexpr double kYearS = 3.2e7;
  constexpr double kToZeroS = -1700000030;
  const auto imu = [] { return Clocked(0, 120); };
  const std::pair<const char*, std::vector<Clocked>> cases[] = {
      {"late start", {imu(), Clocked(70, 120)}},
      {"late base, early end", {Clocked(30, 120), Clocked(0, 90)}},
      {"dropout", {imu().Drop(20, 100), imu()}},
      {"all pause", {imu().Drop(20, 80), imu().Drop(23, 84)}},
      {"unrelated epochs",
       {imu(), imu().Step(0, -1700000000), imu().Step(0, 500)}},
      {"epochs whose spans overlap", {imu(), imu().Step(0, 35)}},
      {"years ahead in one", {imu().Step(30, 3 * kYearS), imu()}},
      {"a year ahead in two of three",
       {imu().Step(30, kYearS), imu().Step(30, kYearS), imu()}},
      {"a year ahead in turn",
       {imu().Step(30, kYearS), imu().Step(70, kYearS)}},
      {"back to zero in one", {imu(), imu().Step(30, kToZeroS)}},
      {"back to zero in all",
       {imu().Step(30, kToZeroS), imu().Step(30, kToZeroS)}},
      {"steps that look like dropouts",
       {imu(), imu().Step(30, 20).Step(70, 15)}},
      {"a step, then a dropout", {imu().Step(10, kYearS).Drop(40, 90), imu()}},
      {"wild stamps",
       {imu().Wild(0, 0).Wild(900, INT64_MAX),
        imu().Wild(500, kDateNs + 60 * kSecondNs)}}};
  for (const auto& [name, imus] : cases) {
    SCOPED_TRACE(name);
    std::vector<std::string> files;
    std::vector<BagMessage> one_after_another;
    for (const Clocked& clocked : imus) {
      for (const ImuSample& sample : clocked.samples) {
        one_after_another.push_back(
            {{'/', static_cast<char>('a' + files.size())}, sample});
      }
      files.push_back(Csv(clocked.samples));
    }
    ExpectDealtOnTime(ReadFiles(files), imus);
    ExpectDealtOnTime(ReadFiles({Csv(one_after_another)}), imus);
  }
}

TEST(Order, ABagsReceiveTimesAreFollowedOnlyIfTheyAreTrue) {
  // Stamps alone cannot tell that the second was silent while its clock was
  // set.
  const std::vector<Clocked> stepped = {
      Clocked(0, 60), Clocked(0, 60).Drop(20, 40).Step(30, -9000)};
  const std::vector<Clocked> converted = {Clocked(0, 60), Clocked(0, 60)};
  std::vector<BagMessage> live;
  std::vector<BagMessage> written_later;
  for (const int i : {0, 1}) {
    const std::string topic = i == 0 ? "/a" : "/b";
    for (const ImuSample& sample : stepped[i].samples) {
      live.push_back({topic, sample, std::llround(sample.accel_m_s2.x * 1e9)});
    }
    for (const ImuSample& sample : converted[i].samples) {
      written_later.push_back(
          {topic, sample, std::ssize(written_later) * 1000000});
    }
  }
  ExpectDealtOnTime(ReadFiles({Mcap(live, "")}), stepped);
  ExpectDealtOnTime(ReadFiles({Mcap(written_later, "")}), converted);
}

}  // namespace
}  // namespace rigcal::formats
