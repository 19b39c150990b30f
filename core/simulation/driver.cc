#include "rigcal/core/simulation/driver.h"

#include <cmath>

namespace rigcal::simulation {
namespace {

using enum FaultKind;

// While it warms up, an accelerometer's bias moves this far for each rad/s of
// its gyro's: 0.1 g for 3 °/s.
constexpr double kWarmForcePerRate = 0.1 * kGravityMS2 / (3 * kRadPerDeg);

}  // namespace

Driver::Driver(const Scenario& scenario, int imu) {
  // In the order in which they happen between a sensor and a file.
  for (const FaultKind kind :
       {kWarmUp, kAccelLag, kWrapping, kDeadBand, kGain, kMirroredAxis,
        kSensorTurned, kHeld, kEitherFires, kFreezes, kZeros, kColumnsSwapped,
        kThinned, kHoles, kCountedStamps, kRepeatedStamps, kBackwardStamps}) {
    for (const ImuFault& fault : FaultsOf(scenario, imu, {kind}))
      stages_.push_back({fault, Random(fault.seed)});
  }
}

bool Driver::Pass(double time_s, ImuSample& sample) {
  for (Stage& stage : stages_) {
    if (!stage.Pass(time_s, sample)) return false;
  }
  return true;
}

bool Driver::Stage::Fires(double time_s, double rate_hz) {
  const double before =
      std::exchange(firing, std::floor(time_s * rate_hz + 1e-6));
  return firing != before;
}

Vec3 Driver::Stage::ForceBefore(double time_s, const Vec3& force) {
  forces.emplace_back(time_s, force);
  const double then_s = time_s - fault.size;
  while (forces.size() > 2 && forces[1].first <= then_s) forces.pop_front();
  if (forces.size() < 2 || then_s <= forces[0].first) return forces[0].second;
  const double share =
      (then_s - forces[0].first) / (forces[1].first - forces[0].first);
  return (1 - share) * forces[0].second + share * forces[1].second;
}

void Driver::Stage::Distort(double time_s, Vec3& gyro, Vec3& force) {
  Vec3& named = fault.sensor == Sensor::kGyro ? gyro : force;
  if (fault.kind == kGain) {
    named *= fault.size;
  } else if (fault.kind == kMirroredAxis) {
    named[fault.axis] *= -1;
  } else if (fault.kind == kSensorTurned) {
    named = Exp(fault.turn_rad * Vec3::Unit(fault.axis)) * named;
  } else if (fault.kind == kColumnsSwapped) {
    std::swap(gyro, force);
  } else if (fault.kind == kZeros) {
    if (random.Chance(fault.size)) named.setZero();
  } else if (fault.kind == kWrapping) {
    for (double& rate : gyro) rate = std::remainder(rate, 2 * fault.size);
  } else if (fault.kind == kDeadBand) {
    for (double& rate : gyro) rate = std::abs(rate) < fault.size ? 0 : rate;
  } else if (fault.kind == kWarmUp) {
    const double warmth =
        -fault.size * std::expm1(-fault.ElapsedAt(time_s) / fault.period_s);
    gyro += warmth * fault.Direction(0);
    force += warmth * kWarmForcePerRate * fault.Direction(1);
  }
}

bool Driver::Stage::Pass(double time_s, ImuSample& sample) {
  const ImuSample fresh = sample;
  const Vec3 lagging = fault.kind == kAccelLag
                           ? ForceBefore(time_s, ToEigen(fresh.accel_m_s2))
                           : Vec3::Zero();
  if (!fault.ActiveAt(time_s) || count == 0) held = fresh;
  if (!fault.ActiveAt(time_s)) return true;
  const int64_t number = count++;
  const bool in_pause =
      std::fmod(fault.ElapsedAt(time_s), fault.period_s) < fault.size;
  switch (fault.kind) {
    case kAccelLag:
      sample.accel_m_s2 = ToVector3(lagging);
      return true;
    case kHeld:
      if (Fires(time_s, fault.frequency_hz)) held = fresh;
      if (fault.sensor != Sensor::kGyro) sample.accel_m_s2 = held.accel_m_s2;
      if (fault.sensor != Sensor::kAccelerometer)
        sample.gyro_rad_s = held.gyro_rad_s;
      return true;
    case kEitherFires: {
      const bool gyro = number % 2 == 0,
                 accel = Fires(time_s, fault.frequency_hz);
      if (gyro) held.gyro_rad_s = fresh.gyro_rad_s;
      if (accel) held.accel_m_s2 = fresh.accel_m_s2;
      sample = {fresh.stamp_ns, held.gyro_rad_s, held.accel_m_s2};
      return gyro || accel;
    }
    case kFreezes:
      if (!in_pause) held = fresh;
      sample = {fresh.stamp_ns, held.gyro_rad_s, held.accel_m_s2};
      return true;
    case kThinned:
      return number % std::llround(fault.size) == 0;
    case kHoles:
      return !in_pause;
    case kCountedStamps:
      sample.stamp_ns +=
          std::llround(1e9 * fault.size * fault.ElapsedAt(time_s));
      return true;
    case kRepeatedStamps:
      if (number % std::llround(fault.size) == 0) held = fresh;
      sample.stamp_ns = held.stamp_ns;
      return true;
    case kBackwardStamps:
      // To as far before the last stamp as it should be after it.
      if (random.Chance(fault.size))
        sample.stamp_ns -= 2 * (fresh.stamp_ns - held.stamp_ns);
      held = fresh;
      return true;
    default:
      break;
  }
  Vec3 gyro = ToEigen(fresh.gyro_rad_s), force = ToEigen(fresh.accel_m_s2);
  Distort(time_s, gyro, force);
  sample = {fresh.stamp_ns, ToVector3(gyro), ToVector3(force)};
  return true;
}

}  // namespace rigcal::simulation
