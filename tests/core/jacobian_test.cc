// The analytic Jacobians against automatic differentiation.
#include <Eigen/LU>
#include <cstdio>
#include <map>

#include "rigcal/core/batch/automatic.h"
#include "rigcal/core/batch/problem.h"
#include "rigcal/core/batch/restate.h"
#include "rigcal/core/inference/rest.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/band_signal.h"
#include "rigcal/core/model/linearize.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using enum Unknown;

constexpr double kCentreS = 8;

// One second of three IMUs without noise, with a block of every kind, at the
// truth.
class Jacobian : public testing::Test {
 protected:
  Jacobian() {
    sim::Scenario scenario = sim::HandHeldScenario(1, kCentreS + 2);
    scenario.imus.resize(3);
    sim::RandomizeMountings(1, 0.3, scenario.imus);
    for (sim::ImuModel& imu : scenario.imus) {
      imu.accelerometer_noise_density = imu.accelerometer_random_walk = 0;
      imu.gyroscope_noise_density = imu.gyroscope_random_walk = 0;
    }
    sim::Simulator simulator =
        sim::Simulator::Create(With(scenario, {"scale:imu=all"})).value();
    for (const std::vector<ImuSample>& samples : simulator.Next(sim::kForever))
      histories_.push_back(HistoryOf(samples, scenario));
    config_ = simulator.Config();
    layout_ = WithAudited(config_, InitialLayout(config_, 0));
    std::vector<Key> absent = {KeyOf(kSkew, "imu0")};
    for (const ImuConfig& imu : config_.imus) {
      absent.push_back(KeyOf(kAccelGain, imu.id));
      absent.push_back(KeyOf(kGyroGain, imu.id));
      absent.push_back(KeyOf(kAccelWarmth, imu.id));
      absent.push_back(KeyOf(kGyroWarmth, imu.id));
      for (const Key& change : ChangesOf(config_, imu.id))
        absent.push_back(change);
    }
    layout_ = With(config_, layout_, absent);
    values_.setZero(layout_.size());
    const Estimate truth = simulator.TruthAt(kCentreS);
    for (const ImuEstimate& imu : truth.imus) SetTruth(imu);
  }

  static History HistoryOf(const std::vector<ImuSample>& samples,
                           const sim::Scenario& scenario) {
    Stretch stretch{
        SecondsBetween(scenario.start_stamp_ns, samples[0].stamp_ns),
        1 / scenario.imus[0].rate_hz,
        false,
        {}};
    for (const ImuSample& sample : samples) {
      Eigen::Map<Eigen::Matrix<float, kChannels, 1>>(
          stretch.values.emplace_back().data())
          << ToEigen(sample.gyro_rad_s).cast<float>(),
          ToEigen(sample.accel_m_s2).cast<float>();
    }
    return {stretch};
  }

  void Set(Unknown id, const std::string& imu, const Eigen::VectorXd& value) {
    layout_.Find(KeyOf(id, imu))->Of(values_) = value;
  }

  void SetTruth(const ImuEstimate& imu) {
    const std::string& id = imu.imu_id;
    Set(kPosition, id, ToEigen(imu.position_m));
    Set(kOrientation, id, Log(ToEigen(imu.orientation)));
    Set(kMisalignment, id, Log(ToEigen(imu.gyro_misalignment)));
    Set(kAccelBias, id, ToEigen(imu.accelerometer_bias_m_s2));
    Set(kGyroBias, id, ToEigen(imu.gyro_bias_rad_s));
    const auto set_scale = [&](Unknown scale, Unknown shear, const Matrix3& m) {
      const Mat3 s = ToEigen(m).inverse() - Mat3::Identity();
      Set(scale, id, s.diagonal());
      Set(shear, id, Vec3(s(1, 0), s(2, 0), s(2, 1)));
    };
    set_scale(kAccelScale, kAccelShear, imu.accelerometer_scale);
    set_scale(kGyroScale, kGyroShear, imu.gyroscope_scale);
  }

  // With equal weights, and the fitted motion as the regressors.
  void LinearizeBothWays() {
    const RigState state = StateOf(config_, layout_, values_, kCentreS);
    std::vector<const History*> histories;
    for (const History& history : histories_) histories.push_back(&history);
    const Spectra spectra = FormSpectra(histories, state).value();
    // So large that nothing is weighted down, and then so small that all counts
    // as signal.
    BandTable variances;
    variances.leftCols<3>().setConstant(Square(1));
    variances.rightCols<3>().setConstant(Square(10));
    constexpr double kSharpening = 1e10;
    MotionFit fit =
        FitMotion(spectra, state, std::vector(state.size(), variances)).value();
    chi2_ = 0;
    for (FitMember& member : fit.members) {
      member.root_weight *= kSharpening;
      member.residual *= kSharpening;
      chi2_ += member.residual.squaredNorm();
    }
    for (Vec3& weight : fit.angular_weight) weight *= Square(kSharpening);

    Spectrum regressors = fit.motion.coefficients.cast<double>();
    for (int band = 0; band < kBands; ++band) {
      if (!TellingBands(fit, regressors)[band])
        regressors.middleRows(kBandStart[band], BandSize(band)).setZero();
    }
    analytic_ = Linearize(config_, layout_, state, fit, regressors);
    automatic_ = batch::LinearizeAutomatically(
        config_, layout_, state, histories_, {spectra.taper, fit, regressors});
  }

  std::vector<int> ColumnsOf(Unknown id) const {
    std::vector<int> columns;
    for (const Block& block : layout_.blocks()) {
      for (int i = 0; i < block.size() && KindOf(block.key).id == id; ++i)
        columns.push_back(block.column + i);
    }
    return columns;
  }

  // Errors are shares of the lengths of the columns, and of the residuals.
  double Length(int column) const {
    return std::sqrt(automatic_.information(column, column));
  }
  double InformationError(Unknown a, Unknown b) const {
    double worst = 0;
    for (const int i : ColumnsOf(a)) {
      EXPECT_GT(Length(i), 0) << KindOf(a).name;
      for (const int j : ColumnsOf(b))
        worst = std::max(worst, std::abs(analytic_.information(i, j) -
                                         automatic_.information(i, j)) /
                                    (Length(i) * Length(j)));
    }
    return worst;
  }
  double PullError(Unknown id) const {
    double worst = 0;
    for (const int i : ColumnsOf(id))
      worst = std::max(worst, std::abs(analytic_.pull[i] - automatic_.pull[i]) /
                                  (Length(i) * std::sqrt(chi2_)));
    return worst;
  }

  RigConfig config_;
  Layout layout_;
  Eigen::VectorXd values_;
  std::vector<History> histories_;
  Quadratic analytic_, automatic_;
  double chi2_ = 0;
};

// Kinds that are not listed must be exact. Those that are, leave out what
// model/linearize.h says.
double ToleranceOf(Unknown id) {
  static const std::map<Unknown, double> kLooser = {{kAccelFilter, 0.06},
                                                    {kGyroFilter, 0.06}};
  return kLooser.contains(id) ? kLooser.at(id) : 1e-6;
}

TEST_F(Jacobian, OfEveryKindMatchesAutomaticDifferentiation) {
  LinearizeBothWays();
  for (const UnknownKind& kind : AllKinds()) {
    if (kind.channel == kChannelsEnd || kind.id == kSkew) continue;
    ASSERT_FALSE(ColumnsOf(kind.id).empty()) << kind.name;
    const double tolerance = ToleranceOf(kind.id);
    double worst = PullError(kind.id);
    for (const UnknownKind& other : AllKinds()) {
      if (ToleranceOf(other.id) <= tolerance && other.id != kSkew)
        worst = std::max(worst, InformationError(kind.id, other.id));
    }
    std::printf("%-20s %.2g\n", kind.name.data(), worst);
    EXPECT_LE(worst, tolerance) << kind.name;
  }
}

// Over a recording, a skew acts through the offsets for many seconds. Within a
// segment it acts for less than half of one, so little is left out.
TEST_F(Jacobian, OfASkewIsLeftOutAndSmall) {
  LinearizeBothWays();
  const std::vector<int> skews = ColumnsOf(kSkew), offsets = ColumnsOf(kOffset);
  for (size_t n = 0; n < skews.size(); ++n) {
    EXPECT_EQ(analytic_.information(skews[n], skews[n]), 0);
    EXPECT_GT(Length(skews[n]), 0);
    EXPECT_LT(Length(skews[n]), 0.5 * Length(offsets[n]));
  }
}

// The pull on a kind whose Jacobian is exact can differ only by the residuals.
TEST_F(Jacobian, IsTakenOfTheSameResidualsBehindFiltersClocksAndGaps) {
  Set(kGyroFilter, "imu1", Eigen::Vector2d(-0.1, 0.03));
  Set(kAccelFilter, "imu2", Eigen::Vector2d(0.02, -0.2));
  Set(kOffset, "imu1", Eigen::VectorXd::Constant(1, 0.003));
  Set(kSkew, "imu2", Eigen::VectorXd::Constant(1, 1e-3));
  Set(kAccelOffset, "imu0", Eigen::VectorXd::Constant(1, -0.002));
  Set(kFlex, "imu1", Vec3(0.01, 0.02, -0.01));
  Stretch& before = histories_[0][0];
  const int resumed = static_cast<int>((kCentreS + 0.5) / before.period_s);
  const Stretch after{before.start_s + resumed * before.period_s,
                      before.period_s,
                      false,
                      {before.values.begin() + resumed, before.values.end()}};
  before.values.resize(resumed - 10);
  histories_[0].push_back(after);

  LinearizeBothWays();
  for (const Unknown id : {kPosition, kOrientation, kAccelBias, kGyroScale})
    EXPECT_LT(PullError(id), 1e-6) << KindOf(id).name;
}

// The last estimate of a whole recording, solved with either Jacobian.
Estimate SolveWith(bool automatic, const batch::Record& record) {
  const RigConfig& config = record.config;
  batch::Problem problem(record);
  std::vector<RigState> states = problem.States();
  for (int round = 0; round < 4; ++round) {
    const auto weighings = batch::Weigh(record, states);
    const auto cost_of = [&](int i) -> std::optional<Quadratic> {
      if (!weighings[i]) return std::nullopt;
      return automatic ? batch::LinearizeAutomatically(
                             config, problem.layout(), states[i],
                             record.HistoriesAt(i, states[i]), *weighings[i])
                       : Linearize(config, problem.layout(), states[i],
                                   weighings[i]->fit, weighings[i]->regressors);
    };
    EXPECT_TRUE(problem.Step(cost_of));
    states = problem.States();
  }
  Estimate estimate = record.updates.back().estimate;
  batch::Restate(config, record.seconds.back(), states.back(), estimate);
  return estimate;
}

// All that the analytic Jacobians leave out is at work here: filters of both
// orders, a skew, and gyros whose weights differ by band.
TEST(WhatLinearizeLeavesOut, CostsNoAccuracy) {
  for (const char* filter : {"low-pass:hz=5", "low-pass:hz=4,order=2"}) {
    sim::Scenario scenario = sim::HandHeldScenario(1, 90);
    scenario.imus.resize(2);
    sim::Simulator simulator =
        sim::Simulator::Create(With(scenario, {filter, "skew:ppm=200"}))
            .value();
    batch::Recorder recorder(simulator.Config());
    while (!simulator.done()) {
      recorder.Add(simulator.Next(0.25));
      while (recorder.Step(/*flush=*/simulator.done())) {
      }
    }
    const batch::Record record = std::move(recorder).Finish();
    const Estimate analytic = SolveWith(false, record);
    ASSERT_NE(analytic.imus[1].gyroscope_filter.order, 0);
    ASSERT_NE(analytic.imus[1].accelerometer_filter.order, 0);
    const double apart =
        sim::ScoreEstimate(analytic, SolveWith(true, record)).worst_sigmas;
    std::printf("%s: %.3f sd apart\n", filter, apart);
    EXPECT_LT(apart, 0.3) << filter;
  }
}

}  // namespace
}  // namespace rigcal
