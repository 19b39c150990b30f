#include "rigcal/core/health/agreement.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/inference/misfit.h"

namespace rigcal {
namespace {

// Real residuals are several times a data sheet's noise; this is beyond that.
constexpr double kHighNoiseFactor = 10;
constexpr std::array kHighDensity = {5e-3, 5e-2};
// Gyros that are this far apart are in deg/s and rad/s.
constexpr double kUnitRatio = 20;

class Writer {
 public:
  Writer(const RigConfig& config, std::span<const InputMonitor> inputs,
         std::vector<Finding>& findings)
      : config_(config), inputs_(inputs), findings_(findings) {}

  const std::string& id(int imu) const { return config_.imus[imu].id; }

  void Add(FindingCode code, int imu, std::string message) {
    if (!Holds(findings_, code, id(imu)))
      findings_.push_back({code, id(imu), std::move(message)});
  }

  void LeftHanded(int imu) {
    Add(FindingCode::kLeftHandedAxes, imu,
        absl::StrFormat(
            "%s's axes are left-handed, or its gyro's and accelerometer's "
            "differ: check the signs and order of the axes in its driver",
            id(imu)));
  }

  void InDegrees(int imu) {
    Add(FindingCode::kGyroUnits, imu,
        absl::StrFormat(
            "%s's gyro turns far faster than the centripetal force allows, so "
            "it is in deg/s: send rad/s (divide by 57.2958)",
            id(imu)));
  }

  void NotRigid(int imu) {
    if (inputs_[imu].checks().turns_the_wrong_way()) return LeftHanded(imu);
    Add(FindingCode::kNotRigid, imu,
        absl::StrFormat("%s follows only part of the other IMUs' motion, so "
                        "they are not on one rigid body: tighten its mount, or "
                        "calibrate each body as its own rig",
                        id(imu)));
  }

  void Refusal(int imu, const Member& member) {
    const int other = member.reference;
    if (!inputs_[imu].checks().sound() || !inputs_[other].checks().sound())
      return;
    switch (member.verdict) {
      case Verdict::kNotRigid:
        return NotRigid(imu);
      case Verdict::kUnrelated:
        return Add(FindingCode::kUnrelatedMotion, imu,
                   absl::StrFormat(
                       "%s's motion does not match %s's at any time offset up "
                       "to 10 s: check that they are from the same run and on "
                       "the same body, or give a nominal time_offset",
                       id(imu), id(other)));
      case Verdict::kMirrored: {
        const bool other_is = inputs_[other].checks().turns_the_wrong_way() &&
                              !inputs_[imu].checks().turns_the_wrong_way();
        return LeftHanded(other_is ? other : imu);
      }
      case Verdict::kScaled: {
        const bool other_is = member.rate_ratio < 1 / kUnitRatio;
        return Add(
            FindingCode::kGyroUnits, other_is ? other : imu,
            absl::StrFormat(
                "%s's gyro reads %.3g times as much as %s's, so they are not "
                "in one unit: send rad/s, and check the range setting",
                id(other_is ? other : imu),
                other_is ? 1 / member.rate_ratio : member.rate_ratio,
                id(other_is ? imu : other)));
      }
      case Verdict::kBothMirrored:
        LeftHanded(other);
        return LeftHanded(imu);
      case Verdict::kBothInDegrees:
        InDegrees(other);
        return InDegrees(imu);
      case Verdict::kNeedsMotion:
      case Verdict::kAligned:
        return;
    }
  }

 private:
  const RigConfig& config_;
  std::span<const InputMonitor> inputs_;
  std::vector<Finding>& findings_;
};

// Two real sensors never agree to a hundredth of the noise of the best.
bool IsCopy(const Segment& segment, int imu) {
  const ResidualSums& sums = segment.imus[imu].residuals;
  return sums.freedom.sum() > 1 &&
         sums.power.bottomRows<kBands - 1>().sum() < 1e-20f;
}

}  // namespace

void AddAgreementFindings(const RigConfig& config, const Estimator& estimator,
                          std::span<const InputMonitor> inputs,
                          std::span<const Finding> before,
                          std::vector<Finding>& findings) {
  Writer writer(config, inputs, findings);
  const int count = std::ssize(inputs);
  const NoiseModel& noise = estimator.noise();
  const bool all_reversed =
      std::ranges::all_of(inputs, [](const InputMonitor& input) {
        return input.checks().turns_the_wrong_way();
      });
  for (int n = 0; n < count; ++n) {
    const Member& member = estimator.member(n);
    if (member.standing != Standing::kJoined || IsFaultOfBoth(member.verdict)) {
      writer.Refusal(n, member);
      continue;
    }
    if (member.not_rigid &&
        (count > 2 || n == 1 || !estimator.member(1).not_rigid))
      writer.NotRigid(n);
    // Mirrored alike, the IMUs agree but for the sign of the centripetal force,
    // which leaves slow residuals.
    const auto force_levels =
        noise.level(n).rightCols<3>().rowwise().sum().eval();
    if (all_reversed && force_levels[1] > 10 * force_levels.minCoeff())
      writer.LeftHanded(n);
    if (n > 0 && IsCopy(estimator.segments().back(), n)) {
      writer.Add(FindingCode::kDuplicateImu, n,
                 absl::StrFormat("%s's samples are a copy of another IMU's: "
                                 "check that each input is given once",
                                 writer.id(n)));
    }
    const std::array stated = {config.imus[n].gyroscope_noise_density,
                               config.imus[n].accelerometer_noise_density};
    const bool was_noisy = Holds(before, FindingCode::kHighNoise, writer.id(n));
    if (!was_noisy && !IsSettled(estimator.segments(), n)) continue;
    for (int sensor = 0; sensor < 2 && !member.not_rigid; ++sensor) {
      const double density = noise.Density(n, kSensors[sensor]);
      if (density * (was_noisy ? 3 : 1) <
          std::max(kHighNoiseFactor * stated[sensor].value_or(0),
                   kHighDensity[sensor]))
        continue;
      writer.Add(FindingCode::kHighNoise, n,
                 absl::StrFormat(
                     "%s's %s residuals are at %.2g %s/√Hz, so it counts for "
                     "little: damp its mount, or turn on its low-pass filter",
                     writer.id(n), sensor == 0 ? "gyro" : "accelerometer",
                     density, sensor == 0 ? "rad/s" : "m/s²"));
    }
  }
}

}  // namespace rigcal
