// One IMU's queue: sorts out repeats, stragglers and jumps of its clock.
#ifndef RIGCAL_CORE_INPUT_INTAKE_H_
#define RIGCAL_CORE_INPUT_INTAKE_H_

#include <cstdint>
#include <deque>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/input/reading.h"
#include "rigcal/core/input/sieve.h"
#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/sample.h"

namespace rigcal {

struct LastingInput;

// Decides from this IMU's own samples alone. One stamp out of line proves
// nothing, so such samples are held until those that follow show whether the
// clock stepped (they go on from there) or not (they return to the old line).
class Intake {
 public:
  void Add(const ImuSample& sample);
  // The samples that follow are of another log. With `for_good`, nothing waits
  // for the last one to go on.
  void EndLog(bool for_good);
  // The next new sample begins a trip, or none is new; or neither.
  enum class Declared { kNothing, kNewTrip, kEarlierTrip };
  void Declare(Declared declared) { declared_ = declared; }
  // From now on, no sample counts as seen or older.
  void ForgetSeen() { ledger_ = {}; }
  // Whether it holds samples that may yet turn out to be new.
  bool undecided() const { return sieve_.undecided(); }

  std::deque<QueuedSample>& queue() { return queue_; }
  const std::deque<QueuedSample>& queue() const { return queue_; }
  // Removes the queue's first sample, which may have come too late to be used.
  void Pop(bool late = false);

  // The duration of all samples so far, without gaps and jumps.
  double delivered_s() const { return delivered_s_; }
  // Of the samples that have left the queue.
  const DropCounts& drops() const { return drops_; }
  // Of the present log. Later stages add to it; `used` is left at zero.
  SampleTally& tally() { return tally_; }
  SampleTally tally() const;
  size_t memory_bytes() const;

  // See lasting.h.
  void Keep(LastingInput& lasting) const;
  void Resume(const LastingInput& lasting);

  void Serialize(Archive& archive);

 private:
  void Sift(const QueuedSample& sample);
  void Take(const Sieve::Sifted& sifted);
  void Screen(QueuedSample sample);
  void Follow(const QueuedSample& sample);
  void FollowHeld(const QueuedSample& sample);
  void Accept(QueuedSample sample);
  void AcceptHeld();
  void ClearHeld();
  void Drop(uint32_t duplicates, uint32_t late);
  bool IsLast(const QueuedSample& sample) const;
  double BackwardToleranceS() const;
  bool Agrees(const Reading& value) const;
  bool IsRest(const QueuedSample& sample, double jump_s) const;
  bool IsSeamless(const Reading& value, double interval_s) const;
  void FollowSignal(const Reading& value);

  std::deque<QueuedSample> queue_;
  std::vector<QueuedSample> held_;
  bool started_ = false;
  QueuedSample last_;
  Sieve sieve_;
  Ledger ledger_;
  // Whether a log has ended since the last sample was accepted.
  bool new_log_ = false;
  Declared declared_ = Declared::kNothing;
  // How many have been accepted since the stamps last moved on.
  int64_t crowd_stamp_ns_ = 0;
  uint32_t crowd_ = 0;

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
  SampleTally tally_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_INTAKE_H_
