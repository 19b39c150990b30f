#include "rigcal/client/formats/logs/autopilot.h"

#include <cmath>
#include <limits>
#include <tuple>

#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/merge/track.h"

namespace rigcal::formats {
namespace {

// Further apart than this many periods, two samples have a gap between them.
constexpr double kMostPeriodsToBridge = 2.5;
// A hundred years.
constexpr double kLongestUptimeUs = 3.2e15;

Vector3 Between(const Vector3& a, const Vector3& b, double share) {
  return {std::lerp(a.x, b.x, share), std::lerp(a.y, b.y, share),
          std::lerp(a.z, b.z, share)};
}

}  // namespace

double Field::Read(absl::string_view record, size_t index) const {
  Bytes bytes(record);
  bytes.Take(offset + index * size);
  if (kind == Kind::kOther || index >= count || bytes.rest().size() < size) {
    return std::numeric_limits<double>::quiet_NaN();
  }
  if (kind == Kind::kReal) {
    return size == sizeof(float) ? bytes.Get<float>() : bytes.Get<double>();
  }
  uint64_t bits = 0;
  std::memcpy(&bits, bytes.rest().data(), size);
  if (kind == Kind::kUnsigned) return bits;
  const size_t unused = 64 - 8 * size;
  return static_cast<int64_t>(bits << unused) >> unused;
}

void RecordLayout::Add(const std::string& name, Field field) {
  field.offset = size_;
  size_ += field.size * field.count;
  fields_.insert({name, field});
}

Field RecordLayout::operator[](const std::string& name) const {
  const auto found = fields_.find(name);
  return found == fields_.end() ? Field{} : found->second;
}

std::optional<int64_t> MicrosecondsToNs(double time_us) {
  if (!(time_us >= 0 && time_us < kLongestUptimeUs)) return std::nullopt;
  return std::llround(time_us * 1000);
}

std::shared_ptr<Channel> Pair(std::shared_ptr<Channel> gyro,
                              std::shared_ptr<Channel> accel, Scan& scan) {
  std::shared_ptr<Channel> paired = scan.NewChannel();
  const double longest_s =
      kMostPeriodsToBridge / std::max(accel->rate_hz(), 0.1);
  Track gyros(Channel::Read(std::move(gyro), false));
  Track accels(Channel::Read(std::move(accel), false));
  for (; gyros.Peek() != nullptr && accels.Peek() != nullptr; gyros.Pop()) {
    ImuSample sample = gyros.Peek()->sample;
    // A wild stamp in either must not use the other up.
    if (gyros.Peek(1) != nullptr && gyros.Peek(1)->order_ns < sample.stamp_ns)
      continue;
    while (accels.Peek(1) != nullptr &&
           (accels.Peek(1)->order_ns <= sample.stamp_ns ||
            (accels.Peek(2) != nullptr &&
             accels.Peek(2)->order_ns <= sample.stamp_ns))) {
      accels.Pop();
    }
    const ImuSample before = accels.Peek()->sample;
    const ImuSample after =
        accels.Peek(1) == nullptr ? before : accels.Peek(1)->sample;
    const double since_s = SecondsBetween(before.stamp_ns, sample.stamp_ns);
    const double span_s = SecondsBetween(before.stamp_ns, after.stamp_ns);
    if (since_s == 0) {
      sample.accel_m_s2 = before.accel_m_s2;
    } else if (since_s > 0 && since_s < span_s && span_s < longest_s) {
      sample.accel_m_s2 =
          Between(before.accel_m_s2, after.accel_m_s2, since_s / span_s);
    } else {
      continue;
    }
    paired->Append(sample);
  }
  return paired;
}

void AddBest(const std::vector<std::vector<LoggedImu>>& kinds, Scan& scan) {
  const std::vector<LoggedImu>* best = nullptr;
  std::tuple<int, double, int> best_merit;
  for (const std::vector<LoggedImu>& kind : kinds) {
    int usable = 0;
    double usable_hz = 0;
    int logged = 0;
    for (const LoggedImu& imu : kind) {
      if (imu.channel->size() > 0) ++logged;
      if (imu.channel->rate_hz() < kSlowestUsableHz) continue;
      ++usable;
      usable_hz += imu.channel->rate_hz();
    }
    // One fast IMU is no better than none: the others' rate is the obstacle.
    const auto merit = usable > 1 ? std::tuple(usable, usable_hz, logged)
                                  : std::tuple(0, 0.0, logged);
    if (best == nullptr || merit > best_merit) {
      best = &kind;
      best_merit = merit;
    }
  }
  if (best == nullptr) return;
  for (const LoggedImu& imu : *best) scan.Add(imu);
}

}  // namespace rigcal::formats
