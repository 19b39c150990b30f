// The plain values that cross rigcal's interfaces. SI units, right-handed axes.
#ifndef RIGCAL_CORE_GEOMETRY_H_
#define RIGCAL_CORE_GEOMETRY_H_

#include <array>

namespace rigcal {

struct Vector3 {
  double x = 0;
  double y = 0;
  double z = 0;
  bool operator==(const Vector3&) const = default;
};

// A Hamilton unit quaternion.
struct Quaternion {
  double x = 0;
  double y = 0;
  double z = 0;
  double w = 1;
  bool operator==(const Quaternion&) const = default;
};

// Row by row.
using Matrix3 = std::array<double, 9>;
inline constexpr Matrix3 kIdentityMatrix3 = {1, 0, 0, 0, 1, 0, 0, 0, 1};

}  // namespace rigcal

#endif  // RIGCAL_CORE_GEOMETRY_H_
