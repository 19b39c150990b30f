#include "rigcal/core/model/motion_fit.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/robust.h"

namespace rigcal {
namespace {

constexpr int kMostReweightings = 6;
constexpr double kMostDominance = 9;
// In rad/s and m/s². Revised estimates of the biases that all IMUs share move
// the motion by this much, and no residual shows it.
constexpr double kSharedBiasError = 0.01;

class Fitter {
 public:
  Fitter(const Spectra& spectra, const RigState& state,
         std::span<const BandTable> variances)
      : spectra_(spectra),
        state_(state),
        variances_(variances),
        inflation_(spectra.imus.size(), {1.0, 1.0}),
        two_above_(inflation_),
        wanted_(spectra.imus.size()) {
    fit_.members.resize(spectra.imus.size());
    for (size_t i = 0; i < spectra.imus.size(); ++i)
      fit_.members[i].imu = spectra.imus[i];
    motion_.setZero();
  }

  MotionFit Run() && {
    AverageRateSquares();
    // Band 0 is last. Its residuals hold the biases' steps, so it borrows the
    // weights of the band above.
    for (int band = kBands - 1; band >= 0; --band) {
      StartBand(band);
      Reweight(band, 0, [&] { FitRates(band); });
      Reweight(band, 1, [&] { FitForces(band); });
      AverageDerivatives(band);
      Describe(band);
    }
    fit_.motion.coefficients = motion_.cast<float>();
    // After a shock each IMU rings in its own way. That follows the motion, so
    // it fits some wrong calibration better than noise of its size would.
    const double root_trust = std::sqrt(
        std::max(fit_.motion.trust[kBands - 1], fit_.motion.trust[kBands - 2]));
    for (FitMember& member : fit_.members) {
      member.root_weight *= root_trust;
      member.residual *= root_trust;
    }
    return std::move(fit_);
  }

 private:
  void AverageRateSquares() {
    std::vector<double> rates2(fit_.members.size());
    for (size_t i = 0; i < rates2.size(); ++i)
      rates2[i] = std::abs(Measured(i, 0, kRateSquareColumn).sum());
    // Squaring magnifies a wild gyro beyond what down-weighting can undo.
    const double plausible = 4 * Quantile(rates2, 0.49) + 1;
    double total = 0;
    for (size_t i = 0; i < fit_.members.size(); ++i) {
      FitMember& member = fit_.members[i];
      member.gyro_share =
          rates2[i] > plausible
              ? 0
              : 1 / variances_[member.imu].block<2, 3>(1, 0).sum();
      total += member.gyro_share;
    }
    for (size_t i = 0; i < fit_.members.size(); ++i) {
      fit_.members[i].gyro_share /= total;
      motion_.middleCols<6>(kRateSquareColumn) +=
          fit_.members[i].gyro_share *
          spectra_.of_imus[i].middleCols<6>(kRateSquareColumn);
    }
  }

  // A low band has too few residuals to show a burst of noise, so it inherits
  // what the two bands above it both show. In a fragment of a block the bands
  // overlap, and each inherits all.
  void StartBand(int band) {
    const bool inherits_all = band == 0 || 2 * spectra_.taper.kept() < 1;
    for (size_t i = 0; i < inflation_.size(); ++i) {
      for (int sensor = 0; sensor < 2; ++sensor) {
        const double above = inflation_[i][sensor];
        if (!inherits_all)
          inflation_[i][sensor] = std::min(above, two_above_[i][sensor]);
        two_above_[i][sensor] = above;
      }
    }
    least_inflation_ = inflation_;
    if (!inherits_all) angular_inflation_ = 1;
  }

  // Fits one sensor (0 gyro, 1 accelerometer) until its weights are stable.
  template <typename Fit>
  void Reweight(int band, int sensor, const Fit& fit) {
    for (int round = 1;; ++round) {
      SetWeights(band, sensor);
      fit();
      SumResiduals(band, sensor);
      if (band == 0 || round == kMostReweightings || Inflate(sensor)) return;
    }
  }

  void SetWeights(int band, int sensor) {
    for (size_t i = 0; i < inflation_.size(); ++i) {
      FitMember& member = fit_.members[i];
      const double factor =
          inflation_[i][sensor] / (band == 0 ? spectra_.taper.kept() : 1);
      member.root_weight.block<1, 3>(band, 3 * sensor) =
          (factor * variances_[member.imu].block<1, 3>(band, 3 * sensor))
              .cwiseSqrt()
              .cwiseInverse();
    }
    LimitDominance(band, sensor);
  }

  void SumResiduals(int band, int sensor) {
    for (size_t i = 0; i < inflation_.size(); ++i) {
      FitMember& member = fit_.members[i];
      Vec3 chi2 = Vec3::Zero();
      for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k)
        chi2 += member.residual.block<1, 3>(k, 3 * sensor).cwiseAbs2();
      const Vec3 leverage =
          sensor == 0 ? Vec3(member.gyro_mix[band].cwiseAbs2())
                      : Vec3(member.accel_mix[band].colwise().squaredNorm());
      const Vec3 freedom = (1 - leverage.array()).max(0) *
                           (BandSize(band) * spectra_.taper.kept(band));
      const Vec3 weight =
          member.root_weight.block<1, 3>(band, 3 * sensor).cwiseAbs2();
      member.sums.power.block<1, 3>(band, 3 * sensor) =
          chi2.cwiseQuotient(weight).cast<float>();
      member.sums.freedom.block<1, 3>(band, 3 * sensor) = freedom.cast<float>();
      const double least = least_inflation_[i][sensor];
      wanted_[i] = least * Inflation(chi2.sum() * inflation_[i][sensor] / least,
                                     freedom.sum());
    }
  }

  // Returns whether the inflations were already about right.
  bool Inflate(int sensor) {
    bool stable = true;
    const auto set = [&](double& inflation, double wanted) {
      stable &= std::abs(wanted / inflation - 1) < 0.3;
      inflation = wanted;
    };
    for (size_t i = 0; i < inflation_.size(); ++i)
      set(inflation_[i][sensor], wanted_[i]);
    // Shocks that alias spoil α in all gyros alike, which only the
    // accelerometers show.
    if (sensor == 1)
      set(angular_inflation_,
          Inflation(angular_chi2_ * angular_inflation_, angular_freedom_));
    return stable;
  }

  // An IMU that outweighs all others has no residuals, so nothing would ever
  // correct its noise level. Held to kMostDominance times the next, it has.
  void LimitDominance(int band, int sensor) {
    if (fit_.members.size() < 3) return;
    for (int channel = 3 * sensor; channel < 3 * sensor + 3; ++channel) {
      double* first = &fit_.members[0].root_weight(band, channel);
      double second = 0;
      for (size_t i = 1; i < fit_.members.size(); ++i) {
        double* own = &fit_.members[i].root_weight(band, channel);
        if (*own > *first) std::swap(own, first);
        second = std::max(second, *own);
      }
      *first = std::min(*first, std::sqrt(kMostDominance) * second);
    }
  }

  void FitRates(int band) {
    Vec3 total = Vec3::Zero();
    for (const FitMember& member : fit_.members)
      total += member.root_weight.block<1, 3>(band, 0).cwiseAbs2();
    rate_variance_ = total.cwiseInverse();
    const Vec3 root_variance = rate_variance_.cwiseSqrt();
    for (FitMember& member : fit_.members) {
      member.gyro_mix[band] = root_variance.cwiseProduct(
          member.root_weight.block<1, 3>(band, 0).transpose());
    }
    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      Vec3 rate = Vec3::Zero(), angular_accel = Vec3::Zero();
      for (size_t i = 0; i < fit_.members.size(); ++i) {
        const Vec3 share = fit_.members[i].gyro_mix[band].cwiseAbs2();
        rate += share.cwiseProduct(Measured(i, k, kRateColumn));
        angular_accel +=
            share.cwiseProduct(Measured(i, k, kAngularAccelColumn));
      }
      motion_.block<1, 3>(k, kRateColumn) = rate;
      gyro_angular_accel_[k] = angular_accel;
      for (size_t i = 0; i < fit_.members.size(); ++i) {
        FitMember& member = fit_.members[i];
        member.residual.block<1, 3>(k, 0) =
            (Measured(i, k, kRateColumn) - rate)
                .transpose()
                .cwiseProduct(member.root_weight.block<1, 3>(band, 0));
      }
    }
  }

  // The unknowns are f, and the correction e of the gyros' α.
  void FitForces(int band) {
    Mat6 normal = Mat6::Zero();
    const Vec3 angular_weight =
        (angular_inflation_ * spectra_.taper.DerivativeGain(band) *
         rate_variance_)
            .cwiseInverse();
    normal.diagonal().tail<3>() = fit_.angular_weight[band] = angular_weight;
    force_weight_.setZero();
    for (FitMember& member : fit_.members) {
      const Vec3 root_weight = member.root_weight.block<1, 3>(band, 3);
      auto& mix = member.accel_mix[band];
      mix << Mat3::Identity(), Hat(state_[member.imu].ArmIn(band));
      mix *= root_weight.asDiagonal();
      normal += mix.lazyProduct(mix.transpose());
      force_weight_ += root_weight.cwiseAbs2();
    }
    normal.diagonal() *= 1 + 1e-12;
    const Eigen::LLT<Mat6> factor(normal);
    Mat6 whiten = Mat6::Identity();
    for (int column = 0; column < 6; ++column)
      factor.matrixL().solveInPlace(whiten.col(column));
    for (FitMember& member : fit_.members)
      member.accel_mix[band] =
          whiten.lazyProduct(member.accel_mix[band]).eval();
    force_variance_ = whiten.colwise().squaredNorm();
    angular_chi2_ = 0;
    angular_freedom_ = (3 - angular_weight.dot(force_variance_.tail<3>())) *
                       BandSize(band) * spectra_.taper.kept(band);

    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      const Mat3 lever =
          LeverMatrix(gyro_angular_accel_[k],
                      UnpackSymmetric(&motion_(k, kRateSquareColumn)));
      // Taking one IMU's f out first keeps gravity from costing digits.
      const Vec3 rough = Measured(0, k, kForceColumn);
      Vec6 implied = Vec6::Zero();
      for (size_t i = 0; i < fit_.members.size(); ++i) {
        FitMember& member = fit_.members[i];
        const Vec3 root_weight = member.root_weight.block<1, 3>(band, 3);
        const Vec3 residual =
            root_weight.cwiseProduct(Measured(i, k, kForceColumn) - rough -
                                     lever * state_[member.imu].ArmIn(band));
        member.residual.block<1, 3>(k, 3) = residual;
        implied += member.accel_mix[band] * residual;
      }
      for (FitMember& member : fit_.members)
        member.residual.block<1, 3>(k, 3) -=
            implied.transpose() * member.accel_mix[band];
      const Vec6 correction = whiten.transpose() * implied;
      angular_chi2_ += angular_weight.dot(correction.tail<3>().cwiseAbs2());
      motion_.block<1, 3>(k, kForceColumn) = rough + correction.head<3>();
      motion_.block<1, 3>(k, kAngularAccelColumn) =
          gyro_angular_accel_[k] + correction.tail<3>();
      // Like α, its second derivative must not follow the residuals' noise.
      motion_.block<1, 3>(k, kThirdDerivativeColumn) =
          -Square(2 * std::numbers::pi * CentreHz(k)) * correction.tail<3>();
    }
  }

  void AverageDerivatives(int band) {
    enum { kCount = 3 + 2 * kChannels };
    const int first = kBandStart[band], end = kBandStart[band + 1];
    for (size_t i = 0; i < fit_.members.size(); ++i) {
      const FitMember& member = fit_.members[i];
      const Vec3 gyro = member.gyro_mix[band].cwiseAbs2();
      const Vec3 accel = member.root_weight.block<1, 3>(band, 3)
                             .cwiseAbs2()
                             .transpose()
                             .cwiseQuotient(force_weight_);
      Eigen::Matrix<double, kCount, 1> share;
      share << accel, gyro, accel, gyro, accel;
      for (int k = first; k < end; ++k)
        motion_.block<1, kCount>(k, kJerkColumn) +=
            share.transpose().cwiseProduct(
                spectra_.of_imus[i].block<1, kCount>(k, kJerkColumn));
    }
    for (size_t i = 0; i < fit_.members.size(); ++i) {
      for (int k = first; k < end; ++k) {
        for (int order = 0; order < 2; ++order) {
          const int column = kJerkColumn + order * 2 * kChannels;
          fit_.members[i].extra_derivatives.block<1, 3>(k, 3 * order) =
              spectra_.of_imus[i].block<1, 3>(k, column) -
              motion_.block<1, 3>(k, column);
        }
      }
    }
  }

  // Records how well the band's motion is known.
  void Describe(int band) {
    const double mean_rate2 =
        std::abs(motion_.block<1, 3>(0, kRateSquareColumn).sum());
    const double band_rate2 =
        motion_.block(kBandStart[band], kRateColumn, BandSize(band), 3)
            .squaredNorm() /
        BandSize(band);
    MotionRow noise = MotionRow::Zero();
    noise.segment<3>(kRateColumn) = rate_variance_;
    noise.segment<3>(kForceColumn) = force_variance_.head<3>().array() +
                                     (band == 0 ? Square(kSharedBiasError) : 0);
    noise.segment<6>(kRateSquareColumn)
        .setConstant(4 * (mean_rate2 + 1e-6) * rate_variance_.maxCoeff() +
                     Square(kSharedBiasError) * band_rate2);
    noise.segment<3>(kAngularAccelColumn) = force_variance_.tail<3>();
    const double gain = spectra_.taper.DerivativeGain(band);
    Vec6 variance;
    variance << rate_variance_, force_weight_.cwiseInverse();
    noise.segment<3>(kJerkColumn) = gain * variance.tail<3>();
    noise.segment<6>(kSecondDerivativeColumn) = Square(gain) * variance;
    noise.segment<6>(kThirdDerivativeColumn) = gain * Square(gain) * variance;
    fit_.motion.noise.row(band) = noise.cast<float>();

    double mildest = INFINITY;
    for (const std::array<double, 2>& inflation : inflation_)
      mildest = std::min(mildest, std::ranges::max(inflation));
    fit_.motion.trust[band] = static_cast<float>(1 / mildest);
  }

  Vec3 Measured(size_t member, int coefficient, int column) const {
    return spectra_.of_imus[member].block<1, 3>(coefficient, column);
  }

  const Spectra& spectra_;
  const RigState& state_;
  std::span<const BandTable> variances_;
  MotionFit fit_;
  Spectrum motion_;
  std::array<Vec3, kCoefficients> gyro_angular_accel_;
  // Of the band in hand.
  std::vector<std::array<double, 2>> inflation_;
  std::vector<std::array<double, 2>> two_above_;
  std::vector<std::array<double, 2>> least_inflation_;
  std::vector<double> wanted_;
  double angular_inflation_ = 1;
  double angular_chi2_ = 0;
  double angular_freedom_ = 0;
  Vec3 rate_variance_;
  Vec3 force_weight_;
  Vec6 force_variance_;
};

}  // namespace

std::optional<MotionFit> FitMotion(const Spectra& spectra,
                                   const RigState& state,
                                   std::span<const BandTable> variances) {
  MotionFit fit = Fitter(spectra, state, variances).Run();
  if (!std::isfinite(fit.motion.coefficients.squaredNorm() +
                     fit.motion.noise.sum()))
    return std::nullopt;
  return fit;
}

}  // namespace rigcal
