// Fits one stretch of driving by itself, from no guess, and judges it. So a
// skid, a ferry or a faulty speed spoils that stretch alone.
#ifndef RIGCAL_CORE_VEHICLE_FIT_H_
#define RIGCAL_CORE_VEHICLE_FIT_H_

#include <optional>

#include "rigcal/core/vehicle/evidence.h"
#include "rigcal/core/vehicle/stretch.h"

namespace rigcal::vehicle {

// What one stretch hands the next: the accelerometer's, then the gyro's.
struct Biases {
  Vec6 values = Vec6::Zero();
  Vec6 stddevs = Vec6::Zero();
};

// Of a bias that is taken from a stretch's usual rate, for want of a better.
inline constexpr double kUsualRateErrorRadS = 0.01;

enum class Driving {
  // Parked, or too gentle to tell an axis from noise.
  kTooLittle,
  kNotOnWheels,
  kShown,
};

// Enumerators are stored.
enum class SpeedUse { kUntested, kUsed, kAbsent, kStuck, kDisagrees };

struct StretchFit {
  Driving driving = Driving::kTooLittle;
  SpeedUse speed = SpeedUse::kUntested;
  // If the driving has shown anything.
  Evidence evidence;
  std::optional<Biases> biases;
  // Whether it has shown so little that a longer one would show far more.
  bool is_gentle = false;
};

// `forward` only saves the search for it.
StretchFit FitStretch(const DriveStretch& stretch, const ImuConfig& imu,
                      const std::optional<Biases>& biases,
                      const std::optional<Vec3>& forward);

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_FIT_H_
