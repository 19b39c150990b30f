#include "rigcal/core/estimation/relative.h"

namespace rigcal {
namespace {

// Each IMU's reported quantities, as columns.
constexpr int kPose = 0;
constexpr int kGyroTurn = 6;
constexpr int kClock = 9;
constexpr int kReported = PadToLanes(11);

}  // namespace

std::vector<RelativeImu> RelativeToBase(const Layout& layout,
                                        const RigState& state,
                                        const Dense& factor, double lead_s) {
  const ImuState& base = state[0];
  const Mat3 rig_from_base = base.rig_from_imu;
  Dense columns = Zeros(layout.size(), layout.imus * kReported);
  for (int n = 0; n < layout.imus; ++n) {
    auto own = columns.middleCols<kReported>(n * kReported);
    for (const auto& [imu, sign] : {std::pair(n, 1.0), std::pair(0, -1.0)}) {
      own.block<3, 3>(layout.At(imu, kPosition), kPose) += sign * rig_from_base;
      own.block<3, 3>(layout.At(imu, kOrientation), kPose + 3) +=
          sign * rig_from_base;
      own(layout.At(imu, kOffset), kClock) += sign;
      own(layout.At(imu, kSkew), kClock) += sign * lead_s;
      own(layout.At(imu, kSkew), kClock + 1) += sign;
    }
    own.block<3, 3>(layout.At(0, kOrientation), kPose) -=
        Hat(state[n].position_m - base.position_m) * rig_from_base;
    own.block<3, 3>(layout.At(n, kMisalignment), kGyroTurn).setIdentity();
  }
  SolveTransposedInPlace(factor, columns);

  std::vector<RelativeImu> imus(layout.imus);
  for (int n = 0; n < layout.imus; ++n) {
    Dense covariance = Zeros(kReported, kReported);
    AddUpperGram(columns, n * kReported, 1, covariance);
    Symmetrize(covariance);
    RelativeImu& imu = imus[n];
    imu.misalignment_covariance = covariance.block<3, 3>(kGyroTurn, kGyroTurn);
    if (n == 0) continue;
    imu.position_m =
        rig_from_base.transpose() * (state[n].position_m - base.position_m);
    imu.base_from_imu = rig_from_base.transpose() * state[n].rig_from_imu;
    imu.pose_covariance = covariance.block<6, 6>(kPose, kPose);
    imu.skew = state[n].knot.skew - base.knot.skew;
    imu.skew_variance = covariance(kClock + 1, kClock + 1);
    imu.offset_s =
        state[n].knot.offset_s - base.knot.offset_s + imu.skew * lead_s;
    imu.offset_variance = covariance(kClock, kClock);
  }
  return imus;
}

}  // namespace rigcal
