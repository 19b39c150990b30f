#include "rigcal/core/health/report.h"

#include <Eigen/LU>
#include <algorithm>
#include <limits>

#include "absl/strings/str_format.h"
#include "rigcal/core/health/agreement.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/health/observability.h"
#include "rigcal/core/health/scales.h"
#include "rigcal/core/inference/angular_acceleration.h"
#include "rigcal/core/inference/uncertainty.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {
namespace {

// The newest time at which all samples that α needs are there.
constexpr double kAngularAccelDelayS = kTrackDelayS + kAngularAccelReachS;

Mat6 PriorPoseCovariance(const ImuConfig& config) {
  Mat6 covariance =
      Square(KindOf(Unknown::kOrientation).prior) * Mat6::Identity();
  covariance.diagonal().head<3>().setConstant(
      Square(config.position_m ? kNominalPositionPriorM
                               : KindOf(Unknown::kPosition).prior));
  return covariance;
}

class Reporter {
 public:
  explicit Reporter(const ReportSources& sources)
      : s_(sources),
        state_(sources.estimator.state()),
        relative_(sources.news.imus) {
    report_.estimate = PriorEstimate(s_.config);
    report_.poses.resize(state_.size());
  }

  Report Run() && {
    DescribeTime();
    std::vector<Finding>& findings = report_.estimate.health.findings;
    for (int n = 0; n < count(); ++n)
      s_.inputs[n].AddFindings(s_.config.imus[n], s_.tracks[n], findings);
    const FindingWriter writer{s_.config, s_.estimator, s_.inputs,
                               s_.before.health.findings, findings};
    AddAgreementFindings(writer);
    double blur = 0;
    // Bridges over holes weaken the slow motion too, and the arms with it.
    for (const Track& track : s_.tracks)
      blur = std::max(blur, track.holes().BlurAt(BandTopHz(1)));
    const double scale_variance = AddScaleFindings(writer) + Square(blur);
    for (RelativeImu& imu : relative_) {
      imu.scale_variance += scale_variance;
      report_.estimate.assumed_scale_stddev = std::sqrt(imu.scale_variance);
    }
    for (int n = 0; n < count(); ++n) {
      DescribeHealth(n);
      if (s_.estimator.member(n).standing != Standing::kWaiting)
        DescribeSensors(n);
      if (n > 0) DescribeClock(n);
      if (related(n)) DescribeMounting(n);
    }
    std::ranges::move(opposed_, std::back_inserter(findings));
    AddAdvice();
    KeepScaleAdvice();
    if (s_.tracker != nullptr) PlaceInVehicle(*s_.tracker);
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
  bool Faulted(int imu,
               bool (*fault)(FindingCode) = RulesOutCalibration) const {
    return std::ranges::any_of(
        report_.estimate.health.findings, [&](const Finding& finding) {
          return fault(finding.code) &&
                 finding.imu_id == s_.config.imus[imu].id;
        });
  }

  void DescribeTime() {
    int clock = 0;
    while (clock + 1 < count() && !s_.timeline.placed(clock)) ++clock;
    const SensorMap& map = state_[clock].map;
    const auto stamp_ns = [&](double delay_s) {
      // A clock that has been switched off shows no later time.
      const double local_s =
          std::min(s_.timeline.now_s() - delay_s - map.offset_s -
                       map.skew * (kSegmentDelayS - delay_s),
                   s_.timeline.end_s(clock).value_or(INFINITY));
      // To the microsecond, which hides the anchor's wobble of nanoseconds.
      return WrappingSum(s_.timeline.origin_ns(clock),
                         Nanoseconds(std::round(local_s * 1e6) / 1e6));
    };
    Estimate& estimate = report_.estimate;
    estimate.data_time_ns = stamp_ns(0);
    const Trips& trips = s_.timeline.trips();
    const double trip_s =
        s_.timeline.now_s() - static_cast<double>(trips.first_second);
    estimate.trip = {trips.number, trips.id, stamp_ns(trip_s), trip_s};
    if (!related(0)) return;
    estimate.health.state = CalibrationState::kConverging;
    const std::optional<AngularAcceleration> alpha = MeasureAngularAcceleration(
        s_.tracks, s_.estimator, s_.timeline.now_s() - kAngularAccelDelayS);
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

  void PlaceInVehicle(const vehicle::Tracker& tracker) {
    Estimate& estimate = report_.estimate;
    report_.vehicle = DescribeVehicle(s_.config, tracker, estimate);
    if (count() > 1) return;
    estimate.imus[0].health.in_use = s_.inputs[0].checks().sound();
    if (std::isinf(report_.vehicle->shortfall)) return;
    estimate.health.state = CalibrationState::kConverging;
    report_.poses[0] = PoseKnowledge::kRough;
  }

  void DescribeHealth(int imu) {
    ImuHealth& health = report_.estimate.imus[imu].health;
    health = s_.inputs[imu].Health(s_.tracks[imu], s_.timeline.drops(imu));
    health.in_use = !s_.estimator.segments().back().imus[imu].residuals.empty();
    if (s_.estimator.member(imu).standing == Standing::kWaiting) return;
    health.gyroscope_noise_density = s_.estimator.noise().Density(imu, kGyro);
    health.accelerometer_noise_density =
        s_.estimator.noise().Density(imu, kAccel);
  }

  void DescribeSensors(int imu) {
    ImuEstimate& out = report_.estimate.imus[imu];
    const ImuState& state = state_[imu];
    out.accelerometer_bias_m_s2 = ToVector3(state.map.accel_bias);
    out.gyro_bias_rad_s = ToVector3(state.map.gyro_bias);
    out.accelerometer_scale = ToMatrix3(ToEigen(out.accelerometer_scale) *
                                        state.accel_correction.inverse());
    out.gyroscope_scale = ToMatrix3(ToEigen(out.gyroscope_scale) *
                                    state.gyro_correction.inverse());
    if (relative_[imu].filtered[1])
      out.accelerometer_filter = state.map.accel_unfilter.Describe();
    if (relative_[imu].filtered[0])
      out.gyroscope_filter = state.map.gyro_unfilter.Describe();
    out.accelerometer_delay_s = -state.map.accel_offset_s;
    if (!s_.config.estimate_gyro_misalignment) return;
    out.gyro_misalignment = ToQuaternion(state.gyro_from_imu);
    out.gyro_misalignment_stddev_rad =
        ToVector3(MisalignmentStddev(relative_[imu].misalignment_covariance));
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
    double variance =
        relative_[imu].offset_variance +
        Square(out.time_offset_s * std::numeric_limits<double>::epsilon());
    for (const int n : {imu, 0}) {
      const Member& member = s_.estimator.member(n);
      variance +=
          (own.InStepWith(base) ? 0 : Square(s_.tracks[n].clock().stddev_s())) +
          Square(s_.estimator.noise().UnseenWanderS(n)) +
          Square(member.standing == Standing::kLost
                     ? KindOf(Unknown::kOffset).prior
                     : member.clock_doubt_s);
    }
    out.time_offset_stddev_s = std::sqrt(variance);
  }

  void DescribeMounting(int imu) {
    RelativeImu& relative = relative_[imu];
    const auto in_doubt = [&](int n) {
      const Member& member = s_.estimator.member(n);
      return member.pose_in_doubt || Faulted(n) || member.not_rigid ||
             (member.standing == Standing::kLost &&
              member.verdict != Verdict::kNeedsMotion);
    };
    if (imu > 0 && (in_doubt(imu) || in_doubt(0))) {
      // A pose that was accepted survives a sensor's fault, which may be in
      // the IMU that this one was measured against.
      const auto survives = [&](int n) {
        const Member& member = s_.estimator.member(n);
        return !in_doubt(n) || Faulted(n, IsSensorFault) ||
               Faulted(member.reference, IsSensorFault);
      };
      if (s_.watched && survives(imu) && survives(0)) {
        ReturnBlindDirectionsToPrior(s_.config.imus[imu], relative);
        AddLastingErrors(relative_[0], relative);
      } else {
        relative.pose_covariance = PriorPoseCovariance({});
      }
      return DescribePose(relative, report_.estimate.imus[imu]);
    }
    ReturnBlindDirectionsToPrior(s_.config.imus[imu], relative);
    report_.poses[imu] = imu > 0 && IsWatchable(relative, s_.config.tolerances)
                             ? PoseKnowledge::kWatchable
                             : PoseKnowledge::kRough;
    AddLastingErrors(relative_[0], relative);
    DescribePose(relative, report_.estimate.imus[imu]);
    if (auto opposed = CheckNominal(s_.config.imus[imu], relative);
        opposed && imu > 0)
      opposed_.push_back(*std::move(opposed));
  }

  void AddAdvice() {
    std::vector<Finding>& findings = report_.estimate.health.findings;
    const bool obstructed =
        std::ranges::any_of(findings, RulesOutCalibration, &Finding::code);
    if (!s_.estimator.started()) {
      if (obstructed || count() == 1) return;
      findings.push_back({FindingCode::kNeedsMotion, "",
                          "the motion so far cannot align the IMUs: turn the "
                          "rig about at least two axes, or drive some bends"});
      return;
    }
    Vec3 up = Vec3::Zero();
    for (const Segment& segment : s_.estimator.segments()) {
      if (segment.motion)
        up += segment.motion->coefficients.block<1, 3>(0, kForceColumn)
                  .cast<double>();
    }
    up = (state_[0].rig_from_imu.transpose() * up).normalized();
    // Nothing on wheels tilts as fast as this for long.
    const Vec3& rates = s_.inputs[0].checks().rate_rms();
    const bool level = rates.squaredNorm() - rates.cwiseAbs2().maxCoeff() <
                       Square(kConfirmations * kClearRateRadS);
    for (int n = 0; n < count(); ++n) {
      const ImuEstimate& imu = report_.estimate.imus[n];
      const Member& member = s_.estimator.member(n);
      if (Faulted(n) || !s_.inputs[n].checks().sound()) continue;
      if (member.standing != Standing::kJoined) {
        if (IsFaultOfOne(member.verdict) || Faulted(member.reference)) continue;
        findings.push_back(
            {FindingCode::kNeedsMotion, imu.imu_id,
             absl::StrFormat(
                 "%s %s: turn the rig about at least two axes, or drive some "
                 "bends",
                 imu.imu_id,
                 member.rested ? "keeps its pose, but its clock has yet to be "
                                 "aligned in this trip"
                               : "has yet to be aligned with the others")});
      } else if (member.not_rigid) {
        findings.push_back(
            {FindingCode::kNeedsMotion, imu.imu_id,
             absl::StrFormat(
                 "%s does not fit the other IMUs, and the cause has "
                 "yet to show: keep moving",
                 imu.imu_id)});
      } else if (report_.poses[n] != PoseKnowledge::kNone) {
        if (auto advice =
                Advise(imu, relative_[n], s_.config.tolerances, up, level))
          findings.push_back(*std::move(advice));
      }
    }
  }

  // It outlasts other advice and power cycles, until the position is well
  // within its tolerance.
  void KeepScaleAdvice() {
    std::vector<Finding>& findings = report_.estimate.health.findings;
    Tolerances of_position = s_.config.tolerances;
    of_position.orientation_rad = of_position.gyro_misalignment_rad =
        of_position.time_offset_s = INFINITY;
    for (const Finding& finding : s_.before.health.findings) {
      const int n = ImuOf(s_.config, {.owner = finding.imu_id});
      if (finding.code == FindingCode::kScaleUnknown && n > 0 &&
          report_.poses[n] != PoseKnowledge::kNone &&
          !Holds(findings, finding.code, finding.imu_id) &&
          WorstShortfall(report_.estimate.imus[n], of_position).ratio >
              kEntryShare)
        findings.push_back(finding);
    }
  }

  const ReportSources& s_;
  const RigState& state_;
  std::vector<RelativeImu> relative_;
  // They do not put the pose in doubt, so they are added once it is described.
  std::vector<Finding> opposed_;
  Report report_;
};

}  // namespace

Report MakeReport(const ReportSources& sources) {
  return Reporter(sources).Run();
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
          ToVector3(MisalignmentStddev(Mat3::Identity()));
    if (config.vehicle != Vehicle::kNone) out.in_vehicle = UnknownVehiclePose();
    if (estimate.imus.size() == 1) continue;
    DescribePose(
        {.position_m = ToEigen(imu.position_m.value_or(Vector3())),
         .base_from_imu = ToEigen(imu.orientation.value_or(Quaternion())),
         .pose_covariance = PriorPoseCovariance(imu)},
        out);
    out.time_offset_s = imu.time_offset_s.value_or(0);
    out.time_offset_stddev_s = KindOf(Unknown::kOffset).prior;
    out.clock_skew_stddev = KindOf(Unknown::kSkew).prior;
  }
  return estimate;
}

}  // namespace rigcal
