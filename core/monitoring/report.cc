#include "rigcal/core/monitoring/report.h"

#include <Eigen/LU>
#include <algorithm>
#include <limits>

#include "absl/strings/str_format.h"
#include "rigcal/core/estimation/angular_acceleration.h"
#include "rigcal/core/estimation/priors.h"
#include "rigcal/core/estimation/relative.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/monitoring/agreement.h"
#include "rigcal/core/monitoring/findings.h"
#include "rigcal/core/monitoring/observability.h"

namespace rigcal {
namespace {

// The newest time at which all samples that α needs are there.
constexpr double kAngularAccelDelayS = kTrackDelayS + kAngularAccelReachS;

// A few parts are misaligned by many times the usual, so where little but the
// prior is known, up to this many times its variance is reported.
constexpr double kMisalignmentTail = 2;

Vector3 MisalignmentStddev(const Vec3& variance) {
  const Vec3 share = (variance / Square(kMisalignmentPriorRad)).cwiseMin(1);
  return ToVector3(
      kMisalignmentPriorRad *
      (share + (kMisalignmentTail - 1) * share.cwiseAbs2()).cwiseSqrt());
}

Mat6 PriorPoseCovariance(const ImuConfig& config) {
  Mat6 covariance = Square(kOrientationPriorRad) * Mat6::Identity();
  covariance.diagonal().head<3>().setConstant(
      Square(config.position_m ? kNominalPositionPriorM : kPositionPriorM));
  return covariance;
}

class Reporter {
 public:
  Reporter(const ReportSources& sources, const Dense& factor)
      : s_(sources),
        window_(sources.estimator.window()),
        state_(window_.estimate()) {
    if (window_.started())
      relative_ = RelativeToBase(window_.layout(), state_, factor, kKnotDelayS);
    report_.estimate = PriorEstimate(s_.config);
    report_.poses.resize(state_.size());
  }

  Report Run() && {
    DescribeTime();
    std::vector<Finding>& findings = report_.estimate.health.findings;
    for (int n = 0; n < count(); ++n)
      s_.inputs[n].AddFindings(s_.config.imus[n], s_.tracks[n], findings);
    AddAgreementFindings(s_.config, s_.estimator, s_.inputs,
                         s_.before.health.findings, findings);
    for (int n = 0; n < count(); ++n) {
      DescribeHealth(n);
      if (s_.estimator.member(n).standing != Standing::kWaiting)
        DescribeSensors(n);
      if (n > 0) DescribeClock(n);
      if (related(n)) DescribeMounting(n);
    }
    AddAdvice();
    // What stands in the way comes first.
    std::stable_partition(
        findings.begin(), findings.end(),
        [](const Finding& f) { return RulesOutCalibration(f.code); });
    return std::move(report_);
  }

 private:
  int count() const { return std::ssize(state_); }
  // Whether both the IMU and the base have been in the window.
  bool related(int imu) const {
    return s_.estimator.member(imu).standing != Standing::kWaiting &&
           s_.estimator.member(0).standing != Standing::kWaiting;
  }
  bool Faulted(int imu) const {
    return std::ranges::any_of(
        report_.estimate.health.findings, [&](const Finding& finding) {
          return RulesOutCalibration(finding.code) &&
                 finding.imu_id == s_.config.imus[imu].id;
        });
  }

  void DescribeTime() {
    int clock = 0;
    while (clock + 1 < count() && !s_.timeline.placed(clock)) ++clock;
    const Knot& knot = state_[clock].knot;
    const auto stamp_ns = [&](double delay_s) {
      const double local_s = s_.timeline.now_s() - delay_s - knot.offset_s -
                             knot.skew * (kKnotDelayS - delay_s);
      // To the microsecond, which hides the anchor's wobble of nanoseconds.
      return WrappingSum(s_.timeline.origin_ns(clock),
                         Nanoseconds(std::round(local_s * 1e6) / 1e6));
    };
    Estimate& estimate = report_.estimate;
    estimate.data_time_ns = stamp_ns(0);
    if (!related(0)) return;
    estimate.health.state = CalibrationState::kConverging;
    const std::optional<AngularAcceleration> alpha = MeasureAngularAcceleration(
        s_.tracks, window_, s_.timeline.now_s() - kAngularAccelDelayS);
    // After a gap, the latest is still the one from before it.
    estimate.angular_acceleration_rad_s2 =
        alpha ? ToVector3(state_[0].rig_from_imu.transpose() * alpha->value)
              : s_.before.angular_acceleration_rad_s2;
    estimate.angular_acceleration_time_ns =
        alpha ? stamp_ns(kAngularAccelDelayS)
              : s_.before.angular_acceleration_time_ns;
    estimate.angular_acceleration_span_s =
        alpha ? alpha->span_s : s_.before.angular_acceleration_span_s;
  }

  void DescribeHealth(int imu) {
    ImuHealth& health = report_.estimate.imus[imu].health;
    health = s_.inputs[imu].Health(s_.tracks[imu], s_.timeline.drops(imu));
    health.in_use =
        window_.segments().back().imus[imu].residuals.freedom.sum() > 0;
    if (s_.estimator.member(imu).standing == Standing::kWaiting) return;
    health.gyroscope_noise_density = ResidualDensity(window_.noise(), imu, 0);
    health.accelerometer_noise_density =
        ResidualDensity(window_.noise(), imu, 1);
  }

  void DescribeSensors(int imu) {
    ImuEstimate& out = report_.estimate.imus[imu];
    const ImuConfig& config = s_.config.imus[imu];
    const ImuState& state = state_[imu];
    out.accelerometer_bias_m_s2 = ToVector3(state.knot.accel_bias);
    out.gyro_bias_rad_s = ToVector3(state.knot.gyro_bias);
    if (!config.accelerometer_scale)
      out.accelerometer_scale = ToMatrix3(state.accel_unscale.inverse());
    if (!config.gyroscope_scale)
      out.gyroscope_scale = ToMatrix3(state.gyro_unscale.inverse());
    if (!s_.config.estimate_gyro_misalignment) return;
    const Dispersion dispersion = s_.changes.dispersion(imu);
    out.gyro_misalignment = ToQuaternion(state.gyro_from_imu);
    const Vec3 variance = relative_[imu].misalignment_covariance.diagonal() *
                          std::max(dispersion.position, dispersion.orientation);
    out.gyro_misalignment_stddev_rad = MisalignmentStddev(variance);
  }

  void DescribeClock(int imu) {
    if (!s_.timeline.placed(imu) || !s_.timeline.placed(0)) return;
    ImuEstimate& out = report_.estimate.imus[imu];
    const SampleClock& own = s_.tracks[imu].clock();
    const SampleClock& base = s_.tracks[0].clock();
    out.time_offset_s =
        SecondsBetween(s_.timeline.origin_ns(imu), s_.timeline.origin_ns(0));
    if (s_.timeline.foreign_epoch(imu) != s_.timeline.foreign_epoch(0)) {
      out.time_offset_stddev_s = kLongestBlindJumpS / 2;
      report_.estimate.health.findings.push_back(
          {FindingCode::kClockEpochDiffers, out.imu_id,
           absl::StrFormat(
               "%s's clock has another epoch than %s's, so they are aligned by "
               "their motion: nothing to do, unless they should share a clock",
               out.imu_id, s_.config.imus[0].id)});
    }
    if (!related(imu)) return;
    out.time_offset_s +=
        relative_[imu].offset_s + own.delay_s() - base.delay_s();
    out.clock_skew = relative_[imu].skew;
    out.clock_skew_stddev = std::sqrt(relative_[imu].skew_variance);
    const auto in_doubt = [&](int n) {
      return s_.estimator.member(n).offset_in_doubt ||
             s_.estimator.member(n).standing == Standing::kLost;
    };
    const double rounding_s =
        out.time_offset_s * std::numeric_limits<double>::epsilon();
    out.time_offset_stddev_s =
        in_doubt(imu) || in_doubt(0)
            ? kOffsetPriorS
            : std::sqrt(relative_[imu].offset_variance +
                        Square(own.stddev_s()) + Square(base.stddev_s()) +
                        Square(s_.estimator.member(imu).small_jump_s) +
                        Square(s_.estimator.member(0).small_jump_s) +
                        Square(rounding_s));
  }

  void DescribeMounting(int imu) {
    PoseKnowledge& knowledge = report_.poses[imu];
    RelativeImu& relative = relative_[imu];
    const auto in_doubt = [&](int n) {
      const Member& member = s_.estimator.member(n);
      return member.pose_in_doubt || Faulted(n) || member.not_rigid ||
             (member.standing == Standing::kLost &&
              member.verdict != Verdict::kNeedsMotion);
    };
    if (imu > 0 && (in_doubt(imu) || in_doubt(0))) {
      relative.pose_covariance = PriorPoseCovariance({});
      return DescribePose(relative, report_.estimate.imus[imu]);
    }
    const Mat3 linear = relative.pose_covariance.topLeftCorner<3, 3>();
    Widen(imu, relative);
    knowledge.pose = {relative.position_m, relative.base_from_imu,
                      relative.pose_covariance.topLeftCorner<3, 3>(),
                      relative.pose_covariance.bottomRightCorner<3, 3>()};
    ReturnBlindDirectionsToPrior(s_.config.imus[imu], linear, relative);
    knowledge.watchable = IsWatchable(relative, s_.config.tolerances);
    AddLastingErrors(relative);
    DescribePose(relative, report_.estimate.imus[imu]);
  }

  // Adds what the linear model leaves out of the covariance.
  void Widen(int imu, RelativeImu& relative) const {
    const Dispersion own = s_.changes.dispersion(imu),
                     base = s_.changes.dispersion(0);
    Vec6 factor;
    factor << Vec3::Constant(std::max(own.position, base.position)),
        Vec3::Constant(std::max(own.orientation, base.orientation));

    relative.pose_covariance = factor.cwiseSqrt().asDiagonal() *
                               relative.pose_covariance *
                               factor.cwiseSqrt().asDiagonal();
    auto position = relative.pose_covariance.topLeftCorner<3, 3>();

    const Mat3 rig_from_base = state_[0].rig_from_imu;
    if (imu > 0)
      position +=
          rig_from_base.transpose() * window_.flex().Doubt(imu) * rig_from_base;
  }

  // Adds the errors that stay the same, and so are no part of what drift is
  // judged by.
  void AddLastingErrors(RelativeImu& relative) const {
    auto position = relative.pose_covariance.topLeftCorner<3, 3>();
    // The product of two errors: a blind direction whose own bearing is unsure.
    const Mat3 before = position;
    for (int axis = 0; axis < 3; ++axis) {
      const Mat3 turn = Hat(Vec3::Unit(axis));
      position += relative_[0].misalignment_covariance(axis, axis) * turn *
                  before * turn.transpose();
    }
    position += s_.shared_scale.variance * relative.position_m *
                relative.position_m.transpose();
  }

  void AddAdvice() {
    std::vector<Finding>& findings = report_.estimate.health.findings;
    const bool obstructed =
        std::ranges::any_of(findings, RulesOutCalibration, &Finding::code);
    if (!window_.started()) {
      if (obstructed) return;
      findings.push_back({FindingCode::kNeedsMotion, "",
                          "the motion so far cannot align the IMUs: turn the "
                          "rig about at least two axes, or drive some bends"});
      return;
    }
    if (s_.estimator.gyro_scale_freed()) {
      findings.push_back(
          {FindingCode::kScaleUnknown, "",
           absl::StrFormat(
               "all gyros seem to read %.2f of the true rate, which the lever "
               "arms depend on: check the driver's sensitivity setting, or "
               "give gyroscopes.M in the rig file",
               s_.shared_scale.gyro_scale)});
    }
    Vec3 up = Vec3::Zero();
    for (const Segment& segment : window_.segments()) {
      if (segment.motion)
        up += segment.motion->coefficients.block<1, 3>(0, kForceColumn)
                  .cast<double>();
    }
    up = (state_[0].rig_from_imu.transpose() * up).normalized();
    for (int n = 0; n < count(); ++n) {
      const ImuEstimate& imu = report_.estimate.imus[n];
      if (Faulted(n) || !s_.inputs[n].checks().has_samples()) continue;
      if (s_.estimator.member(n).standing != Standing::kJoined) {
        findings.push_back(
            {FindingCode::kNeedsMotion, imu.imu_id,
             absl::StrFormat(
                 "%s has yet to be aligned with the others: turn the rig about "
                 "at least two axes, or drive some bends",
                 imu.imu_id)});
      } else if (report_.poses[n].pose) {
        if (auto advice = Advise(imu, relative_[n], s_.config.tolerances, up))
          findings.push_back(*std::move(advice));
      }
    }
  }

  const ReportSources& s_;
  const Window& window_;
  const RigState& state_;
  std::vector<RelativeImu> relative_;
  Report report_;
};

}  // namespace

Report MakeReport(const ReportSources& sources, const Dense& factor) {
  return Reporter(sources, factor).Run();
}

Estimate PriorEstimate(const RigConfig& config) {
  Estimate estimate;
  estimate.imus.reserve(config.imus.size());
  for (const ImuConfig& imu : config.imus) {
    ImuEstimate& out = estimate.imus.emplace_back();
    out.imu_id = imu.id;
    out.accelerometer_scale =
        imu.accelerometer_scale.value_or(kIdentityMatrix3);
    out.gyroscope_scale = imu.gyroscope_scale.value_or(kIdentityMatrix3);
    if (config.estimate_gyro_misalignment)
      out.gyro_misalignment_stddev_rad =
          MisalignmentStddev(Vec3::Constant(Square(kMisalignmentPriorRad)));
    if (estimate.imus.size() == 1) continue;
    DescribePose(
        {.position_m = ToEigen(imu.position_m.value_or(Vector3())),
         .base_from_imu = ToEigen(imu.orientation.value_or(Quaternion())),
         .pose_covariance = PriorPoseCovariance(imu)},
        out);
    out.time_offset_s = imu.time_offset_s.value_or(0);
    out.time_offset_stddev_s = kOffsetPriorS;
    out.clock_skew_stddev = kSkewPrior;
  }
  return estimate;
}

}  // namespace rigcal
