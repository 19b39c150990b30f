#include "rigcal/core/health/scales.h"

#include "absl/strings/str_format.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {
namespace {

using enum Unknown;

// Beyond the parts' tolerance, so a driver's doing.
constexpr double kWrongGain = 0.08;
// Beyond what the sensors' own filters usually differ by.
constexpr double kLongDelayS = 0.015;

// What the readings are multiplied by, beyond the stated scale.
double Correction(const ImuState& imu, Sensor sensor) {
  return (sensor == kGyro ? imu.gyro_correction : imu.accel_correction)
             .trace() /
         3;
}

// The same before its gain stepped.
double FirstCorrection(const ImuState& imu, Sensor sensor) {
  return Correction(imu, sensor) /
         (sensor == kGyro ? imu.gyro_gain : imu.accel_gain);
}

// The IMUs that have been in the window, by rising `value`.
template <typename Value>
std::vector<int> Ranked(const FindingWriter& w, const Value& value) {
  std::vector<std::pair<double, int>> all;
  for (int n = 0; n < w.count(); ++n) {
    if (w.estimator.member(n).standing != Standing::kWaiting)
      all.emplace_back(value(n), n);
  }
  std::ranges::sort(all);
  std::vector<int> imus;
  imus.reserve(all.size());
  for (const auto& entry : all) imus.push_back(entry.second);
  // Of two, the first IMU is the middle one.
  if (imus.size() == 2 && imus[0] < imus[1]) std::swap(imus[0], imus[1]);
  return imus;
}

void AddWrongGains(const FindingWriter& w, Sensor sensor) {
  const auto total = [&](int n) {
    return Correction(w.estimator.state()[n], sensor);
  };
  const auto first = [&](int n) {
    return FirstCorrection(w.estimator.state()[n], sensor);
  };
  const FindingCode code = sensor == kGyro ? FindingCode::kGyroUnits
                                           : FindingCode::kAccelerometerUnits;
  const char* const name = sensor == kGyro ? "gyro" : "accelerometer";
  const std::vector<int> imus = Ranked(w, first);
  const int middle = imus[imus.size() / 2];
  for (const int n : imus) {
    const auto wrong = [&](double factor) {
      const bool before = Holds(w.before, code, w.id(n));
      return std::abs(std::log(factor)) > kWrongGain / (before ? 1.5 : 1);
    };
    if (total(n) < 0) {
      w.Add(FindingCode::kLeftHandedAxes, n,
            absl::StrFormat(
                "%s's %s is negated%s: check the signs and order of "
                "the axes in its driver",
                w.id(n), name,
                sensor == kGyro ? ", or the IMU's axes are left-handed" : ""));
    } else if (wrong(first(n) / total(n))) {
      // Of two gyros, only the lever arm tells which it was.
      w.Add(
          code,
          {n, imus[0] + imus.back() - n, imus.size() > 2 || sensor == kAccel},
          absl::StrFormat("%s's %s reads %.3g times as much as it did before: "
                          "check the range setting in its driver",
                          w.id(n), name, first(n) / total(n)));
    } else if (wrong(first(middle) / first(n)) &&
               w.estimator.dispersion().record(n).lively_s > Window::kStride) {
      w.WrongFactor(sensor, n, middle, first(middle) / first(n));
    }
  }
}

void AddContradictions(const FindingWriter& w) {
  const RigConfig& config = w.config;
  const Estimator& estimator = w.estimator;
  std::vector<Finding>& findings = w.findings;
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
  // Less is what a day's temperatures do.
  const bool before = Holds(w.before, FindingCode::kScaleContradicted, "");
  if (worst > (before ? 2 : 3) * KindOf(kGyroScale).life.restart &&
      mean_gain > 0) {
    findings.push_back(
        {FindingCode::kScaleContradicted, "",
         absl::StrFormat(
             "the scales that the rig file states disagree with the data, most "
             "of all that of %s, by %.1f %%, so they are estimated: correct "
             "the "
             "file, or take out `model: calibrated` and the M matrices",
             worst_sensor, 100 * worst)});
  }
  if (shared && mean_gain > 0) {
    findings.push_back(
        {FindingCode::kScaleUnknown, "",
         absl::StrFormat(
             "all gyros seem to read %.2f of the true rate, which the lever "
             "arms depend on: check the driver's sensitivity setting, or "
             "give gyroscopes.M in the rig file",
             1 / mean_gain)});
  }
}

// Gravity shows a scale that all accelerometers share only as well as their
// biases allow, so it is not corrected, but allowed for.
double SharedForceVariance(const FindingWriter& w) {
  const auto error = [&](int n) {
    const double scale = w.gravity(n).verdict().scale;
    const double correction = FirstCorrection(w.estimator.state()[n], kAccel);
    return scale > 0 && w.gravity(n).verdict().sound() ? scale * correction - 1
                                                       : 0;
  };
  double least = INFINITY, most = -INFINITY;
  for (const int n : Ranked(w, error)) {
    least = std::min(least, error(n));
    most = std::max(most, error(n));
  }
  const double shared = std::clamp(0.0, least, most);
  const double usual = KindOf(kAccelScale).prior;
  const bool before = Holds(w.before, FindingCode::kScaleUnknown, "");
  if (std::abs(shared) > (before ? 4 : 5) * usual &&
      w.estimator.segments().size() == kRememberedSegments &&
      !Holds(w.findings, FindingCode::kScaleUnknown, "")) {
    w.findings.push_back(
        {FindingCode::kScaleUnknown, "",
         absl::StrFormat(
             "all accelerometers read about %.2f times gravity. Either their "
             "scale is off, and every lever arm with it, or their biases are "
             "large: check the driver's sensitivity setting, or give "
             "accelerometers.M in the rig file",
             1 + shared)});
  }
  return Square(shared) * std::clamp(std::abs(shared) / usual - 1, 0.0, 1.0);
}

// The arms are in proportion to the rate of the rig's clock, which is one
// IMU's.
double ClockRateVariance(const FindingWriter& w) {
  const auto skew = [&](int n) { return w.estimator.state()[n].map.skew; };
  const std::vector<int> imus = Ranked(w, skew);
  const int middle = imus[imus.size() / 2];
  double doubt = skew(middle);
  for (const int n : imus) {
    if (std::abs(w.inputs[n].rate_step()) > std::abs(doubt))
      doubt = w.inputs[n].rate_step();
    const double excess = skew(n) - skew(middle);
    if (std::abs(excess) < kWrongSkew) continue;
    if (imus.size() == 2) doubt = excess;
    w.Add(FindingCode::kRateMismatch, {n, middle, imus.size() > 2},
          absl::StrFormat(
              "%s's stamps run %.1f %% %s than %s's, as when they are counted "
              "from a nominal rate. The lever arms depend on which is right: "
              "stamp the samples with a real clock",
              w.id(n), 100 * std::abs(excess), excess > 0 ? "slower" : "faster",
              w.id(middle)));
  }
  return std::abs(doubt) < kWrongSkew ? 0 : Square(doubt);
}

// Where the rig hardly turns, the delay that all IMUs share is little more than
// its prior.
double DelayStddevS(const FindingWriter& w, int imu) {
  const Layout& layout = w.estimator.layout();
  const std::optional<Minimum> minimum =
      w.estimator.window().belief().Minimize(layout);
  if (!minimum) return INFINITY;
  Dense sum = Zeros(layout.free_size(), kLanes);
  for (const Key& key :
       {KeyOf(kSharedAccelOffset), KeyOf(kAccelOffset, w.id(imu))}) {
    if (layout.IsFree(key)) sum(layout.Find(key)->column, 0) = 1;
  }
  return std::sqrt(w.estimator.dispersion().Of(imu).any() *
                   Covariances(*minimum, std::move(sum), kLanes)[0](0, 0));
}

void AddDelays(const FindingWriter& w) {
  for (int n = 0; n < w.count(); ++n) {
    const SensorMap& map = w.estimator.state()[n].map;
    // A filter's delay is no fault, and a slow gyro's makes this negative.
    const double delay_s = -map.accel_offset_s - map.accel_unfilter.lead_s();
    const bool before =
        Holds(w.before, FindingCode::kAccelerometerLate, w.id(n));
    if (w.estimator.member(n).standing != Standing::kJoined ||
        delay_s < kLongDelayS / (before ? 1.5 : 1) ||
        (!before && delay_s < kBeyondChance * DelayStddevS(w, n)))
      continue;
    w.Add(
        FindingCode::kAccelerometerLate, n,
        absl::StrFormat("%s's accelerometer is %.0f ms later than its gyro, "
                        "which is allowed for: its driver pairs readings from "
                        "different times, or it has a slower filter",
                        w.id(n), -1e3 * map.accel_offset_s));
  }
}

}  // namespace

double AddScaleFindings(const FindingWriter& writer) {
  if (!writer.estimator.started()) return 0;
  for (const Sensor sensor : kSensors) AddWrongGains(writer, sensor);
  AddContradictions(writer);
  AddDelays(writer);
  return SharedForceVariance(writer) + ClockRateVariance(writer);
}

}  // namespace rigcal
