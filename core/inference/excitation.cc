#include "rigcal/core/inference/excitation.h"

#include <Eigen/Eigenvalues>

#include "rigcal/core/math/prefetch.h"
#include "rigcal/core/math/symmetric.h"

namespace rigcal {
namespace {

// The share of a component's power that is signal, or 0 unless that is beyond
// doubt: noise alone passes less than once in ten million tries, even where its
// level is understated by half.
double SignalShare(double power, double noise, double count) {
  const double least_ratio = 3 + 40 / std::max(count, 1.0);
  return power > least_ratio * noise && noise > 0 ? 1 - noise / power : 0;
}

// Whether a band of this very segment holds noise alone, as it does between
// bouts of motion.
bool IsStill(const Motion& motion, int band) {
  constexpr double kStillRatio = 2;
  for (const int column : {kForceColumn, kAngularAccelColumn}) {
    const auto power =
        motion.coefficients.block(kBandStart[band], column, BandSize(band), 3)
            .colwise()
            .squaredNorm()
            .eval();
    if ((power.array() / motion.noise.block<1, 3>(band, column).array()).sum() >
        kStillRatio * 3 * BandSize(band))
      return false;
  }
  return true;
}

}  // namespace

Excitation::Sums Excitation::Sum(const Segments& segments, int begin, int end,
                                 int band) {
  Sums sums;
  Dense rows((end - begin) * BandSize(band), kJoint);
  int filled = 0;
  Eigen::Matrix<float, 1, kDerivatives> derivative_power =
      decltype(derivative_power)::Zero();
  double level = 0, level2 = 0;
  for (int i = begin; i < end; ++i) {
    const std::optional<Motion>& motion = segments[i].motion;
    if (!motion) continue;
    const Motion* before =
        i > 0 && segments[i - 1].motion ? &*segments[i - 1].motion : nullptr;
    if (band == 0 && before == nullptr) continue;
    // Squared, so that a shock counts for less than a usual second. Each IMU
    // rings in its own way, and one shock fits any lever arm.
    const float root_trust = band == 0
                                 ? std::min(motion->trust[0], before->trust[0])
                                 : motion->trust[band];
    const float trust = root_trust * root_trust;
    Eigen::Matrix<float, 1, kSpectrumColumns> noise = motion->noise.row(band);
    if (band == 0) noise += before->noise.row(0);
    const double own_level =
        trust * noise.segment<3>(kAngularAccelColumn).sum();
    level += own_level;
    level2 += own_level * own_level;
    sums.noise +=
        (trust * static_cast<float>(BandSize(band)) * noise).cast<double>();
    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      Eigen::Matrix<float, 1, kSpectrumColumns> row =
          motion->coefficients.row(k);
      if (band == 0) row -= before->coefficients.row(0);
      row *= root_trust;
      rows.row(filled++) = row.segment<kJoint>(kForceColumn).cast<double>();
      derivative_power += row.tail<kDerivatives>().cwiseAbs2();
    }
    if (band == 0) {
      const Vec3 mean = motion->coefficients.block<1, 3>(0, kAngularAccelColumn)
                            .cast<double>();
      sums.turning += trust * mean * mean.transpose();
    }
  }
  MultiplyTransposed(rows.data(), kJoint, rows.data(), kJoint, filled,
                     sums.power.data());
  sums.derivative_power = derivative_power.cast<double>();
  // α shows turning without the gyros' bias, which ω itself does not.
  sums.turning += sums.power.bottomRightCorner<3, 3>();
  // A few seconds that are far noisier than the rest are all that counts.
  sums.count = level2 > 0 ? BandSize(band) * level * level / level2 : 0;
  return sums;
}

void Excitation::Remember(const Segments& segments, int index) {
  Prefetch(&segments[index]);
  Prefetch(&bands_);
  for (int band = 0; band < kBands; ++band) {
    const Sums sums = Sum(segments, index, index + 1, band);
    Sums& remembered = bands_[band].remembered;
    remembered.power += sums.power;
    remembered.noise += sums.noise;
    remembered.turning += sums.turning;
  }
}

void Excitation::Update(const Segments& segments, bool all_bands) {
  for (const Segment& segment : segments) Prefetch(&segment);
  std::array<Sums, kBands> recent;
  for (int band = 0; band < kBands; ++band)
    recent[band] = Sum(segments, 0, std::ssize(segments), band);
  UpdateAxes(recent);
  for (int band = 0; band < kBands; ++band) {
    // Directions come from long-term sums, which change slowly.
    if (all_bands || kSegmentsOfAnEvent * band == turn_)
      FindComponents(recent[band], bands_[band]);
    UpdateFilters(recent[band], bands_[band]);
  }
  turn_ = (turn_ + 1) % (kSegmentsOfAnEvent * kBands);
}

void Excitation::UpdateAxes(const std::array<Sums, kBands>& recent) {
  Mat3 pooled = Mat3::Zero();
  for (int band = 0; band < kBands; ++band) {
    const Sums& remembered = bands_[band].remembered;
    const double noise = (recent[band].noise + remembered.noise)
                             .segment<3>(kAngularAccelColumn)
                             .sum();
    if (!(noise > 0)) continue;
    // Bands of noise alone must not tilt the axes.
    const Mat3 turning = recent[band].turning + remembered.turning;
    pooled += std::max(1 - 3 * noise / turning.trace(), 0.0) / noise * turning;
  }
  const Mat3 axes = PrincipalAxesOf(pooled).axes;
  onto_turning_.setZero();
  turning_axes_ = 0;
  for (Band& band : bands_) band.rate_filter.setZero();
  for (int i = 0; i < 3; ++i) {
    const Vec3 axis = axes.col(i);
    bool turning = false;
    for (int band = 0; band < kBands; ++band) {
      const Sums& sums = recent[band];
      const double noise =
          axis.cwiseAbs2().dot(sums.noise.segment<3>(kAngularAccelColumn)) *
          (band == 0 ? 1.5 : 1);
      const double share =
          SignalShare(axis.dot(sums.turning * axis), noise, sums.count);
      bands_[band].rate_filter += share * axis * axis.transpose();
      turning |= share > 0;
    }
    if (turning) onto_turning_ += axis * axis.transpose();
    turning_axes_ += turning;
  }
}

void Excitation::FindComponents(const Sums& recent, Band& band) {
  using Vector = Eigen::Matrix<double, kJoint, 1>;
  const Vector stddev = (recent.noise + band.remembered.noise)
                            .segment<kJoint>(kForceColumn)
                            .cwiseSqrt();
  if (!(stddev.minCoeff() > 0)) return;
  const auto whiten = stddev.cwiseInverse().eval();
  const Eigen::SelfAdjointEigenSolver<Eigen::Matrix<double, kJoint, kJoint>>
      solver(whiten.asDiagonal() * (recent.power + band.remembered.power) *
             whiten.asDiagonal());
  if (solver.info() != Eigen::Success) return;
  band.analysis = solver.eigenvectors().transpose() * whiten.asDiagonal();
  band.synthesis = stddev.asDiagonal() * solver.eigenvectors();
}

void Excitation::UpdateFilters(const Sums& recent, Band& band) {
  const Joint components = band.analysis.transpose();
  Joint spread;
  MultiplyTransposed(components.data(), kJoint, recent.power.data(), kJoint,
                     kJoint, spread.data());
  Joint kept = band.synthesis.transpose();
  for (int i = 0; i < kJoint; ++i) {
    const double noise = band.analysis.row(i).cwiseAbs2().dot(
        recent.noise.segment<kJoint>(kForceColumn));
    kept.row(i) *= SignalShare(spread.row(i).dot(band.analysis.row(i)), noise,
                               recent.count);
  }
  MultiplyTransposed(kept.data(), kJoint, band.analysis.data(), kJoint, kJoint,
                     band.joint_filter.data());
  for (int i = 0; i < kDerivatives; ++i) {
    band.derivative_filter[i] =
        SignalShare(recent.derivative_power[i], recent.noise[kJerkColumn + i],
                    recent.count);
  }
}

// A bias on an axis that the rig does not turn about would appear in ωωᵀ as a
// copy of the turning, which no test of ωωᵀ alone can tell from signal.
void Excitation::KeepTurningAxes(Spectrum& motion) const {
  for (int k = 0; k < kCoefficients && turning_axes_ < 3; ++k) {
    double* const rate_square = &motion(k, kRateSquareColumn);
    PackSymmetric(onto_turning_ * UnpackSymmetric(rate_square) * onto_turning_,
                  rate_square);
    motion.block<1, 3>(k, kRateColumn) *= onto_turning_;
    motion.block<1, 3>(k, kAngularAccelColumn) *= onto_turning_;
  }
}

Spectrum Excitation::Regressors(Segments& segments, int index) const {
  const Motion& motion = *segments[index].motion;
  HeldMean& held_mean = segments[index].held_mean = {};
  for (int i = index - 1; i >= 0 && !held_mean.set; --i) {
    if (segments[i].motion || i == 0) held_mean = segments[i].held_mean;
  }
  Spectrum signal = motion.coefficients.cast<double>();
  KeepTurningAxes(signal);
  if (!held_mean.set) held_mean = {signal.row(0), true};
  // Derivatives have no constant part to hold.
  held_mean.value.tail<kDerivatives>().setZero();
  signal.row(0) -= held_mean.value;

  Spectrum regressors = Spectrum::Zero();
  for (int b = 0; b < kBands; ++b) {
    const Band& band = bands_[b];
    if (b > 0 && IsStill(motion, b)) continue;
    for (int k = kBandStart[b]; k < kBandStart[b + 1]; ++k) {
      regressors.block<1, 3>(k, kRateColumn) =
          signal.block<1, 3>(k, kRateColumn) * band.rate_filter;
      regressors.block<1, kJoint>(k, kForceColumn) =
          band.joint_filter.lazyProduct(
              signal.block<1, kJoint>(k, kForceColumn).transpose());
      regressors.row(k).tail<kDerivatives>() =
          signal.row(k).tail<kDerivatives>().cwiseProduct(
              band.derivative_filter);
    }
  }
  regressors.row(0) += held_mean.value;
  // The filters mix components, and bring a trace of the other axes back.
  KeepTurningAxes(regressors);
  held_mean.value = regressors.row(0);
  return regressors;
}

void Excitation::Serialize(Archive& archive) {
  archive(bands_, turn_, turning_axes_);
}

}  // namespace rigcal
