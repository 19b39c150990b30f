#include "rigcal/core/input/sampling.h"

#include <algorithm>

#include "absl/strings/str_format.h"

namespace rigcal {
namespace {

// Of the samples: what is worth a finding, which ends at a fifth of that.
constexpr double kNoticeableShare = 0.03;

// The sensors that have at least a third of what the worse has.
const char* Whose(const std::array<double, 2>& counts) {
  if (counts[0] > 3 * counts[1]) return "gyro";
  return counts[1] > 3 * counts[0] ? "accelerometer" : "gyro and accelerometer";
}

}  // namespace

void SamplingMonitor::Update(const TrackCounts& counts) {
  const auto follow = [](double& sum, uint64_t now, uint64_t before) {
    sum = sum * (1 - 0.5 / kMemoryS) + static_cast<double>(now - before);
  };
  if (counts.samples == before_.samples) return;
  const StaleCounts &stale = counts.stale, &was = before_.stale;
  follow(seconds_, 1, 0);
  follow(rows_, counts.samples, before_.samples);
  follow(lost_, counts.lost, before_.lost);
  follow(gaps_, counts.gaps, before_.gaps);
  follow(dead_band_, stale.dead_band, was.dead_band);
  for (int sensor = 0; sensor < 2; ++sensor) {
    follow(repeats_[sensor], stale.repeats[sensor], was.repeats[sensor]);
    follow(zeros_[sensor], stale.zeros[sensor], was.zeros[sensor]);
  }
  before_ = counts;
  // One gap is an outage, not a lossy link.
  const std::array sums = {gaps_ > kConfirmations || raised_[0] ? lost_ : 0,
                           std::ranges::max(repeats_),
                           std::ranges::max(zeros_)};
  for (size_t i = 0; i < sums.size(); ++i) {
    raised_[i] = raised_[i]
                     ? 5 * sums[i] > kNoticeableShare * rows_
                     : sums[i] > std::max<double>(kNoticeableShare * rows_,
                                                  kFewestSamples);
  }
}

void SamplingMonitor::AddFindings(const std::string& id,
                                  std::vector<Finding>& findings) const {
  if (raised_[0]) {
    findings.push_back(
        {FindingCode::kSamplesLost, id,
         absl::StrFormat(
             "%.0f %% of %s's samples are lost, in %.2g holes a second of %.0f "
             "ms on average; the rest are used. Check its link, and the size "
             "of "
             "its driver's buffer",
             100 * lost_ / (lost_ + rows_), id, gaps_ / seconds_,
             1e3 * seconds_ * lost_ / ((lost_ + rows_) * gaps_))});
  }
  if (raised_[1]) {
    const double repeats = std::ranges::max(repeats_);
    findings.push_back(
        {FindingCode::kReadingsRepeated, id,
         absl::StrFormat(
             "%.0f %% of %s's %s readings repeat the one before and are left "
             "out, so the true rate is %.3g Hz: the sensor is held, or "
             "freezes. "
             "Raise its output rate, or log fresh readings only",
             100 * repeats / rows_, id, Whose(repeats_),
             (rows_ - repeats) / seconds_)});
  }
  if (raised_[2]) {
    const double percent = 100 * std::ranges::max(zeros_) / rows_;
    findings.push_back(
        {FindingCode::kZeroReadings, id,
         dead_band_ > zeros_[1] && dead_band_ > kNoticeableShare * zeros_[0]
             ? absl::StrFormat(
                   "%s's gyro has a dead band: in %.0f %% of its readings an "
                   "axis is exactly zero, and those are left out. Turn off the "
                   "dead band in its driver",
                   id, percent)
             : absl::StrFormat(
                   "%.0f %% of %s's %s readings are all zeros, and are "
                   "dropped: "
                   "its driver writes zeros for a reading that it lacks, or "
                   "has a dead band. Send real readings only",
                   percent, id, Whose(zeros_))});
  }
}

}  // namespace rigcal
