#include "rigcal/client/formats/speed/speed_dealer.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/strings/str_format.h"
#include "rigcal/client/formats/csv/layout.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/speed/speed_sample.h"

namespace rigcal::formats {
namespace {

// Twice a slice at 1 kHz. It bounds a slice where stamps are stuck.
constexpr size_t kMostSpeedsInSlice = 1024;
// If the base's clock has not followed the speed's step by then, it never will.
constexpr double kLongestWaitS = 60;

}  // namespace

void SpeedDealer::Span::Include(double time_s) {
  from_s = std::min(from_s, time_s);
  to_s = std::max(to_s, time_s);
}

SpeedDealer::Cursor::Cursor(const std::shared_ptr<const Channel>& speeds)
    : track(Channel::Read(speeds, /*by_receipt=*/false)) {
  time_s = track.FirstTime().value_or(0);
  Advance();
}

void SpeedDealer::Cursor::Advance() {
  speed.reset();
  previous_s = time_s;
  for (; !speed; track.Pop()) {
    const TimedSample* next = track.Peek();
    if (next == nullptr) return;
    const TimedSample timed = *next;
    const double step_s = TimeOf(timed) - time_s;
    if (std::abs(step_s) > kJumpS && track.ReturnsTo(time_s)) continue;
    if (step_s < -kJumpS) ++steps;
    time_s = TimeOf(timed);
    speed = UnpackSpeed(timed.sample);
  }
}

SpeedDealer::SpeedDealer(const std::shared_ptr<const Channel>& speeds,
                         std::string name)
    : name_(std::move(name)), next_(speeds) {
  for (Cursor scout(speeds); scout.speed; scout.Advance()) {
    speed_span_.Include(scout.time_s);
    speed_steps_ = scout.steps;
  }
}

std::optional<SpeedDealer::Span> SpeedDealer::FollowBase(const Slice& slice) {
  const double passed_s =
      slice.elapsed_s - std::exchange(elapsed_s_, slice.elapsed_s);
  std::vector<double> times_s;
  times_s.reserve(slice.samples[0].size());
  for (const ImuSample& sample : slice.samples[0])
    times_s.push_back(sample.stamp_ns * kSPerNs);
  if (times_s.empty()) {
    if (!base_s_) return std::nullopt;
    // The clock of a silent base goes on.
    times_s.push_back(*base_s_ + passed_s);
  }
  const double middle_s = Median(times_s);
  Span span;
  for (const double time_s : times_s) {
    if (std::abs(time_s - middle_s) <= kJumpS) span.Include(time_s);
  }
  if (base_s_ && span.to_s < *base_s_ - kJumpS)
    steps_ = std::min(steps_ + 1, speed_steps_);
  base_s_ = span.to_s;
  base_span_.Include(span.from_s);
  base_span_.Include(span.to_s);
  return span;
}

absl::Status SpeedDealer::Deal(Slice& slice) {
  const std::optional<Span> now = FollowBase(slice);
  if (!now) return absl::OkStatus();
  for (; next_.speed; next_.Advance()) {
    const SpeedSample speed = *next_.speed;
    if (next_.steps < steps_) continue;
    if (next_.steps > steps_) {
      if (now->to_s < next_.previous_s + kLongestWaitS) break;
      steps_ = next_.steps;
    }
    if (next_.time_s > now->to_s) break;
    if (next_.time_s < now->from_s - kJumpS) continue;
    overlapped_ = true;
    if (std::isfinite(speed.speed_m_s) &&
        slice.speeds.size() < kMostSpeedsInSlice) {
      slice.speeds.push_back(speed);
    }
  }
  return next_.track.status();
}

void SpeedDealer::WarnIfUnused(const std::string& base,
                               const WarningSink& warn) const {
  if (overlapped_ || !base_s_) return;
  const auto text = [](const Span& span) {
    return absl::StrFormat("from %.3f to %.3f s", span.from_s, span.to_s);
  };
  Warn(warn, "no speed is used: ", name_, " is stamped ", text(speed_span_),
       ", and ", Quoted(base), " ", text(base_span_),
       ". The two clocks must agree to about a second");
}

}  // namespace rigcal::formats
