// One IMU's queue: sorts out repeats, stragglers and jumps of its clock.
#ifndef RIGCAL_CORE_INPUT_INTAKE_H_
#define RIGCAL_CORE_INPUT_INTAKE_H_

#include <cstdint>
#include <deque>
#include <vector>

#include "rigcal/core/input/reading.h"
#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/sample.h"

namespace rigcal {

struct LastingInput;

struct DropCounts {
  uint64_t duplicate = 0;
  uint64_t late = 0;
  void Serialize(Archive& archive) { archive(duplicate, late); }
};

struct QueuedSample {
  int64_t stamp_ns = 0;
  Reading value = {};
  // Samples dropped after this one. They are counted when it leaves the queue,
  // so that the counts do not depend on batching.
  uint32_t duplicates = 0;
  uint32_t late = 0;
  // The first sample, or one whose stamp does not follow from the last.
  bool after_jump = false;
  // Whether the signal shows that no time passed in that jump.
  bool seamless = false;
  // The typical interval between stamps when this sample arrived.
  float interval_s = 0;
  void Serialize(Archive& archive) {
    archive(stamp_ns, value, duplicates, late, after_jump, seamless,
            interval_s);
  }
};

// Decides from this IMU's own samples alone. One stamp out of line proves
// nothing, so such samples are held until those that follow show whether the
// clock stepped (they go on from there) or not (they return to the old line).
class Intake {
 public:
  void Add(const ImuSample& sample);

  std::deque<QueuedSample>& queue() { return queue_; }
  const std::deque<QueuedSample>& queue() const { return queue_; }
  // Removes the queue's first sample.
  void Pop();

  // The duration of all samples so far, without gaps and jumps.
  double delivered_s() const { return delivered_s_; }
  // Of the samples that have left the queue.
  DropCounts& drops() { return drops_; }
  const DropCounts& drops() const { return drops_; }

  // See lasting.h.
  void Keep(LastingInput& lasting) const;
  void Resume(const LastingInput& lasting);

  void Serialize(Archive& archive);

 private:
  void Follow(const QueuedSample& sample);
  void FollowHeld(const QueuedSample& sample);
  void Accept(QueuedSample sample);
  void AcceptHeld();
  void Drop(uint32_t duplicates, uint32_t late);
  bool SeenBefore(const QueuedSample& sample) const;
  double BackwardToleranceS() const;
  bool IsSeamless(const Reading& value, double interval_s) const;
  void FollowSignal(const Reading& value);

  std::deque<QueuedSample> queue_;
  std::vector<QueuedSample> held_;
  bool started_ = false;
  QueuedSample last_;
  // Whether the stream is repeating samples that it sent before.
  bool replaying_ = false;
  // Hashes of the first sample and of a few since, to recognize a replay.
  std::vector<uint32_t> fingerprints_;
  int64_t fingerprint_stamp_ns_ = 0;
  uint32_t samples_since_fingerprint_ = 0;
  // The signal's last increment, its mean over the last moment, and for each
  // sensor the mean square error of a prediction by that increment.
  Reading increment_ = {};
  Reading trail_ = {};
  std::array<float, 2> prediction_error2_ = {};
  uint32_t intervals_ = 0;
  double interval_s_ = 0;
  double interval_spread_s_ = 0;
  double delivered_s_ = 0;
  // A fading count of gaps, in pairs.
  double pauses_ = 0;
  DropCounts drops_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_INTAKE_H_
