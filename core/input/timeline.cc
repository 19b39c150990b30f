#include "rigcal/core/input/timeline.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "rigcal/core/math/prefetch.h"

namespace rigcal {
namespace {

// An IMU that keeps sending is waited for until the others queue this much.
constexpr double kLongestQueueS = 30;
// Where stamps stand still between their jumps, a second never ends. These
// bound what it holds.
constexpr auto kMostReadings = static_cast<size_t>(kHighestRateHz * kPatienceS);
constexpr size_t kMostSteps = 1000;
// Of a second. Room for them spares the copies of a vector that grows.
constexpr size_t kUsualReadings = 112;

// The time that the queue spans up to its next jump.
double QueuedS(const std::deque<QueuedSample>& queue) {
  if (queue.empty()) return 0;
  const auto jump =
      std::find_if(queue.begin() + 1, queue.end(),
                   [](const QueuedSample& s) { return s.after_jump; });
  return SecondsBetween(queue.front().stamp_ns, (jump - 1)->stamp_ns);
}

}  // namespace

Timeline::Timeline(std::span<const double> nominal_offsets_s)
    : lanes_(nominal_offsets_s.size()) {
  for (size_t n = 0; n < lanes_.size(); ++n) {
    lanes_[n].nominal_offset_ns = Nanoseconds(nominal_offsets_s[n]);
    lanes_[n].delivered_when_heard_s.resize(lanes_.size());
  }
}

void Timeline::Add(int imu, std::span<const ImuSample> samples) {
  Lane& lane = lanes_[imu];
  Prefetch(&lane);
  const double before_s = lane.intake.delivered_s();
  for (const ImuSample& sample : samples) lane.intake.Add(sample);
  if (lane.intake.delivered_s() <= before_s) return;
  for (size_t n = 0; n < lanes_.size(); ++n) {
    lane.delivered_when_heard_s[n] = lanes_[n].intake.delivered_s();
  }
}

bool Timeline::Advance(std::span<const double> offsets_s, bool flush) {
  const int count = std::ssize(lanes_);
  std::vector<double> zeros;
  while (true) {
    if (trips_.number > 1 && trips_.first_second == second_) {
      zeros.resize(count);
      offsets_s = zeros;
    }
    for (int n = 0; n < count; ++n) Stage(lanes_[n], offsets_s[n]);
    for (int n = 0; n < count && !flush; ++n) {
      if (lanes_[n].intake.queue().empty() && !MayPassOver(n, offsets_s))
        return false;
    }
    // Jumps are settled last and in a fixed order, as each looks at the others.
    const int imu = NextToPlace(offsets_s);
    if (imu < 0) break;
    const std::optional<bool> ends = TripEndsWith(imu, offsets_s, flush);
    if (!ends) return false;
    if (*ends) {
      if (!TripIsOver()) break;
      BeginTrip();
      continue;
    }
    if (lanes_[imu].placed) {
      PlaceAfterJump(imu, offsets_s);
    } else if (std::ranges::any_of(lanes_, &Lane::placed)) {
      PlaceNewcomer(imu, offsets_s);
    } else {
      if (trips_.number == 0) trips_.Begin(second_);
      PlaceFirstOfAll(imu);
    }
    lanes_[imu].placed = true;
    lanes_[imu].intake.queue().front().after_jump = false;
  }
  if (std::ranges::all_of(lanes_, [](const Lane& lane) {
        return lane.intake.queue().empty() && lane.delivery.readings.empty();
      })) {
    return false;
  }
  CloseSecond(offsets_s);
  return true;
}

Delivery Timeline::Take(int imu) {
  Lane& lane = lanes_[imu];
  if (const auto& queue = lane.intake.queue();
      lane.placed && !queue.empty() && !queue.front().after_jump)
    lane.delivery.next_s =
        SecondsBetween(lane.origin_ns, queue.front().stamp_ns);
  return std::exchange(lane.delivery, {});
}

std::optional<double> Timeline::end_s(int imu) const {
  const Lane& lane = lanes_[imu];
  const std::deque<QueuedSample>& queue = lane.intake.queue();
  if (!lane.placed || queue.empty() || !queue.front().after_jump)
    return std::nullopt;
  return lane.last_s;
}

void Timeline::Stage(Lane& lane, double offset_s) {
  const double end_s = now_s() + 1 - offset_s;
  const std::deque<QueuedSample>& queue = lane.intake.queue();
  if (!queue.empty()) lane.delivery.readings.reserve(kUsualReadings);
  while (lane.placed && !queue.empty() && !queue.front().after_jump) {
    const double time_s =
        SecondsBetween(lane.origin_ns, queue.front().stamp_ns);
    if (time_s >= end_s) break;
    const bool late = (lane.passed_over && time_s < end_s - 1 - kLateBatchS) ||
                      lane.delivery.readings.size() >= kMostReadings;
    if (!late) lane.delivery.readings.push_back({time_s, queue.front().value});
    lane.sent_late |= late;
    lane.last_s = time_s;
    lane.intake.Pop(late);
  }
}

bool Timeline::MayPassOver(int imu, std::span<const double> offsets_s) const {
  const Lane& lane = lanes_[imu];
  double silent_s = 0;
  double lead_s = 0;
  for (int n = 0; n < std::ssize(lanes_); ++n) {
    const std::deque<QueuedSample>& queue = lanes_[n].intake.queue();
    if (queue.empty()) continue;
    silent_s = std::max(silent_s, lanes_[n].intake.delivered_s() -
                                      lane.delivered_when_heard_s[n]);
    // Counted in samples, so that gaps and jumps in the queue do not add to it.
    lead_s = std::max(
        lead_s, static_cast<double>(queue.size()) * queue.back().interval_s);
    // Stamps may be too odd to measure the queue in time.
    if (static_cast<double>(queue.size()) > kHighestRateHz * kPatienceS)
      return true;
  }
  const bool hopeless =
      lane.passed_over && lane.last_s + offsets_s[imu] < now_s() - kLateBatchS;
  return lead_s > kLongestQueueS ||
         (lead_s > kPatienceS && !lane.intake.undecided() &&
          (hopeless || silent_s > kPatienceS));
}

// The rig time of the newest sample that any other IMU has queued.
double Timeline::LeaderS(int except, std::span<const double> offsets_s) const {
  double leader_s = now_s();
  for (int n = 0; n < std::ssize(lanes_); ++n) {
    const std::deque<QueuedSample>& queue = lanes_[n].intake.queue();
    if (n == except || !lanes_[n].placed || queue.empty() ||
        queue.front().after_jump)
      continue;
    const double front_s =
        SecondsBetween(lanes_[n].origin_ns, queue.front().stamp_ns) +
        offsets_s[n];
    leader_s = std::max(leader_s, front_s + QueuedS(queue));
  }
  return leader_s;
}

int Timeline::NextToPlace(std::span<const double> offsets_s) const {
  int next = -1;
  double earliest_s = INFINITY;
  for (int n = 0; n < std::ssize(lanes_); ++n) {
    const Lane& lane = lanes_[n];
    if (lane.intake.queue().empty() ||
        (lane.placed && !lane.intake.queue().front().after_jump))
      continue;
    const double time_s =
        lane.placed ? lane.last_s + offsets_s[n] : now_s() + 2;
    if (next < 0 || time_s < earliest_s) {
      next = n;
      earliest_s = time_s;
    }
  }
  return next;
}

// Rig time goes on with the earliest IMU that shares this one's epoch.
void Timeline::PlaceFirstOfAll(int imu) {
  const auto start_ns = [](const Lane& lane) {
    return WrappingSum(lane.intake.queue().front().stamp_ns,
                       lane.nominal_offset_ns);
  };
  Lane& first = lanes_[imu];
  int64_t origin_ns = start_ns(first);
  for (const Lane& lane : lanes_) {
    if (lane.intake.queue().empty()) continue;
    const double earlier_s = SecondsBetween(start_ns(lane), start_ns(first));
    if (earlier_s < kLongestBlindJumpS + QueuedS(lane.intake.queue()) &&
        earlier_s > SecondsBetween(origin_ns, start_ns(first))) {
      origin_ns = start_ns(lane);
    }
  }
  first.origin_ns = WrappingDifference(
      origin_ns, WrappingSum(first.nominal_offset_ns, Nanoseconds(now_s())));
}

void Timeline::PlaceNewcomer(int imu, std::span<const double> offsets_s) {
  Lane& lane = lanes_[imu];
  const int64_t stamp_ns = lane.intake.queue().front().stamp_ns;
  const double leader_s = LeaderS(imu, offsets_s);
  const auto start_s = static_cast<double>(trips_.first_second);
  for (const Lane& other : lanes_) {
    if (!other.placed) continue;
    lane.origin_ns = WrappingSum(
        other.origin_ns,
        WrappingDifference(other.nominal_offset_ns, lane.nominal_offset_ns));
    const double time_s = SecondsBetween(lane.origin_ns, stamp_ns);
    lane.foreign_epoch = other.foreign_epoch;
    if (time_s > start_s - kLongestBlindJumpS &&
        time_s < leader_s + kLongestBlindJumpS)
      return;
  }
  // IMUs that arrive within the allowed lag are taken to have started together.
  const double arrival_s =
      now_s() == start_s ? 0
                         : std::round(leader_s - QueuedS(lane.intake.queue()));
  lane.origin_ns =
      WrappingDifference(stamp_ns, Nanoseconds(std::max(arrival_s, now_s())));
  lane.foreign_epoch = true;
  lane.delivery.placed_blindly = true;
}

void Timeline::PlaceAfterJump(int imu, std::span<const double> offsets_s) {
  Lane& lane = lanes_[imu];
  const QueuedSample& sample = lane.intake.queue().front();
  const double stamped_s = SecondsBetween(lane.origin_ns, sample.stamp_ns);
  const double leader_s = LeaderS(imu, offsets_s) - offsets_s[imu];
  // The others have data up to where it lands: a dropout, on a sound clock.
  if (stamped_s > lane.last_s + kLongestBlindJumpS &&
      stamped_s < leader_s + kPatienceS &&
      leader_s > lane.last_s + kPatienceS) {
    return;
  }

  const double arrival_s = leader_s - QueuedS(lane.intake.queue());
  const bool was_away = !sample.seamless && lane.passed_over &&
                        arrival_s > lane.last_s + kPatienceS;
  double time_s = was_away ? arrival_s : lane.last_s + sample.interval_s;
  int64_t origin_ns = WrappingDifference(sample.stamp_ns, Nanoseconds(time_s));
  // IMUs that share a clock and pause together do not resume at the very
  // sample.
  const bool may_have_paused =
      !sample.seamless && stamped_s > lane.last_s + kLongestBlindJumpS;

  const double spread_s = was_away          ? kLongestBlindJumpS
                          : may_have_paused ? kAllowedLagS
                                            : kSmallestStepS;
  bool shared = false;
  bool harmless = sample.seamless;
  for (Lane& other : lanes_) {
    // One clock may stamp several IMUs. Their offsets then survive its step.
    if (&other == &lane || other.shift_ns == 0 ||
        other.shift_time_s < lane.last_s + offsets_s[imu] - kPatienceS)
      continue;
    const int64_t shared_ns = WrappingSum(lane.origin_ns, other.shift_ns);
    const double landing_s = SecondsBetween(shared_ns, sample.stamp_ns);
    if (std::abs(landing_s - time_s) >= spread_s) continue;
    if (std::abs(landing_s - time_s) < kSmallestStepS)
      harmless = other.delivery.step_harmless = true;
    shared = true;
    origin_ns = shared_ns;
    time_s = landing_s;
    break;
  }
  lane.shift_ns = WrappingDifference(origin_ns, lane.origin_ns);
  lane.shift_time_s = now_s();
  lane.origin_ns = origin_ns;
  if (lane.delivery.steps_s.size() < kMostSteps)
    lane.delivery.steps_s.push_back(time_s);
  lane.delivery.step_size_s = SecondsBetween(0, lane.shift_ns);
  lane.delivery.step_harmless = harmless;
  lane.delivery.placed_blindly |= was_away && !shared;
}

void Timeline::PlaceByArrival(int imu, std::span<const double> offsets_s) {
  Lane& lane = lanes_[imu];
  std::deque<QueuedSample>& queue = lane.intake.queue();
  if (queue.empty() || queue.front().after_jump) return;
  const double front_s = SecondsBetween(lane.origin_ns, queue.front().stamp_ns);
  const double ahead_s =
      front_s + QueuedS(queue) + offsets_s[imu] - LeaderS(imu, offsets_s);
  if (std::abs(ahead_s) < kPatienceS) return;
  lane.origin_ns = WrappingSum(lane.origin_ns, Nanoseconds(ahead_s));
  while (queue.size() > 1 && !queue.front().after_jump &&
         SecondsBetween(lane.origin_ns, queue.front().stamp_ns) <=
             lane.last_s) {
    lane.intake.Pop(/*late=*/true);
  }
  lane.foreign_epoch = lane.delivery.placed_blindly = true;
}

void Timeline::CloseSecond(std::span<const double> offsets_s) {
  for (int n = 0; n < std::ssize(lanes_); ++n) {
    Lane& lane = lanes_[n];
    lane.passed_over = lane.intake.queue().empty();
    if (!lane.delivery.readings.empty()) {
      lane.seconds_late = 0;
    } else if (lane.sent_late && ++lane.seconds_late >= kLongestBlindJumpS) {
      // Late for so long, it has a wrong epoch, not a slow link.
      const double behind_s =
          LeaderS(n, offsets_s) - offsets_s[n] - lane.last_s;
      lane.origin_ns =
          WrappingDifference(lane.origin_ns, Nanoseconds(behind_s));
      lane.last_s += behind_s;
      lane.foreign_epoch = lane.delivery.placed_blindly = true;
      lane.seconds_late = 0;
    }
    lane.sent_late = false;
  }
  ++second_;
}

void Timeline::Lane::Serialize(Archive& archive) {
  if (!archive.known().lean) archive(intake, delivery);
  archive(nominal_offset_ns, placed, foreign_epoch, origin_ns, last_s, shift_ns,
          shift_time_s, passed_over, sent_late, seconds_late);
  archive.PerImu(delivered_when_heard_s);
}

}  // namespace rigcal
