// Rotations in Eigen's types, and the conversions to and from the plain ones.
#ifndef RIGCAL_CORE_MATH_ROTATION_H_
#define RIGCAL_CORE_MATH_ROTATION_H_

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <numbers>

#include "rigcal/core/geometry.h"

namespace rigcal {

using Vec3 = Eigen::Vector3d;
using Mat3 = Eigen::Matrix3d;
using Vec6 = Eigen::Matrix<double, 6, 1>;
using Mat6 = Eigen::Matrix<double, 6, 6>;

inline constexpr double kRadPerDeg = std::numbers::pi / 180;
inline constexpr double kGravityMS2 = 9.80665;

// Hat(a) * b = a × b.
inline Mat3 Hat(const Vec3& a) {
  Mat3 hat;
  hat << 0, -a.z(), a.y(), a.z(), 0, -a.x(), -a.y(), a.x(), 0;
  return hat;
}

inline Mat3 Exp(const Vec3& rotation_vector) {
  const double angle = rotation_vector.norm();
  if (angle < 1e-12) return Mat3::Identity() + Hat(rotation_vector);
  return Eigen::AngleAxisd(angle, rotation_vector / angle).toRotationMatrix();
}

inline Vec3 Log(const Mat3& rotation) {
  const Eigen::AngleAxisd turn{Eigen::Quaterniond(rotation)};
  return turn.angle() * turn.axis();
}

// The rotation vector of Exp(left) * Exp(right).
inline Vec3 Compose(const Vec3& left, const Vec3& right) {
  const auto half = [](const Vec3& v) {
    return Eigen::Quaterniond(Eigen::AngleAxisd(v.norm(), v.normalized()));
  };
  const Eigen::AngleAxisd turn(half(left) * half(right));
  return turn.angle() * turn.axis();
}

inline Vec3 ToEigen(const Vector3& v) { return {v.x, v.y, v.z}; }
inline Mat3 ToEigen(const Quaternion& q) {
  return Eigen::Quaterniond(q.w, q.x, q.y, q.z).normalized().toRotationMatrix();
}
inline Mat3 ToEigen(const Matrix3& m) {
  return Eigen::Map<const Mat3>(m.data()).transpose();
}

inline Vector3 ToVector3(const Vec3& v) { return {v.x(), v.y(), v.z()}; }
// Of the two quaternions, the one with w >= 0.
inline Quaternion ToQuaternion(const Mat3& rotation) {
  Eigen::Quaterniond q = Eigen::Quaterniond(rotation).normalized();
  if (q.w() < 0) q.coeffs() *= -1;
  return {q.x(), q.y(), q.z(), q.w()};
}
inline Matrix3 ToMatrix3(const Mat3& m) {
  Matrix3 rows;
  Eigen::Map<Mat3>(rows.data()) = m.transpose();
  return rows;
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_ROTATION_H_
