// Lets one IMU's new samples through, and keeps back those that it has sent
// before and those of a log that is older than its newest.
//
// Where the stamps jump or a log begins, samples are held until a repeat would
// have met a fingerprint in the ledger. A repeat is checked at every further
// one, so that a new trip with the same stamps is never taken for the rest of
// it.
#ifndef RIGCAL_CORE_INPUT_SIEVE_H_
#define RIGCAL_CORE_INPUT_SIEVE_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "rigcal/core/input/ledger.h"

namespace rigcal {

class Sieve {
 public:
  // What the intake knows of how a sample follows the last that it accepted.
  struct Break {
    bool new_log = false;
    bool signal_agrees = false;
  };
  // What has been decided.
  struct Sifted {
    std::vector<QueuedSample> fresh;
    uint32_t seen = 0;
    uint32_t older = 0;
    // Too few to tell.
    uint32_t unplaced = 0;
  };

  // Whether the sample simply goes on from the last. Otherwise, Add() it.
  bool Passes(const QueuedSample& sample, const Ledger& ledger);
  Sifted Add(const QueuedSample& sample, Break from_last, const Ledger& ledger);
  // At the end of a log. What cannot be told yet stays, unless it `must` go.
  Sifted End(const Ledger& ledger, bool must);

  const std::vector<QueuedSample>& held() const { return held_; }
  // Whether what it holds may be new.
  bool undecided() const { return !held_.empty() && repeating_ < 0; }

  void Serialize(Archive& archive);

 private:
  enum class Fate { kFresh, kSeen, kOlder, kUnplaced };

  void Begin(const QueuedSample& sample, const Ledger& ledger);
  Fate FateOfHeld(const Ledger& ledger, bool refuted) const;
  void Release(Fate fate, Sifted& sifted);

  bool passing_ = false;
  int64_t previous_ns_ = 0;
  std::vector<QueuedSample> held_;
  Break break_;
  // The ledger's run that the stream has last been found to repeat, or -1.
  int repeating_ = -1;
  // Whether the stream has run on from what is older.
  bool behind_ = false;
  // A repeat would have shown by this stamp, and how many have come since.
  std::optional<int64_t> due_ns_;
  int overdue_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_SIEVE_H_
