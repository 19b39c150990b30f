#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <limits>
#include <string>

#include "rigcal/proto/convert.h"
#include "rigcal/proto/json.h"
#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

// Gives every field a value of its own, so that a mixed-up one shows.
class Distinct {
 public:
  double Number() { return last_ += 0.1; }
  uint64_t Count() { return static_cast<uint64_t>(Number() * 100); }
  Vector3 Vector() { return {Number(), Number(), Number()}; }
  Quaternion Rotation() { return {Number(), Number(), Number(), Number()}; }
  template <size_t N>
  std::array<double, N> Array() {
    std::array<double, N> array;
    for (double& value : array) value = Number();
    return array;
  }

 private:
  double last_ = 0;
};

Estimate FullEstimate() {
  Distinct d;
  // By position, so that a field added to the struct is a warning here.
  const ImuEstimate imu = {
      "imu <ä>",
      d.Vector(),
      d.Rotation(),
      d.Rotation(),
      d.Number(),
      d.Number(),
      d.Vector(),
      d.Vector(),
      d.Vector(),
      d.Number(),
      d.Number(),
      d.Array<36>(),
      {true, false, false},
      {false, true, false},
      d.Vector(),
      d.Vector(),
      d.Array<9>(),
      d.Array<9>(),
      Drift{d.Number(), d.Number(), d.Number(), d.Number(), true},
      ImuHealth{true, d.Number(), d.Number(), d.Count(), d.Count(), d.Count(),
                d.Count(), d.Count(), d.Count(), d.Count(), d.Number(),
                d.Number(), d.Vector()},
      LowPassFilter{1, d.Number()},
      LowPassFilter{2, d.Number()},
      d.Number(),
      VehiclePose{d.Vector(),
                  d.Rotation(),
                  d.Vector(),
                  d.Vector(),
                  d.Array<36>(),
                  {false, true, true},
                  {true, false, true}}};
  Health health = {CalibrationState::kDrifted, {}, true};
  for (int i = 0; i <= static_cast<int>(FindingCode::kSpeedDisagrees); ++i) {
    health.findings.push_back({static_cast<FindingCode>(i), "imu", "advice"});
  }
  return {140,
          1'700'000'140'000'000'001,
          {ImuEstimate(), imu},
          d.Vector(),
          -7,
          d.Number(),
          health,
          d.Number(),
          {3, "to the depot", -9, d.Number()},
          SpeedSignal{d.Number(), d.Number(), d.Number(), d.Number()}};
}

RigConfig FullConfig() {
  RigConfig config;
  config.imus.resize(2);
  config.imus[0].id = "base";
  config.imus[1] = {"other",
                    1e-3,
                    2e-3,
                    3e-4,
                    4e-5,
                    200,
                    Matrix3{1.01, 0, 0, 0.01, 1, 0, 0, 0.02, 0.99},
                    Matrix3{0.9, 0, 0, 0.03, 1, 0, 0, 0.04, 1.1},
                    150,
                    35,
                    Vector3{0.1, 0.2, 0.3},
                    Quaternion{0.6, 0, 0, 0.8},
                    0.25};
  config.estimate_gyro_misalignment = false;
  config.tolerances = {0.01, 0.02, 0.03, 0.04, 0.05};
  config.drift_thresholds = {0.06, 0.07, 0.08};
  config.vehicle = Vehicle::kCar;
  return config;
}

std::string Text(const absl::Status& status) { return status.ToString(); }

v1::Batch BatchOf(int count, int64_t step_ns) {
  std::vector<ImuSample> samples(count);
  for (int i = 0; i < count; ++i) samples[i].stamp_ns = i * step_ns;
  v1::Batch batch;
  AddSamples(1, samples, &batch);
  return batch;
}

TEST(Convert, AnEstimateSurvivesJsonExactly) {
  v1::Estimate parsed;
  ASSERT_TRUE(FromJson(ToJson(ToProto(FullEstimate(), "rig")), &parsed).ok());
  EXPECT_EQ(parsed.rig_id(), "rig");
  EXPECT_TRUE(FromProto(parsed) == FullEstimate());
}

TEST(Convert, AConfigSurvivesExactly) {
  const auto config = FromProto(ToProto(FullConfig()));
  ASSERT_TRUE(config.ok()) << config.status();
  EXPECT_TRUE(*config == FullConfig());
}

TEST(Convert, AbsentSettingsTakeTheirDefaults) {
  v1::RigConfig message;
  RigConfig expected;
  for (const char* id : {"a", "b"}) {
    message.add_imus()->set_id(id);
    expected.imus.emplace_back().id = id;
  }
  const auto config = FromProto(message);
  ASSERT_TRUE(config.ok()) << config.status();
  EXPECT_TRUE(*config == expected);
}

TEST(Convert, AnUnknownVehicleIsNamed) {
  v1::RigConfig message = ToProto(FullConfig());
  message.set_vehicle(static_cast<v1::RigConfig::Vehicle>(2));
  EXPECT_THAT(Text(FromProto(message).status()),
              AllOf(HasSubstr("INVALID_ARGUMENT"), HasSubstr("vehicle is 2")));
}

TEST(Convert, AnEstimateWithoutAVehicleSaysNothingOfOne) {
  Estimate estimate;
  estimate.imus.resize(2);
  EXPECT_THAT(ToJson(ToProto(estimate)),
              AllOf(Not(HasSubstr("vehicle")), Not(HasSubstr("speed"))));
}

TEST(Speeds, SurvivePackingAndCountAsSamples) {
  v1::Batch batch = BatchOf(kMaxBatchSamples - 2, 1);
  AddSpeeds({}, &batch);
  EXPECT_FALSE(batch.has_speeds());
  const std::vector<SpeedSample> speeds = {{-5, 1.5}, {7, -0.25}};
  AddSpeeds(speeds, &batch);
  ASSERT_EQ(ValidateBatch(batch, 2), absl::OkStatus());
  EXPECT_TRUE(SpeedsOf(batch) == speeds);
  AddSpeeds(std::span(speeds).first(1), &batch);
  EXPECT_THAT(Text(ValidateBatch(batch, 2)), HasSubstr("more than 32768"));
}

TEST(Convert, AMatrixOfTheWrongSizeIsNamed) {
  v1::RigConfig message = ToProto(FullConfig());
  message.mutable_imus(1)->add_gyroscope_scale(1);
  EXPECT_THAT(Text(FromProto(message).status()),
              HasSubstr("imus[1].gyroscope_scale has 10"));
}

TEST(Convert, StatesAndEventTypesKeepTheirNames) {
  Event event = {EventType::kStateChanged, 3, -4, {}, "CLIPPING", "imu", "why"};
  for (int type = 0; type < v1::Event::BASE_CHANGED; ++type) {
    if (type + 1 == v1::Event::DELETED) continue;
    for (int state = 0; Name(CalibrationState{state}) != "UNKNOWN"; ++state) {
      event.type = EventType{type};
      event.state = CalibrationState{state};
      const v1::Event message = ToProto(event);
      EXPECT_EQ(v1::Event::Type_Name(message.type()), Name(event.type));
      EXPECT_EQ(v1::Health::State_Name(message.state()), Name(event.state));
      EXPECT_TRUE(FromProto(message).value() == event);
    }
  }
}

TEST(Convert, AnEventThatNoCalibratorMakesIsRefused) {
  for (const int type : {0, int{v1::Event::DELETED}, v1::Event::Type_MAX + 1}) {
    v1::Event message;
    message.set_type(static_cast<v1::Event::Type>(type));
    EXPECT_TRUE(absl::IsInvalidArgument(FromProto(message).status())) << type;
  }
}

TEST(Convert, ATallySurvivesExactly) {
  const SampleTally tally = {28, 1, 2, 3, 4, 5, 6, 7};
  EXPECT_TRUE(FromProto(ToProto(tally)) == tally);
}

TEST(Json, IsOneLineWithTheProtosNamesAndZeroValues) {
  EXPECT_THAT(
      ToJson(ToProto(FullEstimate(), "truck-7")),
      AllOf(HasSubstr(R"({"rig_id":"truck-7","sequence":"140",)"
                      R"("data_time_ns":"1700000140000000001","imus":[)"),
            HasSubstr(R"("position_m":{"x":0,"y":0,"z":0})"),
            HasSubstr(R"("orientation":{"x":0,"y":0,"z":0,"w":1})"),
            HasSubstr(R"("time_offset_s":0,)"),
            HasSubstr(R"("state":"DRIFTED")"),
            HasSubstr(R"({"code":"MOUNT_MOVED","imu_id":"imu",)"),
            Not(HasSubstr("\n"))));
}

TEST(Json, IgnoresUnknownFieldsAndRefusesOtherText) {
  v1::Estimate estimate;
  EXPECT_TRUE(FromJson(R"({"sequence": "2", "new": [1]})", &estimate).ok());
  EXPECT_EQ(estimate.sequence(), 2);
  EXPECT_TRUE(absl::IsInvalidArgument(FromJson("imu0: 1", &estimate)));
}

TEST(Upload, SamplesSurvivePacking) {
  Distinct d;
  const std::vector<ImuSample> samples = {{-5, d.Vector(), d.Vector()},
                                          {7, d.Vector(), d.Vector()}};
  v1::Batch batch;
  AddSamples(1, std::span(samples).first(1), &batch);
  AddSamples(1, std::span(samples).last(1), &batch);
  AddSamples(0, samples, &batch);
  ASSERT_EQ(batch.imus_size(), 2);
  EXPECT_TRUE(ValidateBatch(batch, 2).ok());
  std::vector<ImuSample> unpacked;
  Unpack(batch.imus(0), &unpacked);
  EXPECT_TRUE(unpacked == samples);
}

TEST(Upload, ABatchMayReachItsLimitsAndNotPassThem) {
  EXPECT_TRUE(ValidateBatch(BatchOf(kMaxBatchSamples, 1000), 2).ok());
  EXPECT_THAT(Text(ValidateBatch(BatchOf(kMaxBatchSamples + 1, 1000), 2)),
              HasSubstr("more than 32768 samples"));
  EXPECT_TRUE(ValidateBatch(BatchOf(121, 1'000'000'000), 2).ok());
  EXPECT_THAT(Text(ValidateBatch(BatchOf(122, 1'000'000'000), 2)),
              HasSubstr("stamps_ns covers more than 120 s"));
}

TEST(Upload, AClockStepDoesNotMakeABatchLong) {
  v1::Batch batch = BatchOf(2, 0);
  batch.mutable_imus(0)->set_stamps_ns(0, std::numeric_limits<int64_t>::min());
  batch.mutable_imus(0)->set_stamps_ns(1, std::numeric_limits<int64_t>::max());
  EXPECT_TRUE(ValidateBatch(batch, 2).ok());
}

TEST(Upload, AnIdIsTextWithoutControlCharacters) {
  for (const std::string& id :
       {std::string("Lkw-ü <7> 'x'; --"), std::string(128, 'a')}) {
    EXPECT_TRUE(ValidateId(id).ok()) << id;
  }
  for (const std::string& id :
       {std::string(), std::string(129, 'a'), std::string("a\nb"),
        std::string("a\0b", 3), std::string("\xff"), std::string("\xc2\x9b")}) {
    EXPECT_THAT(Text(ValidateId(id)), HasSubstr("INVALID_ARGUMENT: rig_id"));
  }
}

}  // namespace
}  // namespace rigcal
