#ifndef RIGCAL_CLIENT_FORMATS_CSV_UNITS_H_
#define RIGCAL_CLIENT_FORMATS_CSV_UNITS_H_

#include <optional>

#include "absl/strings/string_view.h"

namespace rigcal::formats {

enum class Quantity { kTime, kGyro, kAccel, kSpeed };

struct Unit {
  const char* name = "";
  // To s, rad/s, m/s² or m/s. A time unit's is a power of ten.
  double to_si = 1;
};

inline constexpr double kRadiansPerDegree = 0.017453292519943295;
inline constexpr double kStandardGravityMS2 = 9.80665;

inline constexpr Unit kSeconds = {"s", 1};
inline constexpr Unit kMilliseconds = {"ms", 1e-3};
inline constexpr Unit kXsensTicks = {"100us", 1e-4};
inline constexpr Unit kMicroseconds = {"us", 1e-6};
inline constexpr Unit kNanoseconds = {"ns", 1e-9};
inline constexpr Unit kRadiansPerSecond = {"rad/s", 1};
inline constexpr Unit kDegreesPerSecond = {"deg/s", kRadiansPerDegree};
inline constexpr Unit kMetersPerSecondSquared = {"m/s2", 1};
inline constexpr Unit kMetersPerSecond = {"m/s", 1};

// From any usual spelling: "rad s^-1", "°/s", "[dps]", "m/s²", "µs".
std::optional<Unit> ParseUnit(Quantity quantity, absl::string_view text);

// The flag that sets a quantity's unit, with its usual values. A speed has only
// its header for that.
const char* UnitFlag(Quantity quantity);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_UNITS_H_
