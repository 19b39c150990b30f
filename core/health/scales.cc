#include "rigcal/core/health/scales.h"

#include "absl/strings/str_format.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {

void AddScaleFindings(const RigConfig& config, const Estimator& estimator,
                      std::vector<Finding>& findings) {
  using enum Unknown;
  const Layout& layout = estimator.layout();
  const bool shared = layout.IsFree(KeyOf(kSharedGyroScale));
  double mean_gain = 0, worst = -1;
  std::string worst_sensor;
  for (size_t n = 0; n < config.imus.size(); ++n) {
    const ImuState& imu = estimator.state()[n];
    mean_gain += imu.gyro_correction.trace() / (3.0 * std::ssize(config.imus));
    for (const Unknown scale : {kAccelScale, kGyroScale}) {
      const Key key = KeyOf(scale, config.imus[n].id);
      const double error =
          ((scale == kGyroScale ? imu.gyro_correction : imu.accel_correction) -
           Mat3::Identity())
              .cwiseAbs()
              .maxCoeff();
      if (error <= worst || !IsStated(config, key) ||
          !(layout.IsFree(key) || (scale == kGyroScale && shared)))
        continue;
      worst = error;
      worst_sensor =
          key.owner + (scale == kGyroScale ? "'s gyro" : "'s accelerometer");
    }
  }
  if (worst >= 0) {
    findings.push_back(
        {FindingCode::kScaleContradicted, "",
         absl::StrFormat(
             "the scales that the rig file states disagree with the data, most "
             "of all that of %s, by %.1f %%, so they are estimated: correct "
             "the "
             "file, or take out `model: calibrated` and the M matrices",
             worst_sensor, 100 * worst)});
  }
  if (shared) {
    findings.push_back(
        {FindingCode::kScaleUnknown, "",
         absl::StrFormat(
             "all gyros seem to read %.2f of the true rate, which the lever "
             "arms depend on: check the driver's sensitivity setting, or "
             "give gyroscopes.M in the rig file",
             1 / mean_gain)});
  }
}

}  // namespace rigcal
