// A sample between its arrival and its second, and the counts of those that get
// no further.
#ifndef RIGCAL_CORE_INPUT_QUEUED_SAMPLE_H_
#define RIGCAL_CORE_INPUT_QUEUED_SAMPLE_H_

#include <cstdint>

#include "rigcal/core/input/reading.h"

namespace rigcal {

struct DropCounts {
  uint64_t duplicate = 0;
  uint64_t late = 0;
  // No driver's fault: a log that came again, and one that came too late.
  uint64_t resent = 0;
  uint64_t older = 0;
  void Serialize(Archive& archive) { archive(duplicate, late, resent, older); }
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
  // Whether the power may have been off in it.
  bool after_rest = false;
  // The typical interval between stamps when this sample arrived.
  float interval_s = 0;

  void Serialize(Archive& archive) {
    archive(stamp_ns, value, duplicates, late, after_jump, seamless, after_rest,
            interval_s);
  }
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_QUEUED_SAMPLE_H_
