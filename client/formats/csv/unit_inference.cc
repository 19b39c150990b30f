#include "rigcal/client/formats/csv/unit_inference.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace rigcal::formats {
namespace {

// The years 2001 to 2096, in seconds since 1970.
constexpr double kEarliestDateS = 1e9;
constexpr double kLatestDateS = 4e9;
// Rates at which dated samples are believed.
constexpr double kSlowestDatedHz = 0.5;
constexpr double kFastestDatedHz = 50000;

// Long enough to average vibration out, short enough for turns to be small.
constexpr double kBlockS = 0.25;
// No gyro measures 75 rad/s (4,300 deg/s).
constexpr double kFastestRadS = 75;
constexpr int kFewestFastSamples = 20;
// Angles in radians stay below this.
constexpr double kLargestRadians = 7;
// Above what a filter's own corrections and a gyro's bias come to in a block.
constexpr double kLeastEulerTurnDeg = 0.5;
constexpr int kFewestEulerVotes = 4;
// Four seconds, in which gravity's turning must follow the gyro this closely.
constexpr int kFewestGravityBlocks = 16;
constexpr double kLeastCorrelation = 0.6;
// A gyro in deg/s that turned enough to tell predicts at least this per block.
constexpr double kLeastPredictionInDegrees = 0.5;
// Far inside the factor between the two units.
constexpr double kRatioTolerance = 2.5;

double Dot(const Triple& a, const Triple& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

bool IsAbout(double ratio, double expected) {
  return ratio > expected / kRatioTolerance &&
         ratio < expected * kRatioTolerance;
}

}  // namespace

double UsualStep(const std::vector<double>& stamps) {
  const size_t stride = std::max<size_t>(1, stamps.size() / 4);
  std::vector<double> steps;
  for (size_t i = stride; i < stamps.size(); ++i) {
    steps.push_back((stamps[i] - stamps[i - stride]) / stride);
  }
  const auto middle = steps.begin() + steps.size() / 2;
  std::nth_element(steps.begin(), middle, steps.end());
  return *middle;
}

std::optional<Unit> InferTimeUnit(double stamp, double step,
                                  double slowest_hz) {
  constexpr Unit kUnits[] = {kSeconds, kMilliseconds, kMicroseconds,
                             kNanoseconds};
  for (const Unit& unit : kUnits) {
    const double date_s = stamp * unit.to_si;
    const double rate_hz = 1 / (step * unit.to_si);
    if (date_s > kEarliestDateS && date_s < kLatestDateS &&
        rate_hz > kSlowestDatedHz && rate_hz < kFastestDatedHz) {
      return unit;
    }
  }
  if (step == 1) return std::nullopt;
  for (const Unit& unit : kUnits) {
    const double rate_hz = 1 / (step * unit.to_si);
    if (rate_hz >= slowest_hz && rate_hz < 1000 * slowest_hz) return unit;
  }
  return std::nullopt;
}

void GyroUnitJudge::Add(double time_s, const Triple& gyro, const Triple& accel,
                        const std::optional<Triple>& euler) {
  const double step_s = time_s - std::exchange(last_time_s_, time_s);
  const std::optional<Triple> before = std::exchange(last_euler_, euler);
  if (!(step_s >= 0 && step_s < kBlockS)) {
    block_ = last_block_ = {};
    return;
  }
  block_.duration_s += step_s;
  for (int axis = 0; axis < 3; ++axis) {
    if (std::abs(gyro[axis]) > kFastestRadS) ++too_fast_for_radians_;
    block_.turn[axis] += gyro[axis] * step_s;
    block_.velocity[axis] += accel[axis] * step_s;
    if (!euler || !before) continue;
    euler_in_degrees_ |= std::abs((*euler)[axis]) > kLargestRadians;
    block_.euler_turn[axis] +=
        std::remainder((*euler)[axis] - (*before)[axis], 360);
  }
  if (block_.duration_s < kBlockS) return;
  CompareWithEuler();
  CompareWithGravity();
  last_block_ = std::exchange(block_, {});
}

void GyroUnitJudge::CompareWithEuler() {
  if (!last_euler_) return;
  // Roll's and yaw's axes are not at right angles unless the pitch is zero.
  const Triple& change = block_.euler_turn;
  const double sin_pitch = std::sin((*last_euler_)[1] * kRadiansPerDegree);
  const double turn_deg =
      std::sqrt(Dot(change, change) - 2 * change[0] * change[2] * sin_pitch);
  if (!(turn_deg > kLeastEulerTurnDeg)) return;
  const double ratio = std::sqrt(Dot(block_.turn, block_.turn)) / turn_deg;
  ++euler_blocks_;
  if (IsAbout(ratio, 1)) ++euler_votes_degrees_;
  if (IsAbout(ratio, kRadiansPerDegree)) ++euler_votes_radians_;
}

void GyroUnitJudge::CompareWithGravity() {
  const double length = std::sqrt(Dot(block_.velocity, block_.velocity));
  const double last_length =
      std::sqrt(Dot(last_block_.velocity, last_block_.velocity));
  if (!(length > 0 && last_length > 0)) return;
  Triple up;
  Triple seen;
  Triple turn;
  for (int axis = 0; axis < 3; ++axis) {
    const double now = block_.velocity[axis] / length;
    const double before = last_block_.velocity[axis] / last_length;
    up[axis] = (now + before) / 2;
    seen[axis] = now - before;
    turn[axis] = (block_.turn[axis] + last_block_.turn[axis]) / 2;
  }
  const Triple predicted = {up[1] * turn[2] - up[2] * turn[1],
                            up[2] * turn[0] - up[0] * turn[2],
                            up[0] * turn[1] - up[1] * turn[0]};
  ++gravity_blocks_;
  seen_seen_ += Dot(seen, seen);
  seen_predicted_ += Dot(seen, predicted);
  predicted_predicted_ += Dot(predicted, predicted);
}

std::optional<GyroUnitJudge::Verdict> GyroUnitJudge::verdict() const {
  const auto carries = [&](int votes) {
    return euler_in_degrees_ && votes >= kFewestEulerVotes &&
           votes * 4 >= euler_blocks_ * 3;
  };
  const char* const by_euler = "that matches the Euler angles";
  if (carries(euler_votes_degrees_))
    return Verdict{kDegreesPerSecond, by_euler};
  if (carries(euler_votes_radians_))
    return Verdict{kRadiansPerSecond, by_euler};
  if (too_fast_for_radians_ >= kFewestFastSamples) {
    return Verdict{kDegreesPerSecond, "its readings are too large for rad/s"};
  }
  if (gravity_blocks_ < kFewestGravityBlocks ||
      !(seen_predicted_ >
        kLeastCorrelation * std::sqrt(seen_seen_ * predicted_predicted_))) {
    return std::nullopt;
  }
  const char* const by_gravity = "that matches how gravity turns";
  const double ratio = seen_predicted_ / predicted_predicted_;
  if (IsAbout(ratio, 1)) return Verdict{kRadiansPerSecond, by_gravity};
  if (IsAbout(ratio, kRadiansPerDegree) &&
      std::sqrt(predicted_predicted_ / gravity_blocks_) >
          kLeastPredictionInDegrees) {
    return Verdict{kDegreesPerSecond, by_gravity};
  }
  return std::nullopt;
}

}  // namespace rigcal::formats
