// A least-squares quintic spline through positions and quaternion components.
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "rigcal/core/simulation/trajectory.h"

namespace rigcal::simulation {
namespace {

constexpr double kKnotsPerS = 20;
// Penalties on the control points' second differences, against the weight of a
// knot's poses. Among poses it is too weak to matter. Around a gap it passes
// only about 3 Hz: a tracker's last poses before it loses its target are poor,
// and a free spline would whip through them.
constexpr double kBending = 2e-5;
constexpr double kBendingAtGap = 2;
constexpr int kGapMarginKnots = 2;
// The penalty on first differences, as a share of that: it straightens the
// curve within about 0.3 s of entering a gap.
constexpr double kTension = 1.0 / 36;
// An interval is a gap if it is longer than a knot's and this many usual ones.
constexpr double kGapIntervals = 3;

constexpr int kBand = QuinticSpan::kControlPoints;
static_assert(kGapMarginKnots <= 2, "a margin must end at a control point");
// Position, then the quaternion's x, y, z and w.
constexpr int kChannels = 7;
using Channels = std::array<double, kChannels>;
using ControlPoints = std::array<std::vector<double>, kChannels>;

// Banded normal equations with one right-hand side for each channel.
class SplineFit {
 public:
  explicit SplineFit(int size) : upper_(size) {
    for (auto& side : sides_) side.resize(size);
  }

  // Asks that the control points from `first` on, weighted, sum to `target`.
  void Add(int first, std::span<const double> row, const Channels& target,
           double weight) {
    for (size_t i = 0; i < row.size(); ++i) {
      for (size_t j = i; j < row.size(); ++j) {
        upper_[first + i][j - i] += weight * row[i] * row[j];
      }
      for (int c = 0; c < kChannels; ++c) {
        sides_[c][first + i] += weight * row[i] * target[c];
      }
    }
  }

  // Gaussian elimination, which needs no pivoting on a definite matrix.
  ControlPoints Solve() && {
    const int size = std::ssize(upper_);
    for (int i = 0; i < size; ++i) {
      for (int j = 1; j < kBand && i + j < size; ++j) {
        const double factor = upper_[i][j] / upper_[i][0];
        for (int k = j; k < kBand; ++k) {
          upper_[i + j][k - j] -= factor * upper_[i][k];
        }
        for (auto& side : sides_) side[i + j] -= factor * side[i];
      }
    }
    for (auto& side : sides_) {
      for (int i = size - 1; i >= 0; --i) {
        for (int j = 1; j < kBand && i + j < size; ++j) {
          side[i] -= upper_[i][j] * side[i + j];
        }
        side[i] /= upper_[i][0];
      }
    }
    return std::move(sides_);
  }

 private:
  // upper_[i][j] is the matrix's entry (i, i + j).
  std::vector<std::array<double, kBand>> upper_;
  ControlPoints sides_;
};

std::array<double, kBand> BasisAt(double u) {
  std::array<double, kBand> weights;
  for (int i = 0; i < kBand; ++i) {
    std::array<double, kBand> unit = {};
    unit[i] = 1;
    weights[i] = QuinticSpan(unit.data()).At(u, 1).value;
  }
  return weights;
}

double KnotsBetween(const Pose& from, const Pose& to) {
  return (to.time_s - from.time_s) * kKnotsPerS;
}

// The weight of the second difference around each control point.
std::vector<double> BendingWeights(std::span<const Pose> poses, int size) {
  const double usual =
      KnotsBetween(poses.front(), poses.back()) / (poses.size() - 1);
  std::vector<double> weights(size, kBending / usual);
  for (size_t i = 1; i < poses.size(); ++i) {
    const double from = KnotsBetween(poses[0], poses[i - 1]);
    const double to = KnotsBetween(poses[0], poses[i]);
    if (to - from <= std::max(1.0, kGapIntervals * usual)) continue;
    // Control point n peaks at knot n - 2.
    const int first = static_cast<int>(from) + 2 - kGapMarginKnots;
    const int last = static_cast<int>(to) + 3 + kGapMarginKnots;
    std::fill(weights.begin() + first, weights.begin() + last + 1,
              kBendingAtGap / usual);
  }
  return weights;
}

ControlPoints FitControlPoints(std::span<const Pose> poses) {
  const int size =
      static_cast<int>(KnotsBetween(poses.front(), poses.back())) + kBand;
  SplineFit fit(size);
  Eigen::Vector4d last = Eigen::Vector4d::Zero();
  for (const Pose& pose : poses) {
    const Quaternion& given = pose.orientation;
    Eigen::Vector4d q(given.x, given.y, given.z, given.w);
    q /= q.dot(last) < 0 ? -q.norm() : q.norm();
    last = q;
    const Vec3 p = ToEigen(pose.position_m) - ToEigen(poses[0].position_m);
    const double knots = KnotsBetween(poses[0], pose);
    const int first = static_cast<int>(knots);
    fit.Add(first, BasisAt(knots - first),
            {p.x(), p.y(), p.z(), q.x(), q.y(), q.z(), q.w()}, 1);
  }
  const std::vector<double> bending = BendingWeights(poses, size);
  for (int i = 0; i + 1 < size; ++i) {
    fit.Add(i, std::array{-1.0, 1.0}, {}, kTension * bending[i]);
    if (i > 0) fit.Add(i - 1, std::array{1.0, -2.0, 1.0}, {}, bending[i]);
  }
  return std::move(fit).Solve();
}

class PoseSpline : public Trajectory {
 public:
  explicit PoseSpline(std::span<const Pose> poses)
      : points_(FitControlPoints(poses)) {}

  Kinematics At(double time_s) override {
    const double last = std::ssize(points_[0]) - kBand;
    const double knots = std::clamp(time_s * kKnotsPerS, 0.0, last + 1);
    const int first = static_cast<int>(std::min(knots, last));
    if (first != cached_first_) {
      cached_first_ = first;
      for (int c = 0; c < kChannels; ++c) {
        cached_spans_[c] = QuinticSpan(&points_[c][first]);
      }
    }
    std::array<Jet, kChannels> jets;
    for (int c = 0; c < kChannels; ++c) {
      jets[c] = cached_spans_[c].At(knots - first, kKnotsPerS);
    }
    return ToKinematics(jets);
  }

 private:
  // For a quaternion q of any length, the rate is 2 Im(q* q') / |q|².
  static Kinematics ToKinematics(const std::array<Jet, kChannels>& jets) {
    const auto quaternion = [&](double Jet::*part) {
      return Eigen::Quaterniond(jets[6].*part, jets[3].*part, jets[4].*part,
                                jets[5].*part);
    };
    const Eigen::Quaterniond q = quaternion(&Jet::value);
    const Eigen::Quaterniond first = q.inverse() * quaternion(&Jet::rate);
    const Eigen::Quaterniond second =
        q.inverse() * quaternion(&Jet::acceleration);
    const Eigen::Quaterniond body_from_world = q.normalized().conjugate();
    Kinematics body;
    body.rate = 2 * first.vec();
    body.angular_acceleration = 2 * second.vec() - 2 * first.w() * body.rate;
    body.up = body_from_world * Vec3::UnitZ();
    body.specific_force =
        body_from_world * Vec3(jets[0].acceleration, jets[1].acceleration,
                               jets[2].acceleration + kGravityMS2);
    body.activity = {1};
    return body;
  }

  ControlPoints points_;
  int cached_first_ = -1;
  std::array<QuinticSpan, kChannels> cached_spans_;
};

}  // namespace

std::unique_ptr<Trajectory> FollowPoses(std::span<const Pose> poses) {
  return std::make_unique<PoseSpline>(poses);
}

}  // namespace rigcal::simulation
