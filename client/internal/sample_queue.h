#ifndef RIGCAL_CLIENT_INTERNAL_SAMPLE_QUEUE_H_
#define RIGCAL_CLIENT_INTERNAL_SAMPLE_QUEUE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "rigcal/core/sample.h"

namespace rigcal::client::internal {

// A ring of samples with any number of producers, which take no lock and
// allocate nothing, and one consumer. Positions count from 0 and never wrap.
class SampleQueue {
 public:
  // Consecutive samples of one IMU.
  struct Run {
    int imu = 0;
    std::span<const ImuSample> samples;
  };

  struct Entry {
    ImuSample sample;
    int imu = 0;
    bool ends_push = false;
  };

  explicit SampleQueue(size_t capacity) : slots_(capacity) {}

  // Adds all of the runs, which the consumer sees at once, or none of them.
  bool TryPush(std::span<const Run> runs);

  // For the consumer. Null if no sample has been pushed there yet.
  const Entry* At(uint64_t position) const;
  // For the consumer. Frees every position before `end`.
  void Release(uint64_t end) { released_.store(end); }

  uint64_t pushed() const { return pushed_.load(); }
  uint64_t released() const { return released_.load(); }
  size_t capacity() const { return slots_.size(); }

 private:
  struct Slot {
    // The entry's position plus one, once it may be read.
    std::atomic<uint64_t> ready = 0;
    Entry entry;
  };

  std::vector<Slot> slots_;
  std::atomic<uint64_t> pushed_ = 0;
  std::atomic<uint64_t> released_ = 0;
};

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_SAMPLE_QUEUE_H_
