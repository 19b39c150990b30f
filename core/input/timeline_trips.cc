// Where a timeline's logs and trips begin and end.
#include <algorithm>
#include <cmath>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/input/timeline.h"

namespace rigcal {

void Timeline::EndLog() {
  for (Lane& lane : lanes_) lane.intake.EndLog(/*for_good=*/false);
}

void Timeline::BeginLog() {
  for (Lane& lane : lanes_) {
    lane.intake.EndLog(/*for_good=*/true);
    lane.intake.Declare(Intake::Declared::kNothing);
    lane.intake.tally() = {};
  }
  trips_.declared_id.clear();
}

void Timeline::Declare(std::string_view trip_id) {
  using enum Intake::Declared;
  const Intake::Declared declared = trip_id == trips_.last_id    ? kNothing
                                    : trips_.WasEarlier(trip_id) ? kEarlierTrip
                                                                 : kNewTrip;
  trips_.declared_id = trip_id;
  for (Lane& lane : lanes_) {
    if (declared != kNothing) lane.intake.EndLog(/*for_good=*/true);
    lane.intake.Declare(declared);
  }
}

void Timeline::ForgetSeen() {
  trips_.earlier_ids.clear();
  for (Lane& lane : lanes_) lane.intake.ForgetSeen();
}

SampleTally Timeline::tally() const {
  SampleTally sum;
  for (const Lane& lane : lanes_) {
    const SampleTally own = lane.intake.tally();
    // The last samples of the log before may be counted in this one.
    uint64_t left = own.received;
    for (const auto field :
         {&SampleTally::repeated, &SampleTally::older, &SampleTally::waiting,
          &SampleTally::non_finite, &SampleTally::late, &SampleTally::faulty}) {
      sum.*field += std::min(own.*field, left);
      left -= std::min(own.*field, left);
    }
    sum.received += own.received;
    sum.used += left;
  }
  return sum;
}

// Whether the jump at the head of the IMU's queue is the end of the trip for
// all. Empty until the others have sent enough to tell.
std::optional<bool> Timeline::TripEndsWith(int imu,
                                           std::span<const double> offsets_s,
                                           bool flush) const {
  const QueuedSample& first = lanes_[imu].intake.queue().front();
  if (!lanes_[imu].placed || !first.after_rest) return false;
  bool sure = true;
  for (int n = 0; n < std::ssize(lanes_); ++n) {
    const Lane& lane = lanes_[n];
    const std::deque<QueuedSample>& queue = lane.intake.queue();
    if (!lane.placed || queue.empty()) continue;
    const auto jump = std::ranges::find_if(queue, &QueuedSample::after_jump);
    const double ahead_s =
        jump == queue.begin()
            ? 0
            : SecondsBetween(lane.origin_ns, jump[-1].stamp_ns) + offsets_s[n] -
                  now_s() - 1;
    if (jump != queue.end()) {
      // An IMU that stopped early comes back with the others.
      const bool same_date =
          IsDated(first.stamp_ns) &&
          std::abs(SecondsBetween(first.stamp_ns, jump->stamp_ns)) <
              kLongestBlindJumpS;
      if (!jump->after_rest || (ahead_s > kPatienceS && !same_date))
        return false;
    } else if (ahead_s <= kPatienceS && !flush && !MayPassOver(n, offsets_s)) {
      sure = false;
    } else if (ahead_s > kLateBatchS) {
      return false;
    }
  }
  return sure ? std::optional(true) : std::nullopt;
}

// Whether all of its samples have been handed on.
bool Timeline::TripIsOver() const {
  return std::ranges::all_of(lanes_, [](const Lane& lane) {
    const std::deque<QueuedSample>& queue = lane.intake.queue();
    return lane.delivery.readings.empty() &&
           (!lane.placed || queue.empty() || queue.front().after_jump);
  });
}

void Timeline::BeginTrip() {
  trips_.Begin(second_);
  for (Lane& lane : lanes_) {
    lane.placed = lane.foreign_epoch = false;
    lane.passed_over &= lane.intake.queue().empty();
    lane.shift_ns = 0;
    lane.seconds_late = 0;
    lane.delivery = {};
  }
}

}  // namespace rigcal
