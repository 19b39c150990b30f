#include "rigcal/core/input/sieve.h"

#include <algorithm>

#include "rigcal/core/input/thresholds.h"

namespace rigcal {
namespace {

// Within one log, a clock that goes back by less has been set.
constexpr double kLongestStepBackS = 7200;
// A date that is this much before the newest proves one of them wrong, and must
// not keep the rig from all further trips.
constexpr double kOldestLogS = 6e7;

bool Follows(int64_t from_ns, int64_t stamp_ns, double earliest_s,
             double latest_s) {
  const double interval_s = SecondsBetween(from_ns, stamp_ns);
  return interval_s > earliest_s && interval_s <= latest_s;
}

bool InLine(int64_t from_ns, int64_t stamp_ns) {
  return Follows(from_ns, stamp_ns, -kLateBatchS, kLongestBlindJumpS);
}

bool Continues(const Ledger::Run& run, int64_t stamp_ns) {
  return Follows(run.last_ns, stamp_ns, 0, kMomentS);
}

bool IsCovered(const Ledger& ledger, int64_t stamp_ns) {
  return std::ranges::any_of(ledger.runs, [&](const Ledger::Run& run) {
    return run.Covers(stamp_ns);
  });
}

}  // namespace

bool Sieve::Passes(const QueuedSample& sample, const Ledger& ledger) {
  if (!passing_) return false;
  // The last may have been a wild stamp.
  if (!InLine(previous_ns_, sample.stamp_ns) &&
      (ledger.runs.empty() ||
       !InLine(ledger.runs.back().last_ns, sample.stamp_ns)))
    return false;
  // What was taken for new may run into what is known.
  if (EntersCell(previous_ns_, sample.stamp_ns)) {
    const int run = ledger.Find(sample);
    if (run >= 0 && run + 1 < std::ssize(ledger.runs)) return false;
  }
  previous_ns_ = sample.stamp_ns;
  return true;
}

Sieve::Sifted Sieve::Add(const QueuedSample& sample, Break from_last,
                         const Ledger& ledger) {
  Sifted sifted;
  if (passing_ || !InLine(previous_ns_, sample.stamp_ns))
    sifted = End(ledger, /*must=*/true);
  previous_ns_ = sample.stamp_ns;
  if (held_.empty()) {
    break_ = from_last;
    Begin(sample, ledger);
  }
  held_.push_back(sample);
  if (const int run = ledger.Find(sample); run >= 0) {
    // A log may begin before the part of it that is known.
    if (repeating_ < 0)
      sifted.older += std::erase_if(held_, [&](const QueuedSample& held) {
        return SecondsBetween(held.stamp_ns, ledger.runs[run].first_ns) > 0;
      });
    repeating_ = run;
    Release(Fate::kSeen, sifted);
    const bool is_last = sample.stamp_ns == ledger.runs[run].last_ns;
    passing_ = is_last && run + 1 == std::ssize(ledger.runs);
    behind_ = !passing_;
    if (is_last) repeating_ = -1;
    return sifted;
  }
  overdue_ += due_ns_ && sample.stamp_ns >= *due_ns_;
  const bool refuted = overdue_ > kFewestSamples;
  if (due_ns_ && !refuted &&
      static_cast<double>(held_.size()) < kHighestRateHz * kLongestBlindJumpS)
    return sifted;
  if (refuted && repeating_ >= 0 && !ledger.runs.empty()) {
    // The stream has gone over to another trip, perhaps to the present one.
    const Ledger::Run& present = ledger.runs.back();
    int next = 0;
    for (int i = 1; i < std::ssize(held_); ++i) {
      const int64_t before_ns = held_[i - 1].stamp_ns;
      if (Continues(present, held_[i].stamp_ns) &&
          (before_ns <= present.last_ns || before_ns >= held_[i].stamp_ns))
        next = i;
    }
    sifted.seen += next;
    held_.erase(held_.begin(), held_.begin() + next);
    repeating_ = -1;
    behind_ = false;
  }
  Release(FateOfHeld(ledger, refuted), sifted);
  return sifted;
}

Sieve::Sifted Sieve::End(const Ledger& ledger, bool must) {
  Sifted sifted;
  if (!held_.empty()) {
    const Fate fate = FateOfHeld(ledger, /*refuted=*/false);
    if (fate == Fate::kUnplaced && !must) return sifted;
    Release(fate, sifted);
  }
  passing_ = behind_ = false;
  repeating_ = -1;
  return sifted;
}

void Sieve::Begin(const QueuedSample& sample, const Ledger& ledger) {
  due_ns_.reset();
  overdue_ = 0;
  if (repeating_ >= std::ssize(ledger.runs) ||
      (repeating_ >= 0 && sample.stamp_ns > ledger.runs[repeating_].last_ns))
    repeating_ = -1;
  for (int i = 0; i < std::ssize(ledger.runs); ++i) {
    if (repeating_ < 0 || i == repeating_)
      due_ns_ = std::max(due_ns_, ledger.runs[i].NextMark(sample.stamp_ns));
  }
}

// `refuted` says that they have missed a fingerprint that a repeat would have
// met.
Sieve::Fate Sieve::FateOfHeld(const Ledger& ledger, bool refuted) const {
  const int64_t start_ns = held_[0].stamp_ns;
  if (repeating_ >= 0) return Fate::kSeen;
  if (ledger.runs.empty() || Continues(ledger.runs.back(), start_ns))
    return Fate::kFresh;
  const bool apart = break_.new_log || behind_;
  if (!IsDated(start_ns)) {
    if (!apart) return Fate::kFresh;
    if (behind_ || std::ranges::any_of(ledger.runs, [&](const auto& run) {
          return Continues(run, start_ns);
        }))
      return Fate::kOlder;
    return due_ns_ && !refuted ? Fate::kUnplaced : Fate::kFresh;
  }
  const Ledger::Run* newest = ledger.NewestDated();
  if (newest == nullptr || start_ns > newest->last_ns) return Fate::kFresh;
  // A clock without a battery begins each trip at about the same date.
  if (newest->Covers(refuted ? held_.back().stamp_ns : start_ns) ||
      newest->Covers(start_ns))
    return refuted || !apart ? Fate::kFresh : Fate::kSeen;
  const double back_s = SecondsBetween(start_ns, newest->last_ns);
  if (back_s > kOldestLogS ||
      (!apart && (break_.signal_agrees || back_s < kLongestStepBackS)))
    return Fate::kFresh;
  return !refuted && IsCovered(ledger, start_ns) ? Fate::kSeen : Fate::kOlder;
}

void Sieve::Release(Fate fate, Sifted& sifted) {
  passing_ = fate == Fate::kFresh;
  behind_ = fate == Fate::kSeen || fate == Fate::kOlder;
  if (passing_) {
    sifted.fresh.insert(sifted.fresh.end(), held_.begin(), held_.end());
  } else {
    (fate == Fate::kSeen    ? sifted.seen
     : fate == Fate::kOlder ? sifted.older
                            : sifted.unplaced) += held_.size();
  }
  held_ = std::vector<QueuedSample>();
}

void Sieve::Serialize(Archive& archive) {
  archive(passing_, previous_ns_, held_, break_.new_log, break_.signal_agrees,
          repeating_, behind_, due_ns_, overdue_);
  archive.Require(overdue_ >= 0 && overdue_ <= kFewestSamples + 1);
}

}  // namespace rigcal
