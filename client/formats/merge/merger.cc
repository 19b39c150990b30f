#include "rigcal/client/formats/merge/merger.h"

#include <algorithm>
#include <cmath>

#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

// Twice a slice at 8 kHz. It bounds a slice where stamps are stuck.
constexpr size_t kMostSamplesInSlice = 8192;
// Where nothing can be looked up, times this close are taken for one clock's.
constexpr double kSameClockS = 60;
// IMUs on unrelated clocks are looked for in this much of each other's data.
constexpr double kLongestLeadS = 1800;

std::optional<MotionProfile> MotionAhead(const Track& track, double from_s,
                                         double span_s = 20) {
  std::optional<Track> scout = track.Fork();
  if (!scout) return std::nullopt;
  return MotionProfile(*scout, from_s, span_s);
}

}  // namespace

Merger::Merger(std::vector<std::unique_ptr<SampleReader>> readers,
               TimeRange range)
    : range_(range) {
  for (auto& reader : readers) lanes_.push_back({Track(std::move(reader))});
}

absl::StatusOr<bool> Merger::Read(Slice& slice) {
  if (!std::exchange(started_, true)) Start();
  horizon_s_ += kSliceS;
  double next_s = std::numeric_limits<double>::infinity();
  for (size_t i = 0; i < lanes_.size(); ++i) {
    next_s =
        std::min(next_s, Deal(lanes_[i], slice.samples[i]).value_or(next_s));
    RIGCAL_FORMATS_TRY(lanes_[i].track.status());
  }
  slice.elapsed_s = horizon_s_ - std::max(range_.start_s, 0.0);
  if (next_s >= range_.end_s) return false;
  // A pause of all IMUs costs nothing.
  if (next_s > horizon_s_ + kSliceS) horizon_s_ = next_s;
  return true;
}

std::optional<double> Merger::progress() const {
  double sum = 0;
  for (const Lane& lane : lanes_) {
    const std::optional<double> share = lane.track.progress();
    if (!share) return std::nullopt;
    sum += *share;
  }
  return std::min(1.0,
                  std::max(sum / lanes_.size(), horizon_s_ / range_.end_s));
}

void Merger::Start() {
  std::vector<Lane*> waiting;
  for (Lane& lane : lanes_) {
    if (const std::optional<double> first_s = lane.track.FirstTime()) {
      lane.last_s = *first_s;
      waiting.push_back(&lane);
    }
  }
  std::stable_sort(waiting.begin(), waiting.end(),
                   [](Lane* a, Lane* b) { return a->last_s < b->last_s; });
  std::vector<Lane*> started;
  for (Lane* lane : waiting) {
    lane->epoch_s =
        started.empty() ? lane->last_s : StartingEpoch(*lane, started);
    started.push_back(lane);
  }
  // One with later stamps may have begun first.
  double lead_s = 0;
  for (const Lane* lane : started)
    lead_s = std::max(lead_s, lane->epoch_s - lane->last_s);
  for (Lane* lane : started) lane->epoch_s -= lead_s;
}

double Merger::StartingEpoch(Lane& lane, const std::vector<Lane*>& started) {
  for (const Lane* other : started) {
    if (lane.last_s - other->last_s <= kJumpS) return other->epoch_s;
  }
  const auto motion = MotionAhead(lane.track, lane.last_s);
  std::optional<double> shared_epoch_s;
  for (Lane* other : started) {
    const double began_s = other->last_s - other->epoch_s;
    const Evidence evidence =
        Ask(*other, motion, began_s, lane.last_s - other->epoch_s);
    if (evidence == Evidence::kSameMotion) return lane.last_s - began_s;
    if (evidence == Evidence::kSilence && !shared_epoch_s) {
      shared_epoch_s = other->epoch_s;
    }
  }
  // The stamps are believed unless the motion is found far from where they put
  // it.
  const Lane& first = *started[0];
  const double epoch_s = shared_epoch_s.value_or(lane.last_s);
  if (!motion) return epoch_s;
  const double stamped_s = first.epoch_s + lane.last_s - epoch_s;
  std::optional<Track> scout = ScoutTo(*started[0], stamped_s);
  if (scout && motion->Match(MotionProfile(*scout, stamped_s)) > kLeastMatch)
    return epoch_s;
  const auto own = MotionAhead(lane.track, lane.last_s, kLongestLeadS);
  const auto theirs = MotionAhead(first.track, first.last_s, kLongestLeadS);
  const std::optional<double> late_s =
      own && theirs ? own->FindStartIn(*theirs) : std::nullopt;
  return late_s ? lane.last_s - *late_s : epoch_s;
}

std::optional<double> Merger::Deal(Lane& lane,
                                   std::vector<ImuSample>& samples) {
  size_t dealt = 0;
  for (; const TimedSample* next = lane.track.Peek(); lane.track.Pop()) {
    const ImuSample sample = next->sample;
    const double time_s = TimeOf(*next);
    if (std::abs(time_s - lane.last_s) <= kJumpS) {
      lane.last_s = time_s;
    } else if (!lane.track.ReturnsTo(lane.last_s)) {
      FollowJump(lane, time_s);
    }
    const double at_s = lane.last_s - lane.epoch_s;
    if (at_s >= horizon_s_ || dealt++ == kMostSamplesInSlice) return at_s;
    if (range_.Contains(at_s)) samples.push_back(sample);
  }
  return std::nullopt;
}

void Merger::FollowJump(Lane& lane, double time_s) {
  const double now_s = lane.last_s - lane.epoch_s;
  const double jump_s = time_s - std::exchange(lane.last_s, time_s);
  if (jump_s > 0) {
    // An IMU that has no other to go by has only paused.
    if (lanes_.size() == 1 && jump_s < kLongestPauseS) return;
    const auto motion = MotionAhead(lane.track, time_s);
    Evidence evidence = Evidence::kNoData;
    for (Lane& other : lanes_) {
      if (&other == &lane) continue;
      evidence = std::max(evidence, Ask(other, motion, now_s, now_s + jump_s));
    }
    if (evidence == Evidence::kSilence) return;
  }
  lane.epoch_s = time_s - now_s;
  lane.end_s.reset();
  if (jump_s < kLongestPauseS) return;
  // A clock that is set to the date joins those that already show it.
  for (const Lane& other : lanes_) {
    if (&other != &lane &&
        std::abs(other.epoch_s - lane.epoch_s) < kSameClockS) {
      lane.epoch_s = other.epoch_s;
      return;
    }
  }
}

Merger::Evidence Merger::Ask(Lane& other,
                             const std::optional<MotionProfile>& motion,
                             double now_s, double landing_s) {
  if (!other.track.progress()) {
    return landing_s - now_s < kSameClockS ? Evidence::kSilence
                                           : Evidence::kNoData;
  }
  std::optional<Track> scout = ScoutTo(other, other.epoch_s + landing_s);
  if (!scout) return Evidence::kNoData;
  const auto motion_now = MotionAhead(other.track, other.epoch_s + now_s);
  if (!motion || !motion_now) return Evidence::kSilence;
  const double if_stepped = motion->Match(*motion_now);
  if (if_stepped < kLeastMatch) return Evidence::kSilence;
  const double if_silent =
      motion->Match(MotionProfile(*scout, other.epoch_s + landing_s));
  return 1 - if_silent > kMismatchRatio * (1 - if_stepped) + kMismatchMargin
             ? Evidence::kSameMotion
             : Evidence::kSilence;
}

// A fork of the lane that stands just before `time_s`, or after a pause around
// it. Nothing if the lane's data end, or its clock steps, before that.
std::optional<Track> Merger::ScoutTo(Lane& lane, double time_s) {
  const double target_s = time_s - kJumpS;
  if (lane.end_s && *lane.end_s < target_s) return std::nullopt;
  std::optional<Track> scout = lane.track.Fork();
  if (!scout) return std::nullopt;
  double last_s = lane.last_s;
  for (; scout->Peek() != nullptr; scout->Pop()) {
    const double step_s = TimeOf(*scout->Peek()) - last_s;
    if (std::abs(step_s) > kJumpS && scout->ReturnsTo(last_s)) continue;
    if (step_s < -kJumpS || step_s > kLongestPauseS) break;
    last_s += step_s;
    if (last_s >= target_s) return scout;
  }
  lane.end_s = last_s;
  return std::nullopt;
}

}  // namespace rigcal::formats
