#include "rigcal/core/health/agreement.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/inference/misfit.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Real residuals are several times a data sheet's noise; this is beyond that.
constexpr double kHighNoiseFactor = 10;
constexpr std::array kHighDensity = {5e-3, 5e-2};
// Scale errors and the like leave this share of the motion in sound sensors.
constexpr double kUsualShare = 0.02;

using Blame = FindingWriter::Blame;

void LeftHanded(const FindingWriter& w, int imu) {
  w.Add(FindingCode::kLeftHandedAxes, imu,
        absl::StrFormat("%s's gyro turns the wrong way: it is negated, or the "
                        "IMU's axes are left-handed. Check the signs and order "
                        "of the axes in its driver",
                        w.id(imu)));
}

void InDegrees(const FindingWriter& w, int imu) {
  w.Add(FindingCode::kGyroUnits, imu,
        absl::StrFormat(
            "%s's gyro turns far faster than the centripetal force allows, so "
            "it is in deg/s: send rad/s (divide by 57.2958)",
            w.id(imu)));
}

void NotRigid(const FindingWriter& w, int imu) {
  if (w.gravity(imu).verdict().turns_the_wrong_way) return LeftHanded(w, imu);
  w.Add(
      FindingCode::kNotRigid, imu,
      absl::StrFormat(
          "%s follows only part of the other IMUs' motion. Either they are not "
          "on one rigid body: tighten its mount, or make each body its own "
          "rig. Or vibration aliases into its gyro: turn on its low-pass "
          "filter",
          w.id(imu)));
}

std::string Describe(const AxesFault& axes) {
  const auto [gyro, accel] = axes.mirrored;
  if (axes.of_gyro == std::array{1, 2, 3}) return "axes are left-handed";
  if (axes.of_gyro == std::array{-1, -2, -3})
    return gyro ? "gyro is negated" : "accelerometer is negated";
  const std::string text = gyro == accel
                               ? "gyro and accelerometer have other axes"
                           : gyro ? "gyro is mirrored"
                                  : "accelerometer is mirrored";
  if (axes.of_gyro[0] == 0)
    return gyro != accel ? text
                         : absl::StrFormat("%s, %.0f° apart", text,
                                           axes.turn_rad / kRadPerDeg);
  const auto name = [&](int i) {
    return std::string(axes.of_gyro[i] < 0 ? "-" : "") +
           "?xyz"[std::abs(axes.of_gyro[i])];
  };
  return absl::StrFormat(
      "%s (the accelerometer's x, y, z are the gyro's %s, %s, %s)", text,
      name(0), name(1), name(2));
}

void WrongAxes(const FindingWriter& w, int imu, const Member& member) {
  const Blame blame = w.BlameByTurning(imu, member.reference);
  // What was found is in the axes of the IMU that was aligned.
  AxesFault axes = member.axes;
  if (blame.imu != imu && std::ranges::any_of(std::array{0, 1, 2}, [&](int i) {
        return axes.of_gyro[i] != axes.of_gyro[0] * (i + 1);
      }))
    axes.of_gyro = {};
  w.Add(member.verdict == Verdict::kMirrored ? FindingCode::kLeftHandedAxes
                                             : FindingCode::kAxesDiffer,
        blame,
        absl::StrFormat("%s's %s: check the signs and order of the axes in its "
                        "driver",
                        w.id(blame.imu), Describe(axes)));
}

void Refusal(const FindingWriter& w, int imu, const Member& member) {
  const int other = member.reference;
  if (!w.inputs[imu].checks().sound() || !w.inputs[other].checks().sound())
    return;
  for (const int n : {imu, other}) {
    if (member.standing == Standing::kJoined ||
        member.verdict <= Verdict::kAligned || !w.gravity(n).looks_swapped())
      continue;
    return w.Add(FindingCode::kColumnsSwapped, n,
                 absl::StrFormat("%s's gyro and accelerometer columns look "
                                 "swapped: check their order",
                                 w.id(n)));
  }
  switch (member.verdict) {
    case Verdict::kShaken:
      return w.Add(
          FindingCode::kHighNoise, {imu, other, w.count() > 2},
          absl::StrFormat(
              "%s's accelerometer is swamped by vibration, which aliases, "
              "so it cannot be aligned: turn on its low-pass filter, or "
              "damp its mount",
              w.id(imu)));
    case Verdict::kNotRigid:
      return NotRigid(w, imu);
    case Verdict::kUnrelated:
      return w.Add(FindingCode::kUnrelatedMotion, imu,
                   absl::StrFormat(
                       "%s's motion does not match %s's at any time offset up "
                       "to 10 s: check that they are from the same run and on "
                       "the same body, or give a nominal time_offset",
                       w.id(imu), w.id(other)));
    case Verdict::kMirrored:
    case Verdict::kAxesDiffer:
      return WrongAxes(w, imu, member);
    case Verdict::kScaled:
      return w.WrongFactor(kGyro, imu, other, member.rate_ratio);
    case Verdict::kForceScaled:
      return w.WrongFactor(kAccel, imu, other, member.rate_ratio);
    case Verdict::kBothMirrored:
      LeftHanded(w, other);
      return LeftHanded(w, imu);
    case Verdict::kBothTurned:
      for (const int n : {other, imu})
        w.Add(
            FindingCode::kAxesDiffer, n,
            absl::StrFormat("%s's gyro and accelerometer have other axes, like "
                            "the other IMUs': check the signs and order of the "
                            "axes in its driver",
                            w.id(n)));
      return;
    case Verdict::kBothInDegrees:
      InDegrees(w, other);
      return InDegrees(w, imu);
    case Verdict::kNeedsMotion:
    case Verdict::kAligned:
      return;
  }
}

// Gravity shows that a gyro reads far too much, and a sound one by how much.
void CorrectDegrees(const FindingWriter& w, int imu) {
  for (int other = 0; other < w.count(); ++other) {
    const SensorChecks& checks = w.inputs[other].checks();
    if (!checks.sound() || checks.rate_rms().norm() < kClearRateRadS) continue;
    const double factor =
        w.inputs[imu].checks().rate_rms().norm() / checks.rate_rms().norm();
    if (factor * kRadPerDeg > 0.5) return;
    for (Finding& finding : w.findings) {
      if (finding.code != FindingCode::kGyroUnits ||
          finding.imu_id != w.id(imu))
        continue;
      finding.message = absl::StrFormat(
          "%s's gyro reads about %.2g times as much as %s's, so the IMU is "
          "left "
          "out: check the range setting in its driver",
          w.id(imu), factor, w.id(other));
    }
    return;
  }
}

void Noise(const FindingWriter& w, int imu) {
  const Segments& segments = w.estimator.segments();
  const Member& member = w.estimator.member(imu);
  const bool was_noisy = Holds(w.before, FindingCode::kHighNoise, w.id(imu));
  if (Holds(w.findings, FindingCode::kNotRigid, w.id(imu)) ||
      (!was_noisy && member.not_rigid && member.misfit > kConfirmations))
    return;
  // Next to saturation, the residuals are not the sensor's noise.
  if ((!was_noisy && !IsSettled(segments, imu)) ||
      Holds(w.findings, FindingCode::kClipping, w.id(imu)))
    return;
  for (const Sensor sensor : kSensors) {
    const ImuConfig& config = w.config.imus[imu];
    const std::optional<double> stated =
        sensor == kGyro ? config.gyroscope_noise_density
                        : config.accelerometer_noise_density;
    // Most of a spin is steady, which the motion's power leaves out.
    const double motion = sensor == kGyro
                              ? w.inputs[imu].checks().rate_rms().norm()
                              : std::sqrt(RecentPower(segments, sensor));
    const double density = w.estimator.noise().Density(imu, sensor);
    const double limit = std::max(
        {kHighNoiseFactor * stated.value_or(0), kHighDensity[sensor / 3],
         kUsualShare * motion / std::sqrt(kCoefficients)});
    if (density * (was_noisy ? 3 : 1) < limit &&
        !(sensor == kAccel && member.shaken && member.misfit_s > kMemoryS))
      continue;
    w.Add(
        FindingCode::kHighNoise, {imu, 1 - imu, w.count() > 2},
        absl::StrFormat(
            "%s's %s residuals are at %.2g %s/√Hz, so it counts for little. "
            "That is vibration, which may alias, or a poor sensor: turn on its "
            "low-pass filter, or damp its mount",
            w.id(imu), sensor == kGyro ? "gyro" : "accelerometer", density,
            sensor == kGyro ? "rad/s" : "m/s²"));
  }
}

// Two real sensors never agree to a hundredth of the noise of the best.
bool IsCopy(const Segment& segment, int imu) {
  const ResidualSums& sums = segment.imus[imu].residuals;
  return sums.freedom.sum() > 1 &&
         sums.power.bottomRows<kBands - 1>().sum() < 1e-20f;
}

}  // namespace

void AddAgreementFindings(const FindingWriter& w) {
  const bool all_reversed =
      std::ranges::all_of(w.inputs, [](const InputMonitor& input) {
        return input.checks().gravity().verdict().turns_the_wrong_way;
      });
  for (int n = 0; n < w.count(); ++n) {
    const Member& member = w.estimator.member(n);
    const int original = w.inputs[n].copy_of();
    if (original >= 0 || (n > 0 && IsCopy(w.estimator.segments().back(), n))) {
      w.Add(FindingCode::kDuplicateImu, n,
            absl::StrFormat("%s's samples are a copy of %s's: leave it out, or "
                            "check that each input is given once",
                            w.id(n),
                            original >= 0 ? w.id(original) : "another IMU"));
      continue;
    }
    if (w.gravity(n).verdict().gyro_in_degrees) CorrectDegrees(w, n);
    const bool held =
        member.misfit_s > 0 && Holds(w.before, FindingCode::kNotRigid, w.id(n));
    if (member.standing != Standing::kJoined || IsFaultOfBoth(member.verdict)) {
      Refusal(w, n, member);
      if (held && member.verdict == Verdict::kNeedsMotion) NotRigid(w, n);
      if (Holds(w.before, FindingCode::kHighNoise, w.id(n)) &&
          member.standing == Standing::kLost)
        Noise(w, n);
      continue;
    }
    // Vibration that is plain to see leaves a little at any frequency.
    const BandTable& level = w.estimator.noise().level(n);
    const bool vibrates = std::ranges::any_of(kSensors, [&](Sensor sensor) {
      return level.block<1, 3>(kBands - 1, sensor).sum() >
             Square(kHighDensity[sensor / 3] / 2);
    });
    // Other causes take some seconds to show, and would end the misfit.
    const bool lasts = member.not_rigid &&
                       member.misfit_s > kRememberedSegments &&
                       (member.misfit > kConfirmations || !vibrates);
    if ((lasts || held) &&
        (w.count() > 2 || n == 1 || !w.estimator.member(1).not_rigid))
      NotRigid(w, n);
    // Mirrored alike, the IMUs agree but for the sign of the centripetal force,
    // which leaves slow residuals.
    const auto force_levels =
        w.estimator.noise().level(n).rightCols<3>().rowwise().sum().eval();
    if (all_reversed && force_levels[1] > 10 * force_levels.minCoeff())
      LeftHanded(w, n);
    Noise(w, n);
  }
}

}  // namespace rigcal
