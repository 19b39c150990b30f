#include "rigcal/server/rigs/batch_log.h"

#include <gtest/gtest.h>

#include <limits>
#include <vector>

#include "absl/status/statusor.h"

namespace rigcal::server {
namespace {

v1::Batch BatchWith(const std::vector<std::vector<int64_t>>& stamps_ns) {
  v1::Batch batch;
  batch.set_number(7);
  batch.set_trip_id("monday");
  for (const std::vector<int64_t>& stamps : stamps_ns) {
    v1::ImuSamples& packed = *batch.add_imus();
    packed.set_imu_index(batch.imus_size() - 1);
    for (const int64_t stamp_ns : stamps) {
      packed.add_stamps_ns(stamp_ns);
      for (int axis = 0; axis < 3; ++axis) {
        packed.add_gyro_rad_s(0.1 * packed.gyro_rad_s_size());
        packed.add_accel_m_s2(-0.3 * packed.accel_m_s2_size());
      }
    }
  }
  return batch;
}

absl::StatusOr<std::vector<std::string>> Read(std::string_view log) {
  std::vector<std::string> batches;
  const absl::Status status = ForEachBatch(log, 3, [&](const v1::Batch& batch) {
    batches.push_back(batch.SerializeAsString());
  });
  if (!status.ok()) return status;
  return batches;
}

TEST(BatchLog, AnyStampsComeBackAsTheyWere) {
  constexpr int64_t kMost = std::numeric_limits<int64_t>::max();
  std::string log;
  std::vector<std::string> sent;
  for (const v1::Batch& batch :
       {BatchWith({{5, 15, 24, 24, 3}, {}, {-9}}), BatchWith({}),
        BatchWith({{kMost, -kMost - 1, kMost, 0}})}) {
    AppendBatch(batch, log);
    sent.push_back(batch.SerializeAsString());
  }
  EXPECT_EQ(Read(log).value(), sent);
}

TEST(BatchLog, EvenStampsTakeAByteEach) {
  constexpr int kSamples = 100;
  std::vector<int64_t> stamps_ns(kSamples, 1'700'000'000'000'000'000);
  for (int i = 0; i < kSamples; ++i) stamps_ns[i] += i * int64_t{10'000'000};
  std::string log;
  AppendBatch(BatchWith({stamps_ns}), log);
  EXPECT_LT(log.size(), kSamples * (6 * sizeof(double) + 1) + 64);
}

TEST(BatchLog, ALogThatIsCutShortIsDamaged) {
  std::string log;
  AppendBatch(BatchWith({{1000, 2000}, {1500}}), log);
  for (size_t size = 1; size < log.size(); ++size) {
    EXPECT_TRUE(absl::IsDataLoss(Read(log.substr(0, size)).status())) << size;
  }
}

}  // namespace
}  // namespace rigcal::server
