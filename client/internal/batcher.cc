#include "rigcal/client/internal/batcher.h"

#include <algorithm>
#include <utility>

#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::client::internal {
namespace {

constexpr uint64_t kNsPerS = 1'000'000'000;
// As the server counts a gap or a clock step.
constexpr uint64_t kLongestIntervalNs = 5 * kNsPerS;
constexpr uint64_t kLongestBatchNs =
    kMaxBatchSpanS * kNsPerS - kLongestIntervalNs;
constexpr uint64_t kIntervalNs =
    std::chrono::nanoseconds(Batcher::kInterval).count();

uint64_t IntervalNs(std::optional<int64_t> from_ns, int64_t to_ns) {
  if (!from_ns.has_value() || to_ns <= *from_ns) return 0;
  return std::min(
      static_cast<uint64_t>(to_ns) - static_cast<uint64_t>(*from_ns),
      kLongestIntervalNs);
}

}  // namespace

void Batcher::Collect(uint64_t end, std::chrono::steady_clock::time_point now) {
  while (open_.end < end) {
    const SampleQueue::Entry* entry = queue_.At(open_.end);
    if (entry == nullptr) break;
    if (open_.begin == open_.end) opened_at_ = now;
    ++open_.end;
    ImuClock& clock = clocks_[entry->imu];
    clock.covered_ns += IntervalNs(clock.last_stamp_ns, entry->sample.stamp_ns);
    clock.last_stamp_ns = entry->sample.stamp_ns;
    open_covered_ns_ = std::max(open_covered_ns_, clock.covered_ns);

    const bool full = open_.end - open_.begin == kMaxBatchSamples ||
                      open_covered_ns_ >= kLongestBatchNs;
    if (full || (entry->ends_push && open_covered_ns_ >= kIntervalNs)) Cut();
  }
  if (now - opened_at_ >= kInterval) Cut();
}

void Batcher::AddFlush() {
  Cut();
  CutSpeeds(speeds_.EndBefore(open_.end));
  Append({open_.end, open_.end, /*flush=*/true});
}

void Batcher::AddTrip(std::string trip_id, uint64_t speeds_end) {
  Cut();
  CutSpeeds(speeds_end);
  Append({open_.end, open_.end, /*flush=*/false, std::move(trip_id)});
}

void Batcher::Cut() {
  if (open_.begin == open_.end) return;
  const uint64_t speeds_end = speeds_.EndBefore(open_.end - 1);
  if (speeds_end + (open_.end - open_.begin) > speeds_cut_ + kMaxBatchSamples) {
    CutSpeeds(speeds_end);
  }
  Append(open_, speeds_end);
  open_.begin = open_.end;
  open_covered_ns_ = 0;
  for (ImuClock& clock : clocks_) clock.covered_ns = 0;
}

void Batcher::CutSpeeds(uint64_t end) {
  while (speeds_cut_ < end) {
    Append({open_.begin, open_.begin},
           std::min(end, speeds_cut_ + kMaxBatchSamples));
  }
}

void Batcher::Append(Range range, uint64_t speeds_end) {
  range.speeds_begin = speeds_cut_;
  range.speeds_end = speeds_cut_ = std::max(speeds_cut_, speeds_end);
  batches_.push_back(std::move(range));
}

void Batcher::Acknowledge(uint64_t number) {
  for (; acknowledged_ < number; ++acknowledged_) {
    queue_.Release(batches_.front().end);
    speeds_.Release(batches_.front().speeds_end);
    if (!batches_.front().trip_id.empty()) trip_id_ = batches_.front().trip_id;
    batches_.pop_front();
  }
}

void Batcher::Fill(uint64_t number, v1::Batch& batch) const {
  const Range& range = batches_[number - acknowledged_ - 1];
  batch.set_number(number);
  batch.set_flush(range.flush);
  const bool repeats = number == repeats_trip_ && range.trip_id.empty();
  batch.set_trip_id(repeats ? trip_id_ : range.trip_id);
  for (uint64_t position = range.begin; position < range.end; ++position) {
    const SampleQueue::Entry& entry = *queue_.At(position);
    AddSamples(entry.imu, std::span(&entry.sample, 1), &batch);
  }
  AddSpeeds(speeds_.Copy(range.speeds_begin, range.speeds_end), &batch);
}

}  // namespace rigcal::client::internal
