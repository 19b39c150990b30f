#include "rigcal/core/input/lasting.h"

#include <cmath>
#include <utility>

namespace rigcal {

void Intake::Keep(LastingInput& lasting) const {
  if (started_) lasting.last = {last_};
  lasting.interval_s = interval_s_;
  lasting.interval_spread_s = interval_spread_s_;
  lasting.fingerprints = fingerprints_;
  lasting.queued.assign(queue_.begin(), queue_.end());
  lasting.held = held_;
  lasting.drops = drops_;
  for (QueuedSample& sample : lasting.queued) {
    lasting.drops.duplicate += std::exchange(sample.duplicates, 0);
    lasting.drops.late += std::exchange(sample.late, 0);
  }
}

void Intake::Resume(const LastingInput& lasting) {
  started_ = !lasting.last.empty();
  if (started_) last_ = lasting.last.back();
  if (!std::isnan(last_.value[0])) trail_ = last_.value;
  interval_s_ = lasting.interval_s;
  interval_spread_s_ = lasting.interval_spread_s;
  intervals_ = interval_s_ > 0 ? kLongMemory : 0;
  fingerprints_ = lasting.fingerprints;
  fingerprint_stamp_ns_ = last_.stamp_ns;
  queue_.assign(lasting.queued.begin(), lasting.queued.end());
  for (QueuedSample& sample : queue_)
    sample.interval_s = static_cast<float>(interval_s_);
  held_ = lasting.held;
  drops_ = lasting.drops;
}

void Timeline::Keep(int imu, LastingInput& lasting) const {
  const Lane& lane = lanes_[imu];
  lane.intake.Keep(lasting);
  lasting.placed = lane.placed;
  lasting.foreign_epoch = lane.foreign_epoch;
  lasting.passed_over = lane.passed_over;
  lasting.origin_ns = lane.origin_ns;
  lasting.last_s = lane.last_s;
  lasting.staged = lane.delivery;
}

void Timeline::Resume(int64_t second, std::span<const LastingInput> inputs) {
  second_ = second;
  for (size_t n = 0; n < lanes_.size(); ++n) {
    Lane& lane = lanes_[n];
    const LastingInput& lasting = inputs[n];
    lane.intake.Resume(lasting);
    lane.placed = lasting.placed;
    lane.foreign_epoch = lasting.foreign_epoch;
    lane.passed_over = lasting.passed_over;
    lane.origin_ns = lasting.origin_ns;
    lane.last_s = lasting.last_s;
    lane.delivery = lasting.staged;
  }
}

void InputMonitor::Keep(LastingInput& lasting) const {
  lasting.clock_steps = step_count_;
  lasting.samples = samples_;
  lasting.gaps = gaps_;
  lasting.clipped = clipped_;
  lasting.dropped = dropped_;
  lasting.steps = steps_;
  lasting.last_step_s = last_step_s_;
  lasting.jittery = jittery_;
  lasting.gravity = checks_.gravity().verdict();
  lasting.stuck_channel = checks_.stuck_channel();
}

void InputMonitor::Resume(int64_t second, const LastingInput& lasting) {
  seconds_ = second;
  step_count_ = lasting.clock_steps;
  samples_ = lasting.samples;
  gaps_ = lasting.gaps;
  clipped_ = lasting.clipped;
  dropped_ = lasting.dropped;
  steps_ = lasting.steps;
  last_step_s_ = lasting.last_step_s;
  jittery_ = lasting.jittery;
  sampling_ = SamplingMonitor(lasting.counts);
  checks_.Resume(lasting.gravity, lasting.stuck_channel);
}

}  // namespace rigcal
