// Remembers, in bounded memory, which samples an IMU has sent.
//
// Clocks that count from boot give every trip the same stamps, so stamps alone
// cannot tell. For each run of stamps, the ledger keeps the fingerprints of the
// first and the last sample, and of one every 8.6 s.
#ifndef RIGCAL_CORE_INPUT_LEDGER_H_
#define RIGCAL_CORE_INPUT_LEDGER_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "rigcal/core/input/queued_sample.h"

namespace rigcal {

uint32_t Fingerprint(const QueuedSample& sample);

// Whether a stamp is a date, and so tells which of two logs is the older.
bool IsDated(int64_t stamp_ns);

struct Ledger {
  struct Run {
    bool Covers(int64_t stamp_ns) const {
      return stamp_ns >= first_ns && stamp_ns <= last_ns;
    }
    // The stamp at or soon after which a repeat that has reached from_ns meets
    // a fingerprint. Empty if none is near.
    std::optional<int64_t> NextMark(int64_t from_ns) const;

    int64_t first_ns = 0;
    int64_t last_ns = 0;
    uint32_t first = 0;
    Reading last = {};
    // Of the first sample in each cell of time from first_cell on, or 0.
    std::vector<uint32_t> marks = {};
    int32_t first_cell = 0;
    // From a state that kept them without their stamps, one every 0.6 s.
    std::vector<uint32_t> loose_marks = {};

    void Serialize(Archive& archive) {
      archive(first_ns, last_ns, first, last, marks, first_cell, loose_marks);
    }
  };

  // Takes in a sample that was accepted.
  void Note(const QueuedSample& sample);
  // The run that has this sample's fingerprint, or -1.
  int Find(const QueuedSample& sample) const;
  // The last run with dated stamps, or null.
  const Run* NewestDated() const;

  // In the order in which they came.
  std::vector<Run> runs;

  void Serialize(Archive& archive) { archive(runs); }
};

// Whether a sample is the first in its cell of time.
bool EntersCell(int64_t previous_ns, int64_t stamp_ns);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_LEDGER_H_
