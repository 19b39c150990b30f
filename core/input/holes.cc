#include "rigcal/core/input/holes.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/input/repair.h"
#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// From the reading before a hole to the one after it. A lone hole is bridged up
// to two samples within the first of these times, or any number within the
// second. Holes that come often are bridged up to the third.
constexpr double kLongestPairS = 0.043;
constexpr double kLongestLoneS = 0.0107;
constexpr double kLongestOftenS = 0.113;

}  // namespace

bool HoleFiller::Bridges(const TimedReading& reading, int64_t missing,
                         double period_s) {
  const bool has_force = !std::isnan(reading.value[3]);
  const int64_t hole = without_force_ + missing;
  without_force_ = has_force ? 0 : hole + 1;
  const double hole_s = static_cast<double>(hole + 1) * period_s;
  if (hole == 0 || hole_s <= (hole <= 2 ? kLongestPairS : kLongestLoneS))
    return true;
  if (hole_s > kLongestOftenS) return false;
  if (!has_force) return true;
  return ++long_holes_ > kConfirmations;
}

void HoleFiller::Add(const TimedReading& reading, int64_t missing) {
  if (readings_.empty() && std::isnan(reading.value[3])) return;
  for (int64_t left = missing; left > 0 && !readings_.empty(); --left) {
    const double last_s = readings_.back().time_s;
    readings_.push_back(
        {last_s + (reading.time_s - last_s) / static_cast<double>(left + 1),
         {NAN, 0, 0, NAN}});
  }
  readings_.push_back(reading);
}

int HoleFiller::Fill(int first_channel, bool run_ends,
                     std::vector<TimedReading>& filled) {
  const int size = std::ssize(readings_);
  // The nearest index from `i` on, in steps of `way`, at which it has a value.
  const auto seek = [&](int i, int way) {
    while (i >= 0 && i < size && std::isnan(readings_[i].value[first_channel]))
      i += way;
    return i;
  };
  for (int first = done_; first < size; ++first) {
    if (!std::isnan(readings_[first].value[first_channel])) continue;
    const int left = seek(first, -1), right = seek(first, 1);
    // Outer nodes that were closer would magnify the noise.
    const int spacing = std::max((right - left) / 3, 1);
    const int outer_right = seek(right + spacing, 1);
    if (left < 0 || right >= size || (outer_right >= size && !run_ends))
      return first;
    std::vector<TimedReading> nodes = {readings_[left], readings_[right]};
    for (const int outer : {seek(left - spacing, -1), outer_right}) {
      if (outer >= 0 && outer < size) nodes.push_back(readings_[outer]);
    }
    const double hole_s = nodes[1].time_s - nodes[0].time_s;
    blur_s5_[first_channel / 3] += hole_s * Square(Square(hole_s));
    for (; first < right; ++first) {
      TimedReading& reading = filled[first - done_];
      std::copy_n(&Interpolate(nodes, reading.time_s)[first_channel], 3,
                  &reading.value[first_channel]);
    }
  }
  return size;
}

void HoleFiller::Drain(bool run_ends, std::vector<TimedReading>& run) {
  std::vector<TimedReading> filled(readings_.begin() + done_, readings_.end());
  const int end =
      std::min(Fill(0, run_ends, filled), Fill(3, run_ends, filled));
  run.insert(run.end(), filled.begin(), filled.begin() + (end - done_));
  // What stays reaches back to the outer node of the next hole.
  int spent = run_ends ? static_cast<int>(readings_.size()) : 0;
  if (!run_ends && end > 0) {
    const double needed_s = readings_[end - 1].time_s - 2 * kLongestOftenS;
    while (readings_[spent].time_s < needed_s) ++spent;
  }
  readings_.erase(readings_.begin(), readings_.begin() + spent);
  done_ = std::max(end - spent, 0);
}

void HoleFiller::Reserve(size_t count) {
  if (count == 0) return readings_.shrink_to_fit();
  readings_.reserve(readings_.size() + count);
}

void HoleFiller::Age() {
  for (double* sum : {&long_holes_, &blur_s5_[0], &blur_s5_[1], &seconds_})
    *sum *= 1 - 1.0 / kMemoryS;
  ++seconds_;
}

// The mean error of a cubic between evenly spaced nodes.
double HoleFiller::BlurAt(double frequency_hz) const {
  return 11.0 / 720 * Square(Square(2 * std::numbers::pi * frequency_hz)) *
         std::ranges::max(blur_s5_) / std::max(seconds_, 1.0);
}

void HoleFiller::Serialize(Archive& archive) {
  archive(readings_, done_, without_force_, long_holes_, blur_s5_, seconds_);
  archive.Require(done_ >= 0 && done_ <= std::ssize(readings_) &&
                  without_force_ >= 0 && without_force_ < INT64_MAX / 2);
}

}  // namespace rigcal
