#include "rigcal/core/vehicle/fit.h"

#include <algorithm>
#include <cmath>
#include <memory>

#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/vehicle/stretch_solver.h"

namespace rigcal::vehicle {
namespace {

using Eigen::VectorXd;
// Null if the stretch was not solved.
using Solver = std::unique_ptr<StretchSolver>;

// Of a cheap sensor.
constexpr double kUsualRateNoise = 2e-4;  // rad/s/√Hz
constexpr double kUsualForceWalk = 3e-3;  // m/s³/√Hz
constexpr double kForceBiasMS2 = 0.2;
// What biases may change by from one stretch to the next.
constexpr double kForceBiasChangeMS2 = 0.03;
constexpr double kRateBiasChangeRadS = 2e-4;

// RMS, of means over a second. Below both, the vehicle stands or coasts.
constexpr double kStillForceMS2 = 0.02;
constexpr double kStillRateRadS = 0.003;
// No body on wheels rolls and pitches so fast for long, or strays so from its
// track.
constexpr double kHighestTiltingRadS = 0.15;
constexpr double kHighestStrayingMS = 0.25;
// Noise in the speed that is solved for looks like driving, and alone would
// fix an axis to 10° or 20°. A measured speed has no such noise.
constexpr double kWidestAxisRad = 2 * kRadPerDeg;
constexpr double kWidestAxisWithSpeedRad = 8 * kRadPerDeg;
// A speed that does not belong leaves this much, or spoils the other rows.
constexpr double kHighestSpeedErrorMS = 0.25;
constexpr double kSpoiltRatio = 2;
constexpr int kFewestSpeedRows = 8;
constexpr double kQuarterTurnRad = 1.5;
// Half a circle is searched in so many steps.
constexpr int kHeadings = 6;

struct Liveliness {
  Vec3 up;
  // The level direction in which the force varies most.
  Vec3 across;
  // The mean about level axes, and the median about `up`.
  Vec3 usual_rate;
  double force_m_s2 = 0;
  double rate_rad_s = 0;
  double tilting_rad_s = 0;
};

Liveliness Measure(const std::vector<Step>& steps) {
  constexpr int kStepsPerSecond = 10;
  const auto count = static_cast<double>(steps.size());
  Step mean, second;
  for (const Step& step : steps) {
    mean.rate += step.rate / count;
    mean.force += step.force / count;
  }
  Liveliness lively{mean.force.normalized(), Vec3::Zero(), mean.rate};
  Mat3 spread = Mat3::Zero();
  std::vector<double> turning;
  for (const Step& step : steps) {
    const Vec3 rate = step.rate - mean.rate;
    turning.push_back(lively.up.dot(rate));
    lively.tilting_rad_s += rate.cross(lively.up).squaredNorm() / count;
    second.rate += rate / kStepsPerSecond;
    second.force += (step.force - mean.force) / kStepsPerSecond;
    if (turning.size() % kStepsPerSecond != 0) continue;
    lively.rate_rad_s += second.rate.squaredNorm() * kStepsPerSecond / count;
    lively.force_m_s2 += second.force.squaredNorm() * kStepsPerSecond / count;
    const Vec3 level = second.force.cross(lively.up);
    spread += level * level.transpose();
    second = {};
  }
  lively.across = PrincipalAxesOf(spread).axes.col(2);
  lively.usual_rate += Quantile(std::move(turning), 0.5) * lively.up;
  for (double* power :
       {&lively.force_m_s2, &lively.rate_rad_s, &lively.tilting_rad_s})
    *power = std::sqrt(*power);
  return lively;
}

// Alike on all axes, so that the IMU's mounting makes no difference.
Biases Aged(Biases biases) {
  const auto age = [](auto stddevs, double change) {
    stddevs.setConstant(std::hypot(stddevs.norm() / std::sqrt(3.0), change));
  };
  age(biases.stddevs.head<3>(), kForceBiasChangeMS2);
  age(biases.stddevs.tail<3>(), kRateBiasChangeRadS);
  return biases;
}

double Straying(const StretchSolver& solver) {
  return std::hypot(solver.rms_m_s(kSideways), solver.rms_m_s(kVertical));
}

// The axle's rows are blind to roll. The axis of turning shows it, and gravity
// does, each but for the road's crown.
void AddRoll(const RollingRows& rows, Evidence& evidence) {
  constexpr double kCrownInTurnsRad = 0.8 * kRadPerDeg;
  constexpr double kCrownRad = 1.5 * kRadPerDeg;
  const Vec3 left = evidence.up.cross(evidence.forward);
  const auto add = [&](const Vec3& vertical, double force, double by_gyro,
                       double stddev) {
    Values row = Values::Zero();
    row.segment<3>(kUp) = left;
    Eigen::Map<Mat3>(row.data() + kGyroError) =
        -by_gyro * left * evidence.up.transpose();
    row[kLean] = force;
    evidence.information += row * row.transpose() / Square(stddev);
    evidence.pull += row * left.dot(vertical) / Square(stddev);
  };
  add(rows.gravity.normalized(), rows.sideways_force, 0, kCrownRad);
  if (rows.turned_rad == 0) return;
  add(rows.turning_axis, rows.turning_force, 1,
      kCrownInTurnsRad * std::hypot(1, kQuarterTurnRad / rows.turned_rad));
}

Evidence EvidenceOf(const StretchSolver& solver) {
  constexpr double kSureStddevs = 4;
  constexpr double kKnownSpeedMS = 1;
  const RollingRows& rows = solver.rows();
  const VectorXd speed_stddevs = solver.SpeedStddevs();
  Evidence evidence = solver.Marginalize();
  AddRoll(rows, evidence);
  for (int row = 0; row < speed_stddevs.size(); ++row) {
    const double speed = rows.speeds_m_s[row];
    const double sure = std::abs(speed) - kSureStddevs * speed_stddevs[row];
    if (sure > 0)
      evidence.advance_m += kStepsPerRow * kStepS * std::copysign(sure, speed);
  }
  // What differs from one road and one manoeuvre to the next.
  Values scatter = Values::Zero();
  // The gentler the driving, the more its fit leans on the gradients' priors.
  const double axis_rad = solver.AxisStddevRad();
  scatter.segment<3>(kForward).setConstant(std::hypot(
      0.08 * kRadPerDeg, axis_rad * std::min(axis_rad / kWidestAxisRad, 1.0)));
  // Outside bends, the arm would only take up what the tyres' model lacks.
  scatter.segment<3>(kArm).setConstant(
      0.04 * std::hypot(1, kQuarterTurnRad / (rows.turned_rad + 1e-3)));
  scatter[kPitchCentre] = 0.2;
  // Without a bend or a speed signal, only changes of the speed are known.
  scatter.segment<2>(kDive).setConstant(
      speed_stddevs.mean() < kKnownSpeedMS ? 4e-4 : 0.02);
  scatter[kSpeedFactor] = 0.002 * solver.values()[kSpeedFactor];
  scatter[kSpeedDelay] = 0.005;
  evidence.Widen(scatter);
  return evidence;
}

class Fitter {
 public:
  Fitter(const DriveStretch& stretch, const Biases& biases, double walk,
         const Liveliness& lively)
      : stretch_(stretch),
        biases_(biases),
        walk_(walk),
        up_(lively.up),
        across_(lively.across) {}

  // From the best of these directions.
  Solver From(const std::vector<Vec3>& forwards, bool with_speed) const {
    Solver best;
    double least = INFINITY;
    for (const Vec3& forward : forwards) {
      auto solver = std::make_unique<StretchSolver>(stretch_, biases_, walk_,
                                                    forward, up_);
      if (with_speed) solver->UseSpeed(/*as_solved=*/false);
      if (const double cost = solver->TryAxes(); cost < least) {
        least = cost;
        best = std::move(solver);
      }
    }
    if (best && !best->Solve()) best.reset();
    return best;
  }

  Solver Search(const std::optional<Vec3>& hint, bool with_speed) const {
    constexpr double kNearRad = 10 * kRadPerDeg;
    std::vector<Vec3> forwards;
    if (hint && std::abs(hint->dot(up_)) < 2 * kNearRad) {
      forwards = {*hint};
      if (with_speed) forwards.emplace_back(-*hint);
      auto near = From(forwards, with_speed);
      if (near && Straying(*near) < kHighestStrayingMS &&
          hint->cross(near->values().head<3>()).norm() < kNearRad)
        return near;
    }
    forwards.clear();
    for (int i = 0; i < (with_speed ? 2 : 1) * kHeadings; ++i) {
      forwards.emplace_back(Exp(i * std::numbers::pi / kHeadings * up_) *
                            across_);
    }
    return From(forwards, with_speed);
  }

 private:
  const DriveStretch& stretch_;
  const Biases biases_;
  const double walk_;
  const Vec3 up_;
  const Vec3 across_;
};

bool Shows(const Solver& solver, double widest_rad) {
  return solver && Straying(*solver) < kHighestStrayingMS &&
         solver->AxisStddevRad() < widest_rad;
}

// A ship or a train carries a car along another axis than its own, and only a
// speed signal tells that from a motorway. Neither turns or brakes like this.
bool ShowsAlone(const Solver& solver) {
  constexpr double kBendRad = 0.3;
  constexpr double kBriskMS2 = 0.6;
  constexpr int kBriskRows = 4;
  if (!Shows(solver, kWidestAxisRad)) return false;
  const VectorXd& speeds = solver->rows().speeds_m_s;
  const auto count = speeds.size() - kBriskRows;
  // A ship's sway may be as brisk, but fixes no axis so well.
  return solver->rows().turned_rad > kBendRad ||
         (Shows(solver, kWidestAxisRad / 3) &&
          (speeds.tail(count) - speeds.head(count)).cwiseAbs().maxCoeff() >
              kBriskMS2 * kBriskRows * kStepsPerRow * kStepS);
}

bool Agrees(const StretchSolver& with_speed) {
  return with_speed.rows().speed_rows >= kFewestSpeedRows &&
         with_speed.rms_m_s(kSpeed) < kHighestSpeedErrorMS;
}

// Replaces `solver` by one that uses the speed, if that is any good.
SpeedUse TrySpeed(const DriveStretch& stretch, const Fitter& fitter,
                  const std::optional<Vec3>& hint, Solver& solver) {
  constexpr double kClearChangeMS = 3;
  const bool alone = ShowsAlone(solver);
  int rows = 0;
  for (int step = 0; step < std::ssize(stretch.steps); step += kStepsPerRow)
    rows += stretch.SpeedAt(step * kStepS).has_value();
  if (rows < 2 * kFewestSpeedRows)
    return alone ? SpeedUse::kAbsent : SpeedUse::kUntested;
  const auto [least, most] =
      std::ranges::minmax(stretch.speeds, {}, &SpeedReading::value);
  if (least.value == most.value) {
    if (!alone) return SpeedUse::kUntested;
    // The last seconds have no readings yet.
    const VectorXd speeds = solver->rows().speeds_m_s.head(rows - 1);
    return speeds.maxCoeff() - speeds.minCoeff() > kClearChangeMS
               ? SpeedUse::kStuck
               : SpeedUse::kUntested;
  }

  const auto fits = [&](const StretchSolver& tried) {
    return Agrees(tried) &&
           (!alone || Straying(tried) < kSpoiltRatio * Straying(*solver));
  };
  Solver tried;
  if (alone && solver->SpeedStddevs().mean() < kClearChangeMS) {
    tried = std::make_unique<StretchSolver>(*solver);
    tried->UseSpeed(/*as_solved=*/true);
    if (!tried->Solve() || !fits(*tried)) tried.reset();
  }
  if (!tried) {
    tried =
        fitter.Search(alone ? Vec3(solver->values().head<3>()) : hint, true);
  }
  if (!Shows(tried, kWidestAxisWithSpeedRad) || !fits(*tried))
    return alone ? SpeedUse::kDisagrees : SpeedUse::kUntested;
  solver = std::move(tried);
  return SpeedUse::kUsed;
}

}  // namespace

StretchFit FitStretch(const DriveStretch& stretch, const ImuConfig& imu,
                      const std::optional<Biases>& biases,
                      const std::optional<Vec3>& forward) {
  const Liveliness lively = Measure(stretch.steps);
  StretchFit fit;
  if (!(lively.tilting_rad_s < kHighestTiltingRadS)) {
    fit.driving = Driving::kNotOnWheels;
    return fit;
  }
  if (lively.force_m_s2 < kStillForceMS2 && lively.rate_rad_s < kStillRateRadS)
    return fit;

  Biases first;
  first.values.tail<3>() = lively.usual_rate;
  first.stddevs << Vec3::Constant(kForceBiasMS2),
      Vec3::Constant(kUsualRateErrorRadS);
  const double walk = std::max(
      kUsualForceWalk / 3,
      std::hypot(
          kGravityMS2 * imu.gyroscope_noise_density.value_or(kUsualRateNoise),
          imu.accelerometer_random_walk.value_or(kUsualForceWalk)));
  const Fitter fitter(stretch, biases ? Aged(*biases) : first, walk, lively);
  Solver solver = fitter.Search(forward, false);
  fit.speed = TrySpeed(stretch, fitter, forward, solver);
  if (!solver) return fit;
  if (fit.speed != SpeedUse::kUsed && !ShowsAlone(solver)) {
    if (Straying(*solver) >= kHighestStrayingMS)
      fit.driving = Driving::kNotOnWheels;
    return fit;
  }
  fit.evidence = EvidenceOf(*solver);
  if (!fit.evidence.information.allFinite() || !fit.evidence.pull.allFinite())
    return {};
  fit.driving = Driving::kShown;
  fit.biases = solver->biases();
  fit.is_gentle = solver->AxisStddevRad() > kWidestAxisRad / 2;
  return fit;
}

}  // namespace rigcal::vehicle
