// Frames: an IMU's samples averaged under a quintic B-spline kernel k, at fixed
// rig times. The rigid-body equations are linear in ∫k f, ∫k ω, ∫k ωωᵀ and
// -∫k′ω = ∫k α, so they hold for frames exactly, whatever the IMUs' rates and
// stamps, and nothing is ever differenced.
#ifndef RIGCAL_CORE_SPECTRUM_FRAMES_H_
#define RIGCAL_CORE_SPECTRUM_FRAMES_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/input/history.h"
#include "rigcal/core/math/dense.h"
#include "rigcal/core/spectrum/low_pass.h"

namespace rigcal {

inline constexpr int kFramesPerSecond = 32;
inline constexpr double kFrameSpacingS = 1.0 / kFramesPerSecond;

// Where each part of a frame begins.
enum FrameColumn : int {
  kRateColumn = 0,           // ω
  kForceColumn = 3,          // f
  kRateSquareColumn = 6,     // ωωᵀ: xx, yy, zz, xy, xz, yz
  kAngularAccelColumn = 12,  // α
  kJerkColumn = 15,          // df/dt
  kFrameColumns = 20,
  // A spectrum goes on with the second and third derivatives of ω and f, which
  // say what another filter would change.
  kSecondDerivativeColumn = 18,
  kThirdDerivativeColumn = 24,
  kSpectrumColumns = 32,
};

// Takes readings into the rig's axes and time.
struct SensorMap {
  Mat3 gyro = Mat3::Identity();
  Mat3 accel = Mat3::Identity();
  Vec3 gyro_bias = Vec3::Zero();
  Vec3 accel_bias = Vec3::Zero();
  // rig time = local time + offset_s + skew * (rig time - epoch_s).
  double offset_s = 0;
  double skew = 0;
  double epoch_s = 0;
  // That offset is the gyro's. The accelerometer's is larger by this. Both
  // hold for slow motion as the sensor's filter passes it on.
  double accel_offset_s = 0;
  Unfilter gyro_unfilter = {};
  Unfilter accel_unfilter = {};
};

struct Frames {
  // A row per frame.
  Dense values;
  // Whether the frame's kernel lies within samples without a gap.
  std::vector<uint8_t> valid;

  Vec3 At(int frame, int column) const {
    return values.row(frame).segment<3>(column);
  }
};

// `count` frames, the first centred on the rig time first_s.
Frames FormFrames(const History& history, const SensorMap& map, double first_s,
                  int count);

// The symmetric matrix whose six entries begin at `entries`, and the reverse.
Mat3 UnpackSymmetric(const double* entries);
void PackSymmetric(const Mat3& matrix, double* entries);

// The matrix that gives α × p + ω × (ω × p) from p, for ωωᵀ = rate_square.
inline Mat3 LeverMatrix(const Vec3& angular_accel, const Mat3& rate_square) {
  return Hat(angular_accel) + rate_square -
         rate_square.trace() * Mat3::Identity();
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_SPECTRUM_FRAMES_H_
