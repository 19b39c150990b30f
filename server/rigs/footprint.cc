#include "rigcal/server/rigs/footprint.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "rigcal/core/calibrator.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/rigs/parts.h"

namespace rigcal::server {
namespace {

constexpr double kDefaultRateHz = 100;
// What the meter remembers, and the least that shows a rate: samples come in
// packets.
constexpr double kMeterMemoryS = 8;
constexpr double kShortestSpanS = 0.1;

// A calibrator without its samples. Its beliefs grow with the square of the
// IMUs. These and the next are checked by tests/server/footprint_test.cc.
constexpr double kBytesPerRig = 110e3;
constexpr double kBytesPerImu = 55e3;
constexpr double kBytesPerImuSquared = 20e3;
// It waits 7.5 s for a silent IMU, beyond the second that it is gathering,
// whose samples are smaller.
constexpr double kQueuedS = 1.5 * Calibrator::kMaxLagS + 0.6;
constexpr double kQueuedSampleBytes = 51;
// It keeps the last seconds, thinned, and a moment of them as they came.
constexpr double kHistoryBytesPerHz = 16 * 24;
constexpr double kHighestHistoryHz = 256;
constexpr double kMomentBytesPerHz = 16;

constexpr double kSentSampleBytes = 56;
// Queued or sent.
constexpr size_t kSpeedBytes = sizeof(SpeedSample);
constexpr double kEstimateBytesPerImu = 2000;
// A step is a second of samples, unless that fills a write.
constexpr double kLargestUsualStepBytes = 128 << 10;
// One is unsaved, and one is being written, with a copy to solve again.
constexpr double kSteps = 3;

// A checkpoint, a load or a solve takes about three times the state besides.
// The larger a rig, the more of the time it has them: a small one for some
// milliseconds in minutes, which is not charged, and a large one nearly always.
constexpr double kPassingCopies = 3;
constexpr double kSmallStateBytes = 1 << 20;
constexpr double kLargeStateBytes = 64 << 20;

// So that a steady rig's charge seldom changes.
constexpr int64_t kGrainBytes = 16 << 10;

double CalibratorBytes(int imus, const std::vector<double>& rates_hz) {
  double bytes =
      kBytesPerRig + imus * (kBytesPerImu + imus * kBytesPerImuSquared);
  for (const double rate_hz : rates_hz) {
    bytes += rate_hz * (kQueuedS * kQueuedSampleBytes + kMomentBytesPerHz) +
             std::min(rate_hz, kHighestHistoryHz) * kHistoryBytesPerHz;
  }
  // The silent one queues nothing. A lone IMU's share is left for its speeds.
  if (imus > 1 && std::ssize(rates_hz) == imus) {
    bytes -= std::ranges::min(rates_hz) * kQueuedS * kQueuedSampleBytes;
  }
  return bytes;
}

}  // namespace

double RateMeter::Add(const v1::Batch& batch, std::span<const int> places) {
  // A longer interval is a gap or a step. A stall and its burst even out.
  constexpr auto kLongestIntervalNs =
      static_cast<uint64_t>(Calibrator::kMaxLagS * 1e9);
  std::array<double, kMaxImus> added_s = {};
  for (const v1::ImuSamples& packed : batch.imus()) {
    const int index = places.empty() ? static_cast<int>(packed.imu_index())
                                     : places[packed.imu_index()];
    if (index == kRemoved || packed.stamps_ns().empty()) continue;
    if (index >= std::ssize(imus_)) imus_.resize(index + 1);
    Imu& imu = imus_[index];
    int64_t last_ns = imu.last_ns.value_or(packed.stamps_ns(0));
    uint64_t span_ns = 0;
    for (const int64_t stamp_ns : packed.stamps_ns()) {
      const uint64_t interval_ns =
          static_cast<uint64_t>(stamp_ns) - static_cast<uint64_t>(last_ns);
      if (interval_ns <= kLongestIntervalNs) span_ns += interval_ns;
      last_ns = stamp_ns;
    }
    imu.intervals += packed.stamps_ns_size() - (imu.last_ns ? 0 : 1);
    imu.span_s += static_cast<double>(span_ns) / 1e9;
    imu.last_ns = last_ns;
    added_s[index] += static_cast<double>(span_ns) / 1e9;
  }
  // All fade together, so an IMU that has stopped is forgotten too.
  const double span_s = std::ranges::max(added_s);
  const double kept = 1 / (1 + span_s / kMeterMemoryS);
  for (Imu& imu : imus_) {
    imu.intervals *= kept;
    imu.span_s *= kept;
  }
  return span_s;
}

std::vector<double> RateMeter::RatesHz() const {
  std::vector<double> rates_hz;
  rates_hz.reserve(imus_.size());
  for (const Imu& imu : imus_) {
    if (!imu.last_ns) continue;
    rates_hz.push_back(
        std::min<double>(imu.intervals / std::max(imu.span_s, kShortestSpanS),
                         kMaxSampleRateHz));
  }
  return rates_hz;
}

void Holdings::Add(const v1::Batch& batch, double span_s) {
  double samples = 0;
  for (const v1::ImuSamples& packed : batch.imus()) {
    samples += packed.stamps_ns_size();
  }
  const size_t speed_bytes = batch.speeds().stamps_ns_size() * kSpeedBytes;
  calibrator_bytes +=
      static_cast<size_t>(samples * kQueuedSampleBytes) + speed_bytes;
  batch_bytes += static_cast<size_t>(samples * kSentSampleBytes) + speed_bytes;
  estimates += static_cast<size_t>(span_s);
}

int64_t Footprint(int imus, const std::vector<double>& rates_hz,
                  const Holdings& held) {
  const double calibrator =
      std::max(CalibratorBytes(imus, rates_hz),
               static_cast<double>(held.calibrator_bytes));
  const double copies =
      kPassingCopies * calibrator *
      std::clamp((calibrator - kSmallStateBytes) / kLargeStateBytes, 0.0, 1.0);
  double second = 0;
  for (const double rate_hz : rates_hz) second += rate_hz * kSentSampleBytes;
  const double step = std::max(std::min(second, kLargestUsualStepBytes),
                               static_cast<double>(held.batch_bytes)) +
                      static_cast<double>(std::max<size_t>(held.estimates, 1)) *
                          imus * kEstimateBytesPerImu;
  return kGrainBytes *
         static_cast<int64_t>(
             std::ceil((calibrator + copies + kSteps * step) / kGrainBytes));
}

int64_t FootprintOf(const StoredConfig& rig) {
  if (rig.notes.footprint_bytes() > 0) return rig.notes.footprint_bytes();
  std::vector<double> rates_hz;
  for (const v1::ImuConfig& imu : rig.config.imus()) {
    rates_hz.push_back(
        imu.update_rate_hz() > 0
            ? std::min<double>(imu.update_rate_hz(), kMaxSampleRateHz)
            : kDefaultRateHz);
  }
  const int fewest = FewestImus(static_cast<Vehicle>(rig.config.vehicle()));
  return Footprint(std::max(rig.config.imus_size(), fewest), rates_hz, {});
}

}  // namespace rigcal::server
