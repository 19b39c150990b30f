// The unknowns, and the sensor model of Lee, Hanley and Bretl that ties them.
// In the rig's frame, for each IMU:
//
//   R Ka (accelerometer - ba) = f + α × p + ω × (ω × p)
//   R Gᵀ Kg (gyro - bg)       = ω
//
// A part's two sensors have filters of their own, and so readings that share a
// stamp are some milliseconds apart. That is estimated too.
//
// The rig's frame and clock are those of no IMU in particular, so that the base
// can be knocked, drop out or step its clock like any other.
#ifndef RIGCAL_CORE_ESTIMATION_MODEL_H_
#define RIGCAL_CORE_ESTIMATION_MODEL_H_

#include <vector>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/saving/archive.h"
#include "rigcal/core/spectrum/frames.h"

namespace rigcal {

// What changes from second to second.
struct Knot {
  Vec3 accel_bias = Vec3::Zero();
  Vec3 gyro_bias = Vec3::Zero();
  // rig time = local time + offset_s, which grows by `skew` each second.
  double offset_s = 0;
  double skew = 0;
  void Serialize(Archive& archive) {
    archive(accel_bias, gyro_bias, offset_s, skew);
  }
};

struct ImuState {
  Vec3 position_m = Vec3::Zero();
  Mat3 rig_from_imu = Mat3::Identity();
  Mat3 gyro_from_imu = Mat3::Identity();
  // Ka and Kg: the inverses of the scale matrices.
  Mat3 accel_unscale = Mat3::Identity();
  Mat3 gyro_unscale = Mat3::Identity();
  // The knot's offset is the gyro's. The accelerometer's is larger by this.
  double accel_offset_s = 0;
  Knot knot;

  Mat3 rig_from_gyro() const {
    return rig_from_imu * gyro_from_imu.transpose();
  }
  // `knot_s` is the rig time at which the knot holds.
  SensorMap Map(double knot_s) const;
  void Serialize(Archive& archive) {
    archive(position_m, rig_from_imu, gyro_from_imu, accel_unscale,
            gyro_unscale, knot);
    if (archive.version() >= 2) archive(accel_offset_s);
  }
};

using RigState = std::vector<ImuState>;

// Where each part of an IMU's state begins in a vector of small changes.
// Rotations change on the left; an unscale matrix K becomes (I + S) K, with S
// lower triangular.
enum Part : int {
  kPosition = 0,
  kOrientation = 3,
  kOffset = 6,
  kSkew = 7,
  kAccelBias = 8,
  kGyroBias = 11,
  kMisalignment = 14,
  kAccelOffset = 17,
  kAccelScale = 18,
  kGyroScale = 24,
  kPartsEnd = 30,
};

// The row and column of S for each of a scale's six entries.
inline constexpr int kScaleRow[6] = {0, 1, 2, 1, 2, 2};
inline constexpr int kScaleColumn[6] = {0, 1, 2, 0, 0, 1};

struct Layout {
  int imus = 0;
  // Whether any scale is estimated.
  bool with_scale = false;

  int stride() const { return with_scale ? kPartsEnd : kAccelScale; }
  int At(int imu, int part) const { return imu * stride() + part; }
  // With padding, whose entries stay zero.
  int size() const { return PadToLanes(imus * stride()); }
  void Serialize(Archive& archive) { archive(imus, with_scale); }
};

Layout LayoutOf(const RigConfig& config);
// Scales and nominal poses as given; all else at rest.
RigState InitialState(const RigConfig& config);

RigState Retract(const Layout& layout, RigState state,
                 const Eigen::VectorXd& change);
// The change that takes `from` to `to`.
Eigen::VectorXd Difference(const Layout& layout, const RigState& from,
                           const RigState& to);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_MODEL_H_
