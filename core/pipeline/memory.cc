// What the stages hold on the heap. All that grows with the samples, or with
// the square of the unknowns, is counted; the rest is a constant.
#include "rigcal/core/pipeline/pipeline.h"

namespace rigcal {
namespace {

// Of one allocation, with its share of a deque's map.
constexpr size_t kAllocationBytes = 24;
// Segments, evidence of steps, checks and estimates, as measured after a day.
constexpr size_t kOtherBytesPerRig = 110'000;
constexpr size_t kOtherBytesPerImu = 45'000;

template <typename T>
size_t BytesOf(const std::vector<T>& range) {
  return range.capacity() * sizeof(T) + kAllocationBytes;
}

size_t PackedBeliefBytes(const Layout& layout) {
  const size_t size = layout.size();
  return size * (size + kLanes + 4) / 2 * sizeof(double);
}

}  // namespace

size_t Intake::memory_bytes() const {
  // A deque has some ten of them in each allocation.
  return queue_.size() * (sizeof(QueuedSample) + kAllocationBytes / 8) +
         BytesOf(held_) + BytesOf(sieve_.held()) + BytesOf(ledger_.runs);
}

size_t Timeline::memory_bytes() const {
  size_t bytes = 0;
  for (const Lane& lane : lanes_) {
    bytes += lane.intake.memory_bytes() + BytesOf(lane.delivery.readings) +
             BytesOf(lane.delivery.steps_s);
  }
  return bytes;
}

size_t HoleFiller::memory_bytes() const { return BytesOf(readings_); }

size_t Track::memory_bytes() const {
  size_t bytes = BytesOf(pending_) + BytesOf(steps_s_) + BytesOf(run_) +
                 holes_.memory_bytes();
  for (const Stretch& stretch : history_)
    bytes += sizeof stretch + BytesOf(stretch.values);
  return bytes;
}

size_t Estimator::memory_bytes() const {
  const size_t vectors = 2 * Window::kStride * size_t{1} * layout().size() +
                         audit_.doubts().size() * audit_.layout().size();
  return 3 * PackedBeliefBytes(layout()) + PackedBeliefBytes(audit_.layout()) +
         vectors * sizeof(double);
}

size_t Pipeline::memory_bytes() const {
  size_t bytes =
      kOtherBytesPerRig + timeline.memory_bytes() + estimator.memory_bytes();
  if (tracker) bytes += tracker->memory_bytes();
  for (const Track& track : tracks)
    bytes += kOtherBytesPerImu + track.memory_bytes();
  return bytes;
}

}  // namespace rigcal
