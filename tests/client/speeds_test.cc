// How the uploader's speeds are cut into batches.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <vector>

#include "rigcal/client/internal/batcher.h"
#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::client::internal {
namespace {

using ::testing::ElementsAre;
using ::testing::Pair;

constexpr int64_t kPeriodNs = 10'000'000;
constexpr int kSpeedRoom = 2 * kMaxBatchSamples;

class Speeds : public testing::Test {
 protected:
  bool PushSpeeds(int count) {
    return speeds_.TryPush(std::vector<SpeedSample>(count, {7, 1.5}));
  }

  void PushHalfSecond() {
    std::vector<ImuSample> samples(50);
    for (ImuSample& sample : samples) sample.stamp_ns = now_ns_ += kPeriodNs;
    const SampleQueue::Run run = {0, samples};
    ASSERT_TRUE(samples_.TryPush(std::span(&run, 1)));
  }

  // The numbers of samples and of speeds in each unacknowledged batch.
  std::vector<std::pair<int, int>> Batches() {
    batcher_.Collect(samples_.pushed(), {});
    std::vector<std::pair<int, int>> sizes;
    for (uint64_t n = batcher_.acknowledged() + 1; n <= batcher_.last(); ++n) {
      v1::Batch batch;
      batcher_.Fill(n, batch);
      EXPECT_EQ(ValidateBatch(batch, 1), absl::OkStatus());
      sizes.emplace_back(
          batch.imus().empty() ? 0 : batch.imus(0).stamps_ns_size(),
          batch.speeds().stamps_ns_size());
    }
    return sizes;
  }

  int64_t now_ns_ = 0;
  SampleQueue samples_{1000};
  SpeedQueue speeds_{samples_, kSpeedRoom};
  Batcher batcher_{samples_, speeds_, 1};
};

TEST_F(Speeds, GoWithTheNextSamplesUntilTheyAreAcknowledged) {
  for (const int count : {2, 0, 3}) {
    ASSERT_TRUE(PushSpeeds(count));
    PushHalfSecond();
  }
  ASSERT_TRUE(PushSpeeds(4));
  EXPECT_THAT(Batches(), ElementsAre(Pair(50, 2), Pair(50, 0), Pair(50, 3)));
  batcher_.Acknowledge(2);
  batcher_.AddFlush();
  EXPECT_THAT(Batches(), ElementsAre(Pair(50, 3), Pair(0, 4), Pair(0, 0)));
}

TEST_F(Speeds, StayInTheTripThatTheyWereAddedIn) {
  ASSERT_TRUE(PushSpeeds(5));
  batcher_.AddTrip("next", 2);
  PushHalfSecond();
  EXPECT_THAT(Batches(), ElementsAre(Pair(0, 2), Pair(0, 0), Pair(50, 3)));
}

TEST_F(Speeds, AreBoundedInABatchAndInAll) {
  ASSERT_TRUE(PushSpeeds(kSpeedRoom - 1));
  EXPECT_FALSE(PushSpeeds(2));
  PushHalfSecond();
  EXPECT_THAT(Batches(),
              ElementsAre(Pair(0, kMaxBatchSamples),
                          Pair(0, kMaxBatchSamples - 1), Pair(50, 0)));
  batcher_.Acknowledge(1);
  EXPECT_TRUE(PushSpeeds(2));
}

}  // namespace
}  // namespace rigcal::client::internal
