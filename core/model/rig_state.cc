#include "rigcal/core/model/rig_state.h"

#include <Eigen/LU>
#include <algorithm>

namespace rigcal {
namespace {

// No clock is further off than this, and frames are formed on that premise.
constexpr double kLargestSkew = 0.1;

Mat3 Correction(const double* channels) {
  Mat3 correction = Mat3::Identity();
  for (int i = 0; i < 6; ++i)
    correction(kScaleRow[i], kScaleColumn[i]) += channels[i];
  return correction;
}

Mat3 Inverse(const std::optional<Matrix3>& stated) {
  return ToEigen(stated.value_or(kIdentityMatrix3)).inverse();
}

}  // namespace

int ImuOf(const RigConfig& config, const Key& key) {
  const auto found = std::ranges::find(config.imus, key.owner, &ImuConfig::id);
  return found == config.imus.end()
             ? -1
             : static_cast<int>(found - config.imus.begin());
}

std::vector<Link> ChannelLinks(const RigConfig& config, const Layout& layout) {
  std::vector<Link> links;
  links.reserve(2 * layout.size());
  for (const Block& block : layout.blocks()) {
    const UnknownKind& kind = KindOf(block.key);
    if (kind.channel == kChannelsEnd) continue;
    const int first = kind.of_rig ? 0 : ImuOf(config, block.key);
    const int end = kind.of_rig ? std::ssize(config.imus) : first + 1;
    for (int n = first; n < end; ++n) {
      for (int i = 0; i < kind.size * kind.spread; ++i)
        links.push_back({block.column + i / kind.spread,
                         n * kChannelsEnd + kind.channel + i, 1});
    }
  }
  return links;
}

RigState StateOf(const RigConfig& config, const Layout& layout,
                 const Eigen::VectorXd& values, double time_s) {
  Eigen::VectorXd channels =
      Eigen::VectorXd::Zero(std::ssize(config.imus) * kChannelsEnd);
  for (const Link& link : ChannelLinks(config, layout))
    channels[link.to] += values[link.from];

  RigState state(config.imus.size());
  for (int n = 0; n < std::ssize(state); ++n) {
    const auto own = channels.segment<kChannelsEnd>(n * kChannelsEnd);
    ImuState& imu = state[n];
    imu.position_m = own.segment<3>(kPositionChannel);
    imu.flex_m = own.segment<3>(kFlexChannel);
    imu.rig_from_imu = Exp(own.segment<3>(kOrientationChannel));
    imu.gyro_from_imu = Exp(own.segment<3>(kMisalignmentChannel));
    imu.accel_gain = 1 + own[kAccelGainChannel];
    imu.gyro_gain = 1 + own[kGyroGainChannel];
    imu.accel_correction =
        imu.accel_gain * Correction(own.data() + kAccelScaleChannel);
    imu.gyro_correction =
        imu.gyro_gain * Correction(own.data() + kGyroScaleChannel);
    imu.map = {
        .gyro = imu.rig_from_gyro() * imu.gyro_correction *
                Inverse(config.imus[n].gyroscope_scale),
        .accel = imu.rig_from_imu * imu.accel_correction *
                 Inverse(config.imus[n].accelerometer_scale),
        .gyro_bias = own.segment<3>(kGyroBiasChannel),
        .accel_bias = own.segment<3>(kAccelBiasChannel),
        .offset_s = own[kOffsetChannel],
        .skew = std::clamp(own[kSkewChannel], -kLargestSkew, kLargestSkew),
        .epoch_s = time_s,
        .accel_offset_s = own[kAccelOffsetChannel],
        .gyro_unfilter = Unfilter::Of(own.segment<2>(kGyroFilterChannel)),
        .accel_unfilter = Unfilter::Of(own.segment<2>(kAccelFilterChannel))};
  }
  return state;
}

}  // namespace rigcal
