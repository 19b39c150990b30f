#ifndef RIGCAL_CLIENT_INTERNAL_SPEED_QUEUE_H_
#define RIGCAL_CLIENT_INTERNAL_SPEED_QUEUE_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <span>
#include <vector>

#include "rigcal/client/internal/sample_queue.h"
#include "rigcal/core/sample.h"

namespace rigcal::client::internal {

// Speeds that are not yet acknowledged, each with its place among the samples.
// They have room of their own, since a replay keeps that of the samples full.
// Indices count from 0 and never wrap. Thread-safe.
class SpeedQueue {
 public:
  SpeedQueue(const SampleQueue& samples, size_t capacity)
      : samples_(samples), capacity_(capacity) {}

  // Adds all of them or none.
  bool TryPush(std::span<const SpeedSample> speeds);
  // The index after those that were pushed before the sample at `position`.
  uint64_t EndBefore(uint64_t position) const;
  // None of them may have been released.
  std::vector<SpeedSample> Copy(uint64_t begin, uint64_t end) const;
  // Frees every index before `end`.
  void Release(uint64_t end);

  uint64_t pushed() const;
  bool is_half_full() const;

 private:
  struct Entry {
    SpeedSample speed;
    // Of the next sample.
    uint64_t position = 0;
  };

  const SampleQueue& samples_;
  const size_t capacity_;
  mutable std::mutex mutex_;
  std::deque<Entry> entries_;
  uint64_t released_ = 0;
};

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_SPEED_QUEUE_H_
