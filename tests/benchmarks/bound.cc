#include "rigcal/tests/benchmarks/bound.h"

#include <array>
#include <cmath>
#include <vector>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/tests/benchmarks/chain_information.h"

namespace rigcal::bench {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using simulation::ImuModel;
using simulation::Scenario;
using simulation::Simulator;

// Biases are straight between knots this many samples apart, which is far
// quicker than any can be followed.
constexpr int kLinkSamples = 10;
// α from the rates around a sample: within 0.5 % up to a tenth of their rate.
constexpr std::array kDerivative = {1 / 12.0, -8 / 12.0, 0.0, 8 / 12.0,
                                    -1 / 12.0};
constexpr int kReach = kDerivative.size() / 2;
// The true motion is differenced over this fraction of a sample period.
constexpr int kOversampling = 8;
// 100 of any SI unit: it keeps what no sample shows finite, and adds nothing.
constexpr double kVagueInformation = 1e-4;

// The base's true motion at one sample, and the derivatives of each part.
struct Instant {
  double time_s;
  Vec3 force, jerk;
  Vec3 rate, alpha, alpha_rate;
};

std::vector<Instant> TrueMotion(Scenario scenario) {
  scenario.imus.resize(2);
  ImuModel& base = scenario.imus[0];
  base = {.id = base.id,
          .position_m = base.position_m,
          .orientation = base.orientation,
          .rate_hz = base.rate_hz * kOversampling,
          .accelerometer_noise_density = 0,
          .accelerometer_random_walk = 0,
          .gyroscope_noise_density = 0,
          .gyroscope_random_walk = 0,
          .initial_bias = 0};
  Simulator simulator = Simulator::Create(scenario).value();
  const std::vector<ImuSample>& fine = simulator.Next(simulation::kForever)[0];
  const double hz = base.rate_hz;
  std::vector<Instant> motion;
  for (size_t k = 1; k + 1 < fine.size(); k += kOversampling) {
    const auto f = [&](int i) { return ToEigen(fine[k + i].accel_m_s2); };
    const auto w = [&](int i) { return ToEigen(fine[k + i].gyro_rad_s); };
    motion.push_back({k / hz, f(0), (f(1) - f(-1)) * hz / 2, w(0),
                      (w(1) - w(-1)) * hz / 2,
                      (w(1) - 2 * w(0) + w(-1)) * hz * hz});
  }
  return motion;
}

// Where the unknowns stand among the constants, and among one time's biases.
struct Places {
  int position(int n) const { return 3 * (n - 1); }
  int orientation(int n) const { return position(imus) + 3 * (n - 1); }
  int misalignment(int n) const { return orientation(imus) + 3 * n; }
  // Offset, then skew.
  int clock(int n) const { return misalignment(imus) + 2 * (n - 1); }
  int delay() const { return clock(imus); }
  int constants() const { return delay() + 1; }

  int accelerometer_bias(int n) const { return 3 * n; }
  int gyro_bias(int n) const { return 3 * (imus + n); }
  int biases() const { return 6 * imus; }

  // A link is a knot's biases, then rates from kReach samples before the knot.
  int link() const { return biases() + 3 * kLinkSamples; }
  int rate(int index) const {
    return index / kLinkSamples * link() + biases() +
           3 * (index % kLinkSamples);
  }

  int imus;
};

class Model {
 public:
  explicit Model(const Scenario& scenario)
      : imus_(scenario.imus),
        truth_(Simulator::Create(scenario).value().TruthAt(0)),
        at_{static_cast<int>(imus_.size())},
        rate_hz_(imus_[0].rate_hz),
        walk_variance_(at_.biases()) {
    const double span_s = kLinkSamples / rate_hz_;
    for (int n = 0; n < at_.imus; ++n) {
      walk_variance_.segment<3>(at_.accelerometer_bias(n))
          .setConstant(std::pow(imus_[n].accelerometer_random_walk, 2) *
                       span_s);
      walk_variance_.segment<3>(at_.gyro_bias(n))
          .setConstant(std::pow(imus_[n].gyroscope_random_walk, 2) * span_s);
    }
  }

  const Places& places() const { return at_; }

  // On (a link, the next, the constants), from the kLinkSamples between them.
  MatrixXd LinkInformation(const Instant* samples) const;

 private:
  // The columns of a sample's information, which the constants end.
  static constexpr int kRate = 0;
  static constexpr int kAlpha = 3;
  static constexpr int kBiases = 6;

  MatrixXd SampleInformation(const Instant& now) const;

  std::vector<ImuModel> imus_;
  Estimate truth_;
  Places at_;
  double rate_hz_;
  // Of each bias, from one knot to the next.
  VectorXd walk_variance_;
};

MatrixXd Model::SampleInformation(const Instant& now) const {
  const int constants = kBiases + at_.biases();
  // Each reading's derivatives, in units of its noise.
  MatrixXd jacobian = MatrixXd::Zero(at_.biases(), constants + at_.constants());
  MatrixXd by_force = MatrixXd::Zero(at_.biases(), 3);
  const Vec3& w = now.rate;
  const Mat3 by_arm = Hat(now.alpha) + Hat(w) * Hat(w);
  for (int n = 0; n < at_.imus; ++n) {
    const Vec3 p = ToEigen(truth_.imus[n].position_m);
    const Mat3 by_rate =
        w.dot(p) * Mat3::Identity() + w * p.transpose() - 2 * p * w.transpose();
    const Vec3 s = now.force + by_arm * p;
    const Vec3 s_rate =
        now.jerk + now.alpha_rate.cross(p) + by_rate * now.alpha;
    auto accelerometer = jacobian.middleRows<3>(at_.accelerometer_bias(n));
    auto gyro = jacobian.middleRows<3>(at_.gyro_bias(n));
    accelerometer.middleCols<3>(kRate) = by_rate;
    accelerometer.middleCols<3>(kAlpha) = -Hat(p);
    accelerometer.middleCols<3>(kBiases + at_.accelerometer_bias(n))
        .setIdentity();
    accelerometer.col(constants + at_.delay()) = -s_rate;
    gyro.middleCols<3>(kRate).setIdentity();
    gyro.middleCols<3>(kBiases + at_.gyro_bias(n)).setIdentity();
    gyro.middleCols<3>(constants + at_.misalignment(n)) = -Hat(w);
    if (n > 0) {
      const Eigen::RowVector2d by_clock(1, now.time_s);
      accelerometer.middleCols<3>(constants + at_.position(n)) = by_arm;
      accelerometer.middleCols<3>(constants + at_.orientation(n)) = Hat(s);
      accelerometer.middleCols<2>(constants + at_.clock(n)) = s_rate * by_clock;
      gyro.middleCols<3>(constants + at_.orientation(n)) = Hat(w);
      gyro.middleCols<2>(constants + at_.clock(n)) = now.alpha * by_clock;
    }
    const double noise =
        imus_[n].accelerometer_noise_density * std::sqrt(rate_hz_);
    accelerometer /= noise;
    by_force.middleRows<3>(at_.accelerometer_bias(n)) =
        Mat3::Identity() / noise;
    gyro /= imus_[n].gyroscope_noise_density * std::sqrt(rate_hz_);
  }
  // The force is free, so what it could explain says nothing.
  by_force.colwise().normalize();
  jacobian -= by_force * (by_force.transpose() * jacobian);
  return jacobian.transpose() * jacobian;
}

MatrixXd Model::LinkInformation(const Instant* samples) const {
  // A sample's unknowns from `from` on hold this much of the links' from `to`.
  struct Share {
    int from, to, size;
    double weight;
  };
  const int link = at_.link();
  const int biases = at_.biases();
  const int size = 2 * link + at_.constants();
  MatrixXd information = MatrixXd::Zero(size, size);
  for (int k = 0; k < kLinkSamples; ++k) {
    const double along = static_cast<double>(k) / kLinkSamples;
    std::vector<Share> shares = {
        {kRate, at_.rate(k + kReach), 3, 1},
        {kBiases, 0, biases, 1 - along},
        {kBiases, link, biases, along},
        {kBiases + biases, 2 * link, at_.constants(), 1}};
    for (int i = 0; i < std::ssize(kDerivative); ++i) {
      shares.push_back({kAlpha, at_.rate(k + i), 3, kDerivative[i] * rate_hz_});
    }
    const MatrixXd sample = SampleInformation(samples[k]);
    for (const Share& a : shares) {
      for (const Share& b : shares) {
        information.block(a.to, b.to, a.size, b.size) +=
            a.weight * b.weight * sample.block(a.from, b.from, a.size, b.size);
      }
    }
  }
  for (const int a : {0, link}) {
    for (const int b : {0, link}) {
      information.block(a, b, biases, biases).diagonal() +=
          (a == b ? 1 : -1) * walk_variance_.cwiseInverse();
    }
  }
  information.diagonal().segment(link + biases, link - biases).array() +=
      kVagueInformation;
  return information;
}

// Of the vectors of three from `first` up to `end`.
double RmsLength(const MatrixXd& covariance, int first, int end) {
  return std::sqrt(3 *
                   covariance.diagonal().segment(first, end - first).mean());
}

}  // namespace

Bound CramerRaoBound(const Scenario& scenario, double initial_bias) {
  const Model model(scenario);
  const Places& at = model.places();
  VectorXd prior =
      VectorXd::Constant(at.link() + at.constants(), kVagueInformation);
  prior.head(at.biases()).setConstant(3 / (initial_bias * initial_bias));
  ChainInformation chain(at.link(), prior.asDiagonal());
  const std::vector<Instant> motion = TrueMotion(scenario);
  for (size_t k = 0; k + kLinkSamples <= motion.size(); k += kLinkSamples) {
    chain.Append(model.LinkInformation(&motion[k]));
  }
  const auto [constants, link] = chain.Invert();

  const int imus = at.imus;
  MatrixXd unshare = MatrixXd::Identity(3 * imus, 3 * imus);
  unshare -= Mat3::Identity().replicate(imus, imus) / imus;
  const MatrixXd unshared =
      unshare * link.topLeftCorner(3 * imus, 3 * imus) * unshare;
  return {
      RmsLength(constants, at.position(1), at.position(imus)),
      RmsLength(constants, at.orientation(1), at.orientation(imus)),
      RmsLength(constants, at.misalignment(0), at.misalignment(imus)),
      RmsLength(link, at.accelerometer_bias(0), at.accelerometer_bias(imus)),
      RmsLength(link, at.gyro_bias(0), at.gyro_bias(imus)),
      RmsLength(unshared, 0, 3 * imus)};
}

}  // namespace rigcal::bench
