#include "rigcal/client/internal/sample_queue.h"

namespace rigcal::client::internal {

bool SampleQueue::TryPush(std::span<const Run> runs) {
  size_t count = 0;
  for (const Run& run : runs) count += run.samples.size();

  uint64_t begin = pushed_.load();
  do {
    if (begin + count > released_.load() + slots_.size()) return false;
  } while (!pushed_.compare_exchange_weak(begin, begin + count));

  const uint64_t end = begin + count;
  uint64_t position = begin;
  for (const Run& run : runs) {
    for (const ImuSample& sample : run.samples) {
      Entry& entry = slots_[position++ % slots_.size()].entry;
      entry = {sample, run.imu, position == end};
    }
  }
  // Backwards, since the consumer stops at the first that is not ready.
  for (; position > begin; --position) {
    slots_[(position - 1) % slots_.size()].ready.store(
        position, std::memory_order_release);
  }
  return true;
}

const SampleQueue::Entry* SampleQueue::At(uint64_t position) const {
  const Slot& slot = slots_[position % slots_.size()];
  const bool ready = slot.ready.load(std::memory_order_acquire) == position + 1;
  return ready ? &slot.entry : nullptr;
}

}  // namespace rigcal::client::internal
