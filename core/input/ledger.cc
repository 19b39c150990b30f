#include "rigcal/core/input/ledger.h"

#include <algorithm>
#include <bit>

#include "rigcal/core/input/thresholds.h"

namespace rigcal {
namespace {

// Stored marks depend on it.
constexpr int kCellBits = 33;
// A month of trips, and five hours of their samples.
constexpr size_t kMostRuns = 128;
constexpr size_t kMostMarks = 2048;
// September 2001. Nothing has been up for so long.
constexpr int64_t kEarliestDateNs = 1'000'000'000'000'000'000;

int64_t CellOf(int64_t stamp_ns) { return stamp_ns >> kCellBits; }

uint32_t MarkIn(const Ledger::Run& run, int64_t cell) {
  const int64_t index = cell - run.first_cell;
  return index >= 0 && index < std::ssize(run.marks) ? run.marks[index] : 0;
}

void ForgetOldestMarks(std::vector<Ledger::Run>& runs) {
  size_t room = kMostMarks;
  for (auto run = runs.rbegin(); run != runs.rend(); ++run) {
    const size_t kept = std::min(room, run->marks.size());
    const auto excess = static_cast<int>(run->marks.size() - kept);
    room -= kept;
    if (excess == 0) continue;
    run->marks.erase(run->marks.begin(), run->marks.begin() + excess);
    if (run != runs.rbegin()) run->marks.shrink_to_fit();
    run->first_cell = static_cast<int32_t>(int64_t{run->first_cell} + excess);
  }
}

}  // namespace

// These are stored: another hash would miss repeats across an upgrade.
uint32_t Fingerprint(const QueuedSample& sample) {
  auto hash = static_cast<uint64_t>(sample.stamp_ns);
  for (const float value : sample.value) {
    hash = (hash ^ (hash >> 29) ^ std::bit_cast<uint32_t>(value)) *
           0x9e3779b97f4a7c15;
  }
  return hash >> 32;
}

bool IsDated(int64_t stamp_ns) { return stamp_ns >= kEarliestDateNs; }

bool EntersCell(int64_t previous_ns, int64_t stamp_ns) {
  return CellOf(stamp_ns) > CellOf(previous_ns);
}

std::optional<int64_t> Ledger::Run::NextMark(int64_t from_ns) const {
  if (from_ns > last_ns) return std::nullopt;
  const auto if_near = [&](int64_t stamp_ns) {
    const double ahead_s = SecondsBetween(from_ns, stamp_ns);
    return ahead_s >= 0 && ahead_s < kLongestBlindJumpS
               ? std::optional(stamp_ns)
               : std::nullopt;
  };
  if (from_ns <= first_ns) return if_near(first_ns);
  for (const int64_t cell : {CellOf(from_ns) + 1, CellOf(from_ns) + 2}) {
    if (MarkIn(*this, cell) != 0) return cell << kCellBits;
  }
  if (if_near(last_ns) || loose_marks.empty()) return if_near(last_ns);
  return WrappingSum(from_ns, Nanoseconds(kLateBatchS));
}

void Ledger::Note(const QueuedSample& sample) {
  const int64_t cell = CellOf(sample.stamp_ns);
  if (runs.empty() ||
      (sample.after_jump &&
       (sample.after_rest ||
        std::abs(SecondsBetween(runs.back().last_ns, sample.stamp_ns)) >
            kLateBatchS))) {
    if (!runs.empty()) runs.back().marks.shrink_to_fit();
    if (runs.size() >= kMostRuns) runs.erase(runs.begin());
    runs.push_back({.first_ns = sample.stamp_ns,
                    .last_ns = sample.stamp_ns,
                    .first = Fingerprint(sample)});
  }
  Run& run = runs.back();
  const bool enters = EntersCell(run.last_ns, sample.stamp_ns);
  run.last_ns = sample.stamp_ns;
  run.last = sample.value;
  if (!enters) return;
  const int64_t skipped = cell - run.first_cell - std::ssize(run.marks);
  if (run.marks.empty() || skipped > 1) {
    run.marks.clear();
    run.first_cell = static_cast<int32_t>(cell);
  } else if (skipped < 0) {
    return;
  }
  // So that a rig which runs for days takes no more memory as it does.
  run.marks.reserve(kMostMarks + 2);
  run.marks.resize(cell - run.first_cell);
  run.marks.push_back(Fingerprint(sample));
  ForgetOldestMarks(runs);
}

int Ledger::Find(const QueuedSample& sample) const {
  const uint32_t print = Fingerprint(sample);
  const int64_t stamp_ns = sample.stamp_ns;
  for (int i = static_cast<int>(runs.size()) - 1; i >= 0; --i) {
    const Run& run = runs[i];
    if ((run.Covers(stamp_ns) && print == MarkIn(run, CellOf(stamp_ns))) ||
        (stamp_ns == run.first_ns && print == run.first) ||
        (stamp_ns == run.last_ns &&
         print == Fingerprint({.stamp_ns = stamp_ns, .value = run.last})) ||
        std::ranges::count(run.loose_marks, print) > 0)
      return i;
  }
  return -1;
}

const Ledger::Run* Ledger::NewestDated() const {
  const auto run = std::find_if(runs.rbegin(), runs.rend(), [](const Run& r) {
    return IsDated(r.last_ns);
  });
  return run == runs.rend() ? nullptr : &*run;
}

}  // namespace rigcal
