#include "rigcal/core/paper/guess.h"

#include <Eigen/SVD>
#include <algorithm>
#include <cmath>
#include <vector>

namespace rigcal::paper {
namespace {

constexpr double kSearchS = 1.2;
// Well inside the peak that even a shaken rig's rates correlate in.
constexpr double kSearchStepS = 0.02;
constexpr int kRefinements = 6;
// More samples than this make the search no surer.
constexpr int kSearchSamples = 3000;
// Accelerometers differ by their lever arms, so they only break ties.
constexpr double kAccelerometerWeight = 0.02;
// Keeps a lever arm near zero in directions that see less than this, in 1/s².
constexpr double kLeastExcitation = 1e-2;

Mat3 NearestRotation(const Mat3& m) {
  const Eigen::JacobiSVD<Mat3> svd(m,
                                   Eigen::ComputeFullU | Eigen::ComputeFullV);
  const Mat3 back = svd.matrixV().transpose();
  Mat3 u = svd.matrixU();
  if ((u * back).determinant() < 0) u.col(2) *= -1;
  return u * back;
}

// The covariance of two sequences of vectors.
class CrossCovariance {
 public:
  void Add(const Vec3& a, const Vec3& b) {
    products_ += a * b.transpose();
    sum_a_ += a;
    sum_b_ += b;
    ++count_;
  }
  Mat3 Get() const {
    const double n = std::max(count_, 1);
    return (products_ - sum_a_ * sum_b_.transpose() / n) / n;
  }

 private:
  Mat3 products_ = Mat3::Zero();
  Vec3 sum_a_ = Vec3::Zero();
  Vec3 sum_b_ = Vec3::Zero();
  int count_ = 0;
};

// How the gyros compare at one offset, under the best rotation and biases.
struct GyroFit {
  // Their correlation coefficient.
  double agreement = 0;
  // What a Gauss-Newton step would add to the offset.
  double step_s = 0;
  double stddev_s = kSearchS;
};

GyroFit FitGyros(const Track& base, const Track& imu, double offset_s,
                 int stride) {
  CrossCovariance base_imu, base_base, imu_imu, slope_base, slope_imu;
  double slope_squares = 0;
  int count = 0;
  for (int k = 0; k < base.size(); k += stride) {
    const std::optional<Vec6> reading = imu.At(base.time_s(k) - offset_s);
    if (!reading) continue;
    const Vec3 w = reading->tail<3>();
    const Vec3 base_w = base.reading(k).tail<3>();
    // A central difference shares no noise with the sample between.
    const Vec3 slope = base.Slope(k).tail<3>();
    base_imu.Add(base_w, w);
    base_base.Add(base_w, base_w);
    imu_imu.Add(w, w);
    slope_base.Add(slope, base_w);
    slope_imu.Add(slope, w);
    slope_squares += slope.squaredNorm();
    ++count;
  }
  const double power = base_base.Get().trace() + imu_imu.Get().trace();
  if (!(power > 0 && slope_squares > 0)) return {};
  const Mat3 back = NearestRotation(base_imu.Get()).transpose();
  const double shared = 2 * (base_imu.Get() * back).trace();
  const double lag = (slope_imu.Get() * back - slope_base.Get()).trace();
  return {shared / power, lag * count / slope_squares,
          std::sqrt(std::abs(power - shared) / 3 / slope_squares)};
}

}  // namespace

TimeOffset GuessTimeOffset(const Track& base, const Track& imu) {
  const int stride = 1 + base.size() / kSearchSamples;
  TimeOffset offset;
  double best = 0;
  const int steps = static_cast<int>(std::lround(kSearchS / kSearchStepS));
  for (int i = -steps; i <= steps; ++i) {
    const GyroFit fit = FitGyros(base, imu, i * kSearchStepS, stride);
    if (fit.agreement <= best) continue;
    best = fit.agreement;
    offset.value_s = i * kSearchStepS;
  }
  for (int i = 0; i < kRefinements; ++i) {
    const GyroFit fit = FitGyros(base, imu, offset.value_s, 1);
    const double step_s = std::clamp(fit.step_s, -kSearchStepS, kSearchStepS);
    offset.value_s += step_s;
    offset.stddev_s = std::hypot(fit.stddev_s, step_s);
  }
  // Gyros that share under half their power may have matched by chance.
  if (best < 0.5) offset.stddev_s = kSearchS;
  return offset;
}

Mat3 GuessOrientation(std::span<const Vec6> base, std::span<const Vec6> imu) {
  CrossCovariance accelerometers, gyros;
  for (size_t k = 0; k < base.size(); ++k) {
    accelerometers.Add(base[k].head<3>(), imu[k].head<3>());
    gyros.Add(base[k].tail<3>(), imu[k].tail<3>());
  }
  return NearestRotation(gyros.Get().normalized() +
                         kAccelerometerWeight *
                             accelerometers.Get().normalized());
}

Vec3 GuessPosition(std::span<const Vec6> base, std::span<const Vec6> imu,
                   std::span<const Vec3> angular_accelerations,
                   const Mat3& base_from_imu) {
  const double share = 1.0 / base.size();
  Mat3 normal = kLeastExcitation * kLeastExcitation * Mat3::Identity();
  Mat3 mean_model = Mat3::Zero();
  Vec3 side = Vec3::Zero();
  Vec3 mean_difference = Vec3::Zero();
  for (size_t k = 0; k < base.size(); ++k) {
    const Mat3 spin = Hat(base[k].tail<3>());
    const Mat3 model = spin * spin + Hat(angular_accelerations[k]);
    const Vec3 difference =
        base_from_imu * imu[k].head<3>() - base[k].head<3>();
    normal += share * model.transpose() * model;
    side += share * model.transpose() * difference;
    mean_model += share * model;
    mean_difference += share * difference;
  }
  normal -= mean_model.transpose() * mean_model;
  side -= mean_model.transpose() * mean_difference;
  return normal.inverse() * side;
}

}  // namespace rigcal::paper
