// A rig's footprint against the heap that it takes.
#include "rigcal/server/rigs/footprint.h"

#include <malloc.h>

#include <algorithm>
#include <functional>
#include <random>
#include <vector>

#include "gtest/gtest.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/rigs/rig_state.h"

namespace rigcal::server {
namespace {

namespace sim = simulation;

constexpr double kBatchS = 0.25;
constexpr int64_t kSecondNs = 1'000'000'000;

int64_t HeapBytes() {
  // Blocks in the thread's cache count as used, so it is filled first.
  for (size_t size = 24; size <= 1032; size += 16) {
    const std::vector<std::vector<char>> blocks(7, std::vector<char>(size));
  }
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<int64_t>(heap.uordblks + heap.hblkhd);
}

RigConfig Named(int imus) {
  RigConfig config;
  config.imus.resize(imus);
  for (int n = 0; n < imus; ++n) config.imus[n].id = "imu" + std::to_string(n);
  return config;
}

sim::Simulator HandHeld(int imus, double rate_hz) {
  sim::Scenario scenario = {.imus = sim::PaperRig(1, imus), .duration_s = 1e4};
  for (sim::ImuModel& imu : scenario.imus) imu.rate_hz = rate_hz;
  return sim::Simulator::Create(scenario).value();
}

using Fault = std::function<void(sim::Slice&)>;

// Sends a rig its batches, keeps the last write as an upload does, and expects
// each batch to leave it within what it was charged beforehand.
class MeasuredRig {
 public:
  MeasuredRig(int imus, double rate_hz)
      : simulator(HandHeld(imus, rate_hz)),
        heap_(-HeapBytes()),
        state(RigState::Create("a", Named(imus)).value()) {
    heap_ += HeapBytes();
  }

  void Run(double span_s, const Fault& fault = {}) {
    for (int i = 0; i < span_s / kBatchS; ++i) {
      sim::Slice slice = simulator.Next(kBatchS);
      if (fault) fault(slice);
      v1::Batch batch;
      batch.set_number(++number_);
      for (int n = 0; n < std::ssize(slice); ++n)
        AddSamples(n, slice[n], &batch);
      const int64_t charged = state.FootprintWith(batch);
      if (number_ == 1) first_charge = charged;
      Take(batch);
      ASSERT_LE(heap_, charged) << "batch " << number_;
    }
  }

  sim::Simulator simulator;
  int64_t first_charge = 0;
  int64_t most_heap = 0;
  int64_t most_saved = 0;
  StoredConfig stored;
  int writes_with_notes = 0;

 private:
  void Take(const v1::Batch& batch) {
    heap_ -= HeapBytes();
    state.AddBatch(batch);
    if (!state.unsaved().estimates.empty() || ++waiting_ * kBatchS > 1.2 ||
        state.unsaved_as_sent().size() > 96 << 10) {
      waiting_ = 0;
      const RigWrite done = std::exchange(write_, state.TakeWrite());
      if (const auto checkpoint = std::exchange(write_.checkpoint, {})) {
        most_saved = std::max(most_saved, std::ssize(checkpoint->state));
      }
      if (write_.notes) stored.notes = *write_.notes;
      writes_with_notes += write_.notes.has_value();
    }
    heap_ += HeapBytes();
    most_heap = std::max(most_heap, heap_);
  }

  int64_t heap_;
  uint64_t number_ = 0;
  int waiting_ = 0;
  RigWrite write_;

 public:
  RigState state;
};

void Silence(sim::Slice& slice) { slice[1].clear(); }

class FootprintTest : public testing::Test {
  void SetUp() override {
    if (HeapBytes() == 0) GTEST_SKIP() << "a sanitizer has replaced the heap";
  }
};

TEST_F(FootprintTest, AnOrdinaryRigIsChargedAboutAMegabyte) {
  MeasuredRig rig(4, 100);
  rig.Run(100);
  rig.Run(30, Silence);
  constexpr int64_t kShareBytes = (int64_t{3} << 29) / 1500;
  EXPECT_LT(rig.first_charge, kShareBytes);
  EXPECT_LT(rig.state.footprint_bytes(), kShareBytes);
  EXPECT_GT(rig.first_charge, rig.most_heap);
  EXPECT_EQ(FootprintOf({ToProto(Named(4)), {}}), rig.first_charge);
  // Those of its first checkpoint, and of its acceptance.
  EXPECT_EQ(rig.writes_with_notes, 2);
}

TEST_F(FootprintTest, TheFirstBatchTellsWhatASilentImuWillCost) {
  for (const auto& [imus, rate_hz] :
       {std::pair(2, 25), {3, 1000}, {4, 8000}, {8, 200}, {16, 100}}) {
    SCOPED_TRACE(testing::Message() << imus << " at " << rate_hz);
    MeasuredRig rig(imus, rate_hz);
    rig.Run(16);
    rig.Run(10, Silence);
    EXPECT_GT(rig.first_charge, rig.most_heap);
    EXPECT_LT(rig.first_charge, 2 * rig.most_heap);
  }
}

TEST_F(FootprintTest, TheLargestRigPaysForItsCheckpointsToo) {
  MeasuredRig rig(32, 4000);
  rig.Run(14, Silence);
  const int64_t most = rig.most_heap + 3 * rig.most_saved;
  EXPECT_GT(rig.first_charge, most);
  EXPECT_LT(rig.first_charge, 1.5 * most);
  EXPECT_NEAR(FootprintOf(rig.stored), rig.first_charge,
              0.1 * rig.first_charge);
}

TEST_F(FootprintTest, OddStampsAreChargedAsTheyPileUp) {
  std::mt19937_64 random(1);
  int64_t batches = 0;
  const auto stamping = [](const std::function<int64_t()>& stamp_ns) {
    return [=](sim::Slice& slice) {
      for (std::vector<ImuSample>& samples : slice) {
        for (ImuSample& sample : samples) sample.stamp_ns = stamp_ns();
      }
    };
  };
  const Fault lagging = [&](sim::Slice& slice) {
    static const int64_t start_ns = slice[1][0].stamp_ns;
    slice[1].resize(1);
    slice[1][0].stamp_ns = start_ns + ++batches * kSecondNs / 400;
  };
  for (const Fault& fault :
       {lagging, Fault(stamping([] { return kSecondNs; })),
        Fault(stamping([&] { return static_cast<int64_t>(random()); })),
        Fault(stamping([&] { return ++batches / 400 * 20 * kSecondNs; }))}) {
    MeasuredRig rig(4, 400);
    rig.Run(10);
    rig.Run(40, fault);
  }
}

TEST_F(FootprintTest, ItComesDownWithTheRates) {
  MeasuredRig rig(4, 4000);
  rig.Run(10);
  const int64_t ordinary = FootprintOf({ToProto(Named(4)), {}});
  EXPECT_GT(FootprintOf(rig.stored), 5 * ordinary);
  rig.simulator = HandHeld(4, 100);
  rig.Run(80);
  EXPECT_LT(rig.state.footprint_bytes(), 1.2 * ordinary);
  EXPECT_LT(rig.state.TakeWrite(true).notes.value().footprint_bytes(),
            1.2 * ordinary);
}

TEST_F(FootprintTest, StatedRatesCountUntilSomeAreSeen) {
  RigConfig config = Named(4);
  for (ImuConfig& imu : config.imus) imu.update_rate_hz = 4000;
  MeasuredRig rig(4, 4000);
  rig.Run(kBatchS);
  EXPECT_NEAR(FootprintOf({ToProto(config), {}}), rig.first_charge,
              0.05 * rig.first_charge);
}

}  // namespace
}  // namespace rigcal::server
