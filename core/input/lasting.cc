#include "rigcal/core/input/lasting.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace rigcal {
namespace {

// What knowledge does not keep of a queued sample.
struct QueueMark {
  uint32_t index = 0;
  uint32_t duplicates = 0;
  uint32_t late = 0;
  float interval_s = 0;
  void Serialize(Archive& archive) {
    archive(index, duplicates, late, interval_s);
  }
};

// An interval is read only at a jump, and at the end of the queue.
std::vector<QueueMark> MarksOf(const std::deque<QueuedSample>& queue) {
  std::vector<QueueMark> marks;
  uint32_t index = 0;
  for (const QueuedSample& sample : queue) {
    if (sample.after_jump || sample.duplicates > 0 || sample.late > 0 ||
        &sample == &queue.back())
      marks.push_back(
          {index, sample.duplicates, sample.late, sample.interval_s});
    ++index;
  }
  return marks;
}

}  // namespace

void Intake::Keep(LastingInput& lasting) const {
  if (started_) lasting.last = {last_};
  lasting.interval_s = interval_s_;
  lasting.interval_spread_s = interval_spread_s_;
  lasting.ledger = ledger_;
  lasting.new_log = new_log_;
  lasting.declared = declared_;
  lasting.tally = tally_;
  lasting.unsifted = sieve_.held();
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
  ledger_ = lasting.ledger;
  if (started_ && !lasting.fingerprints.empty()) {
    ledger_.runs = {{.first_ns = std::min(lasting.origin_ns, last_.stamp_ns),
                     .last_ns = last_.stamp_ns,
                     .last = last_.value,
                     .loose_marks = lasting.fingerprints}};
  }
  new_log_ = lasting.new_log;
  declared_ = lasting.declared;
  tally_ = lasting.tally;
  queue_.assign(lasting.queued.begin(), lasting.queued.end());
  for (QueuedSample& sample : queue_)
    sample.interval_s = static_cast<float>(interval_s_);
  held_ = lasting.held;
  drops_ = lasting.drops;
  for (const QueuedSample& sample : lasting.unsifted) Sift(sample);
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

void Timeline::Resume(int64_t second, const Trips& trips,
                      std::span<const LastingInput> inputs) {
  second_ = second;
  trips_ = trips;
  // A state from before trips were counted.
  if (std::ranges::any_of(inputs, &LastingInput::placed))
    trips_.number = std::max<uint64_t>(trips_.number, 1);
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

void Timeline::SerializeQueues(Archive& archive,
                               std::span<const LastingInput> inputs) {
  for (size_t n = 0; n < lanes_.size() && !archive.failed(); ++n) {
    Intake& intake = lanes_[n].intake;
    if (archive.reading()) {
      LastingInput sifted = inputs[n];
      sifted.unsifted.clear();
      intake.Resume(sifted);
      lanes_[n].delivery = std::move(sifted.staged);
    }
    std::deque<QueuedSample>& queue = intake.queue();
    std::vector<QueueMark> marks = MarksOf(queue);
    archive(marks);
    for (const QueueMark& mark : marks) {
      archive.Require(mark.index < queue.size());
      if (!archive.reading() || archive.failed()) break;
      QueuedSample& sample = queue[mark.index];
      sample.duplicates = mark.duplicates;
      sample.late = mark.late;
      sample.interval_s = mark.interval_s;
    }
    archive(intake);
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

void InputMonitor::BeginTrip(const TrackCounts& counts) {
  LastingInput lasting;
  Keep(lasting);
  lasting.counts = counts;
  // IMUs do not all stop, or boot, in the same second.
  if (lasting.samples.quiet_s < kLongestBlindJumpS) lasting.samples.quiet_s = 0;
  *this = InputMonitor();
  Resume(0, lasting);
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
