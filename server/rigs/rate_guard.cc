#include "rigcal/server/rigs/rate_guard.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/rigs/parts.h"

namespace rigcal::server {
namespace {

// Stamps in the wrong unit are refused after a few samples. Once an IMU has
// passed, it takes more than a driver's stalled buffer, stamped on arrival.
constexpr uint32_t kFirstRunSamples = 2'000;
constexpr uint32_t kLaterRunSamples = 64'000;

// Another unit makes a stamp a thousand times as large, or as small.
bool IsOfSameClock(int64_t last_ns, int64_t stamp_ns) {
  return stamp_ns >= last_ns && stamp_ns / 2 <= last_ns;
}

}  // namespace

RateGuard::RateGuard(const RigNotes& notes, const Estimate& estimate) {
  for (const ImuEstimate& imu : estimate.imus) {
    const auto noted =
        std::find_if(notes.stamp_runs().begin(), notes.stamp_runs().end(),
                     [&](const stored::StampRun& run) {
                       return run.imu_id() == imu.imu_id;
                     });
    runs_.push_back(
        noted == notes.stamp_runs().end()
            ? Run{.has_passed = imu.health.samples > kFirstRunSamples}
            : Run{noted->first_ns(), noted->last_ns(), noted->count(),
                  noted->has_passed(), noted->interrupted()});
  }
}

void RateGuard::Store(const v1::RigConfig& config, RigNotes& notes) const {
  notes.clear_stamp_runs();
  for (const Run& run : runs_) {
    const std::string& id = config.imus(notes.stamp_runs_size()).id();
    stored::StampRun& noted = *notes.add_stamp_runs();
    noted.set_imu_id(id);
    noted.set_first_ns(run.first_ns);
    noted.set_last_ns(run.last_ns);
    noted.set_count(run.count);
    noted.set_has_passed(run.has_passed);
    noted.set_interrupted(run.interrupted);
  }
}

bool RateGuard::Run::IsTooFastWith(const v1::ImuSamples& packed) {
  if (packed.stamps_ns().empty()) return false;
  if (std::exchange(interrupted, false) &&
      !IsOfSameClock(last_ns, packed.stamps_ns(0))) {
    *this = {};
  }
  bool too_fast = false;
  for (const int64_t stamp_ns : packed.stamps_ns()) {
    if (count == 0 || stamp_ns < last_ns) {
      first_ns = last_ns = stamp_ns;
      count = 1;
    }
    if (stamp_ns == last_ns) continue;
    last_ns = stamp_ns;
    const uint32_t intervals = count++;
    if (intervals < (has_passed ? kLaterRunSamples : kFirstRunSamples))
      continue;
    count = 0;
    has_passed = true;
    const uint64_t span_ns =
        static_cast<uint64_t>(last_ns) - static_cast<uint64_t>(first_ns);
    too_fast |=
        span_ns < intervals * uint64_t{1'000'000'000} / kMaxSampleRateHz;
  }
  return too_fast;
}

void RateGuard::NoteUpload(const v1::Batch& batch) {
  if (batch.number() != 1) return;
  for (Run& run : runs_) run.interrupted = true;
}

absl::Status RateGuard::Check(const v1::Batch& batch,
                              std::span<const int> places) const {
  RateGuard trial = *this;
  trial.NoteUpload(batch);
  for (int entry = 0; entry < batch.imus_size(); ++entry) {
    const v1::ImuSamples& packed = batch.imus(entry);
    const int place = places[packed.imu_index()];
    if (place != kRemoved && trial.runs_[place].IsTooFastWith(packed)) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "batch.imus[%d].stamps_ns gives a rate above the limit of %d Hz: "
          "check that stamps are in nanoseconds",
          entry, kMaxSampleRateHz));
    }
  }
  return absl::OkStatus();
}

void RateGuard::Add(const v1::Batch& batch) {
  NoteUpload(batch);
  for (const v1::ImuSamples& packed : batch.imus()) {
    runs_[packed.imu_index()].IsTooFastWith(packed);
  }
}

}  // namespace rigcal::server
