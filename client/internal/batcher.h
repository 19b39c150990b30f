#ifndef RIGCAL_CLIENT_INTERNAL_BATCHER_H_
#define RIGCAL_CLIENT_INTERNAL_BATCHER_H_

#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "rigcal/client/internal/sample_queue.h"
#include "rigcal/client/internal/speed_queue.h"

namespace rigcal::v1 {
class Batch;
}

namespace rigcal::client::internal {

// Cuts a queue's samples into numbered batches inside the server's limits, in
// the order in which they were pushed. A batch's samples never change once it
// is cut, so it can be sent again. Speeds go with the sample that was pushed
// next, or just ahead of it. It is the consumer of both queues.
class Batcher {
 public:
  // A batch ends with the first push that brings it this much data, or when it
  // is this old. Estimates come once a second, so less would only add load.
  static constexpr std::chrono::milliseconds kInterval{250};

  Batcher(SampleQueue& queue, SpeedQueue& speeds, int imu_count)
      : queue_(queue), speeds_(speeds), clocks_(imu_count) {}

  // Takes in what has been pushed before the queue's position `end`.
  void Collect(uint64_t end, std::chrono::steady_clock::time_point now);
  // Cuts what was collected, and adds a batch that flushes.
  void AddFlush();
  // The same with a batch that declares a trip, after the speeds before the
  // index `speeds_end`.
  void AddTrip(std::string trip_id, uint64_t speeds_end);
  // Frees the batches up to this number, which must exist.
  void Acknowledge(uint64_t number);
  // Has the next batch declare the trip of the acknowledged ones again, for a
  // server that has lost some of those.
  void RepeatTrip() { repeats_trip_ = acknowledged_ + 1; }

  // `number` is after acknowledged() and at most last().
  void Fill(uint64_t number, v1::Batch& batch) const;

  uint64_t acknowledged() const { return acknowledged_; }
  uint64_t last() const { return acknowledged_ + batches_.size(); }
  // The queue's position up to which samples have been taken in.
  uint64_t collected() const { return open_.end; }

 private:
  struct Range {
    uint64_t begin = 0;
    uint64_t end = 0;
    bool flush = false;
    std::string trip_id = {};
    uint64_t speeds_begin = 0;
    uint64_t speeds_end = 0;
  };
  struct ImuClock {
    std::optional<int64_t> last_stamp_ns;
    // How much of this IMU's time the open batch covers.
    uint64_t covered_ns = 0;
  };

  void Cut();
  // Adds batches that hold only the speeds before this index.
  void CutSpeeds(uint64_t end);
  // Adds the batch, with the speeds before this index that none has yet.
  void Append(Range range, uint64_t speeds_end = 0);

  SampleQueue& queue_;
  SpeedQueue& speeds_;
  // The index of the first speed that is in no batch.
  uint64_t speeds_cut_ = 0;
  std::vector<ImuClock> clocks_;
  Range open_;
  uint64_t open_covered_ns_ = 0;
  std::chrono::steady_clock::time_point opened_at_;
  std::deque<Range> batches_;
  uint64_t acknowledged_ = 0;
  // The last trip that an acknowledged batch declared.
  std::string trip_id_;
  // A batch's number, or 0.
  uint64_t repeats_trip_ = 0;
};

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_BATCHER_H_
