#include "rigcal/core/batch/automatic.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <vector>

#include "ceres/jet.h"
#include "ceres/rotation.h"
#include "rigcal/core/batch/timed_spectrum.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/band_signal.h"

namespace rigcal::batch {
namespace {

// By the channels of one IMU at a time.
using Jet = ceres::Jet<double, kChannelsEnd>;
// Row by row. Eigen's matrices of Jets take far longer to compile.
using JetMatrix = std::array<Jet, 9>;

// One coefficient of an IMU's spectrum, or of the rig's motion.
template <typename T>
using Signal = std::array<T, kModelColumns>;

// The entries of ωωᵀ, and the motion's unknowns, among a signal's columns.
constexpr int kSquareEntry[3][3] = {{0, 3, 4}, {3, 1, 5}, {4, 5, 2}};
constexpr int kMotionSize = 9;
constexpr int MotionColumn(int unknown) {
  return unknown < 6 ? unknown : kAngularAccelColumn + unknown - 6;
}

// Filters are fitted in these bands, up to 4 Hz. Above, their slopes magnify
// the noise several times, and what is left of it pulls a weakly observed
// filter.
constexpr int kFilterBands = 4;

template <typename T>
struct Member {
  Signal<T> signal = {};
  std::array<T, 3> arm_m = {};
};

// What an IMU at the arm reads in a motion: f + α × p + ω × (ω × p).
template <typename T>
T ForceAt(const Signal<T>& motion, const std::array<T, 3>& p, int axis) {
  const int next = (axis + 1) % 3, last = (axis + 2) % 3;
  const T* const alpha = &motion[kAngularAccelColumn];
  const T* const square = &motion[kRateSquareColumn];
  return motion[kForceColumn + axis] +
         (square[kSquareEntry[axis][last]] + alpha[next]) * p[last] +
         (square[kSquareEntry[axis][next]] - alpha[last]) * p[next] -
         (square[next] + square[last]) * p[axis];
}

// The model, for one coefficient: six whitened residuals for each member, and
// three for the gyros' α. The motion's ωωᵀ is no unknown, but the gyros' mean.
template <typename T>
void Residuals(const MotionFit& fit, int band,
               const std::vector<Member<T>>& members, Signal<T>& motion,
               T* rows) {
  std::fill_n(&motion[kRateSquareColumn], 6, T{0});
  std::array<T, 3> alpha = {};
  Vec3 total = Vec3::Zero();
  for (size_t i = 0; i < members.size(); ++i) {
    const Signal<T>& signal = members[i].signal;
    for (int c = kRateSquareColumn; c < kRateSquareColumn + 6; ++c)
      motion[c] += fit.members[i].gyro_share * signal[c];
    for (int axis = 0; axis < 3; ++axis) {
      const double root = fit.members[i].root_weight(band, axis);
      alpha[axis] += root * root * signal[kAngularAccelColumn + axis];
      total[axis] += root * root;
    }
  }
  for (size_t i = 0; i < members.size(); ++i) {
    for (int c = 0; c < kChannels; ++c) {
      const T expected =
          IsForce(c) ? ForceAt(motion, members[i].arm_m, c - kForceColumn)
                     : motion[c];
      *rows++ = fit.members[i].root_weight(band, c) *
                (members[i].signal[c] - expected);
    }
  }
  for (int axis = 0; axis < 3; ++axis) {
    *rows++ = std::sqrt(fit.angular_weight[band][axis]) *
              (alpha[axis] / total[axis] - motion[kAngularAccelColumn + axis]);
  }
}

Signal<double> RowOf(const Spectrum& spectrum, int k) {
  Signal<double> signal;
  std::copy_n(&spectrum(k, 0), kModelColumns, signal.begin());
  return signal;
}

Signal<double> SeenFrom(const std::array<double, 3>& arm_m,
                        const Signal<double>& motion) {
  Signal<double> signal = motion;
  for (int axis = 0; axis < 3; ++axis)
    signal[kForceColumn + axis] = ForceAt(motion, arm_m, axis);
  return signal;
}

JetMatrix Constant(const Mat3& matrix) {
  JetMatrix jets;
  for (int i = 0; i < 9; ++i) jets[i] = Jet(matrix(i / 3, i % 3));
  return jets;
}

JetMatrix operator*(const JetMatrix& a, const JetMatrix& b) {
  JetMatrix product;
  for (int i = 0; i < 27; ++i)
    product[i / 3] += a[i / 9 * 3 + i % 3] * b[i % 3 * 3 + i / 3 % 3];
  return product;
}

JetMatrix Transposed(const JetMatrix& matrix) {
  JetMatrix other;
  for (int i = 0; i < 9; ++i) other[i] = matrix[i % 3 * 3 + i / 3];
  return other;
}

Jet Change(int channel) { return {0, channel}; }

JetMatrix Turned(const Mat3& rotation, int channel) {
  const Jet turn[] = {Change(channel), Change(channel + 1),
                      Change(channel + 2)};
  JetMatrix matrix;
  ceres::AngleAxisToRotationMatrix(turn,
                                   ceres::RowMajorAdapter3x3(matrix.data()));
  return matrix * Constant(rotation);
}

JetMatrix Scaled(const Mat3& correction, double gain, int channel,
                 int gain_channel) {
  JetMatrix matrix = Constant(correction);
  for (int i = 0; i < 6; ++i)
    matrix[3 * kScaleRow[i] + kScaleColumn[i]] += gain * Change(channel + i);
  for (Jet& entry : matrix) entry *= 1.0 + Change(gain_channel) / gain;
  return matrix;
}

// What a change of an IMU's channels makes of a signal that its state has taken
// into the rig's axes and time.
class Remapping {
 public:
  explicit Remapping(const ImuState& imu) {
    const JetMatrix rig_from_imu =
        Turned(imu.rig_from_imu, kOrientationChannel);
    gyro_ = rig_from_imu *
            Transposed(Turned(imu.gyro_from_imu, kMisalignmentChannel)) *
            Scaled(imu.gyro_correction, imu.gyro_gain, kGyroScaleChannel,
                   kGyroGainChannel) *
            Constant(Mat3(imu.rig_from_gyro() * imu.gyro_correction).inverse());
    accel_ = rig_from_imu *
             Scaled(imu.accel_correction, imu.accel_gain, kAccelScaleChannel,
                    kAccelGainChannel) *
             Constant(Mat3(imu.rig_from_imu * imu.accel_correction).inverse());
    for (int i = 0; i < 9; ++i) {
      const int row = i / 3, column = i % 3;
      bias_[kRateColumn + row] +=
          imu.map.gyro(row, column) * Change(kGyroBiasChannel + column);
      bias_[kForceColumn + row] +=
          imu.map.accel(row, column) * Change(kAccelBiasChannel + column);
    }
  }

  Member<Jet> Of(const Member<double>& member,
                 const std::array<Signal<double>, kTimings>& slopes, int band,
                 int k) const {
    Signal<Jet> signal;
    for (int c = 0; c < kModelColumns; ++c) {
      Jet& entry = signal[c] = Jet(member.signal[c]);
      const int filter = IsForce(c) ? kAccelFilterChannel : kGyroFilterChannel;
      entry.v[kOffsetChannel] = slopes[kByOffset][c];
      entry.v[kAccelOffsetChannel] = IsForce(c) ? slopes[kByOffset][c] : 0;
      entry.v[kSkewChannel] = slopes[kBySkew][c];
      entry.v[filter] = slopes[kByShape2][c];
      entry.v[filter + 1] = slopes[kByShape3][c];
    }
    // A constant is in coefficient 0 alone.
    const double constant = k == 0 ? 1 : 0;
    JetMatrix square;
    for (int i = 0; i < 9; ++i) {
      const int a = i / 3, b = i % 3;
      square[i] = signal[kRateSquareColumn + kSquareEntry[a][b]] -
                  (signal[a] - constant * bias_[a]) * bias_[b] -
                  bias_[a] * signal[b];
    }
    square = gyro_ * square * Transposed(gyro_);
    for (int c = 0; c < kChannels; ++c) signal[c] -= constant * bias_[c];

    Member<Jet> moved;
    for (int i = 0; i < 9; ++i) {
      const int row = i / 3, column = i % 3;
      moved.signal[kRateSquareColumn + kSquareEntry[row][column]] = square[i];
      for (const int first : {kRateColumn, kForceColumn, kAngularAccelColumn})
        moved.signal[first + row] +=
            (IsForce(first) ? accel_ : gyro_)[i] * signal[first + column];
    }
    for (int axis = 0; axis < 3; ++axis) {
      moved.arm_m[axis] = member.arm_m[axis] + Change(kPositionChannel + axis);
      if (band >= kRigidBands) moved.arm_m[axis] += Change(kFlexChannel + axis);
    }
    return moved;
  }

 private:
  JetMatrix gyro_, accel_;
  std::array<Jet, kChannels> bias_;
};

Member<Jet> Constant(const Member<double>& member) {
  Member<Jet> jets;
  for (int c = 0; c < kModelColumns; ++c) jets.signal[c].a = member.signal[c];
  for (int axis = 0; axis < 3; ++axis) jets.arm_m[axis].a = member.arm_m[axis];
  return jets;
}

class Linearizer {
 public:
  Linearizer(const RigConfig& config, const Layout& layout,
             const RigState& state, std::span<const History> histories,
             const Weighing& weighing)
      : state_(state),
        fit_(weighing.fit),
        regressors_(weighing.regressors),
        count_(std::ssize(fit_.members)),
        height_(kChannels * count_ + 3),
        size_(layout.size()),
        links_(state.size()),
        members_(count_),
        gram_(Zeros(size_ + kLanes, size_ + kLanes)) {
    for (const Link& link : ChannelLinks(config, layout))
      links_[link.to / kChannelsEnd].push_back(link);
    for (const FitMember& member : fit_.members) {
      const ImuState& imu = state[member.imu];
      spectra_.push_back(
          FormTimedSpectrum(histories[member.imu], imu.map, weighing.taper));
      remappings_.emplace_back(imu);
    }
  }

  Quadratic Run() && {
    for (int band = 0; band < kBands; ++band) {
      // Without signal, only a bias has a slope.
      if (band > 0 &&
          regressors_.middleRows(kBandStart[band], BandSize(band)).isZero(0))
        continue;
      StartBand(band);
      for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) Add(k);
    }
    Symmetrize(gram_);
    return {gram_.topLeftCorner(size_, size_), -gram_.col(size_).head(size_)};
  }

 private:
  using MotionVector = Eigen::Matrix<double, kMotionSize, 1>;
  using Slopes = std::array<Signal<double>, kTimings>;

  void StartBand(int band) {
    band_ = band;
    for (int i = 0; i < count_; ++i) {
      const Vec3 arm_m = state_[fit_.members[i].imu].ArmIn(band);
      members_[i] = {.arm_m = {arm_m.x(), arm_m.y(), arm_m.z()}};
    }
    // The residuals are linear in the motion.
    by_motion_.resize(height_, kMotionSize);
    for (int unknown = 0; unknown < kMotionSize; ++unknown) {
      Signal<double> unit = {};
      unit[MotionColumn(unknown)] = 1;
      Residuals(fit_, band, members_, unit, &by_motion_(0, unknown));
    }
    const Eigen::LLT<Eigen::Matrix<double, kMotionSize, kMotionSize>> normal(
        by_motion_.transpose().lazyProduct(by_motion_));
    to_motion_.resize(kMotionSize, height_);
    for (int row = 0; row < height_; ++row)
      to_motion_.col(row) = -normal.solve(MotionVector(by_motion_.row(row)));

    turning_shares_ = TurningShares(state_, fit_, regressors_, band);
    for (int c = 0; c < kModelColumns; ++c) {
      // The slopes of ω and f are excited as their derivatives are.
      const int column = c < kChannels ? kAngularAccelColumn + c : c;
      double kept = 0, whole = 0;
      for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
        const double fitted = fit_.motion.coefficients(k, column);
        kept += regressors_(k, column) * fitted;
        whole += fitted * fitted;
      }
      signal_shares_[c] = whole > 0 ? std::clamp(kept / whole, 0.0, 1.0) : 0;
    }
  }

  void Add(int k) {
    // The Jacobian, and then the residual.
    Dense rows = Zeros(height_, size_ + kLanes);
    Eigen::VectorXd residual(height_);
    for (int i = 0; i < count_; ++i)
      members_[i].signal = RowOf(spectra_[i].value, k);
    Signal<double> motion = {};
    Residuals(fit_, band_, members_, motion, residual.data());
    rows.col(size_) = residual;

    const Signal<double> regressor = RowOf(regressors_, k);
    for (Member<double>& member : members_)
      member.signal = SeenFrom(member.arm_m, regressor);
    Differentiate(k, regressor, SlopesOfTwins(k), rows);
    EliminateMotion(rows);
    AddUpperGram(rows, 0, 1, gram_);
  }

  // Each member's slopes by its timing, with little of their noise. What a
  // change of gain explains is in phase with the residuals, and would let a
  // filter win by shrinking the noise, so that part is taken from the twin.
  std::vector<Slopes> SlopesOfTwins(int k) const {
    std::vector<Slopes> slopes(count_);
    const int timings = band_ < kFilterBands ? kTimings : kByShape2;
    for (int by = 0; by < timings; ++by) {
      for (int c = 0; c < kModelColumns; ++c) {
        const auto gain = [&](int i) {
          // A constant passes any filter.
          if (k == 0) return 0.0;
          return (IsForce(c) ? spectra_[i].accel_gain_slopes
                             : spectra_[i].gyro_gain_slopes)(k, by);
        };
        double sum = 0, total = 0;
        for (int i = 0; i < count_; ++i) {
          slopes[i][by][c] =
              spectra_[i].slopes[by](k, c) - gain(i) * spectra_[i].value(k, c);
          if (!IsForce(c)) continue;
          const double weight = Square(fit_.members[i].root_weight(band_, c));
          sum += weight * slopes[i][by][c];
          total += weight;
        }
        for (int i = 0; i < count_; ++i) {
          // Forces differ by what turning causes, which has its own share.
          double& slope = slopes[i][by][c];
          const double common = IsForce(c) ? sum / total : slope;
          slope = signal_shares_[c] * common +
                  turning_shares_[i] * (slope - common) +
                  gain(i) * members_[i].signal[c];
        }
      }
    }
    return slopes;
  }

  void Differentiate(int k, const Signal<double>& regressor,
                     const std::vector<Slopes>& slopes, Dense& rows) const {
    std::vector<Member<Jet>> twins;
    twins.reserve(count_);
    for (const Member<double>& member : members_)
      twins.push_back(Constant(member));
    Signal<Jet> motion = Constant(Member<double>{.signal = regressor}).signal;
    std::vector<Jet> residuals(height_);
    for (int i = 0; i < count_; ++i) {
      twins[i] = remappings_[i].Of(members_[i], slopes[i], band_, k);
      Residuals(fit_, band_, twins, motion, residuals.data());
      twins[i] = Constant(members_[i]);
      for (int row = 0; row < height_; ++row) {
        for (const Link& link : links_[fit_.members[i].imu])
          rows(row, link.from) +=
              link.factor * residuals[row].v[link.to % kChannelsEnd];
      }
    }
  }

  // Leaves what no change of the motion can absorb.
  void EliminateMotion(Dense& rows) const {
    const int width = size_ + kLanes;
    Dense motions = Zeros(kMotionSize, width);
    for (int row = 0; row < height_; ++row) {
      for (int i = 0; i < kMotionSize; ++i)
        AddScaled(&rows(row, 0), to_motion_(i, row), width, &motions(i, 0));
    }
    for (int row = 0; row < height_; ++row) {
      for (int i = 0; i < kMotionSize; ++i)
        AddScaled(&motions(i, 0), by_motion_(row, i), width, &rows(row, 0));
    }
  }

  const RigState& state_;
  const MotionFit& fit_;
  const Spectrum& regressors_;
  const int count_, height_, size_;
  // For each IMU of the rig.
  std::vector<std::vector<Link>> links_;
  // For each member.
  std::vector<TimedSpectrum> spectra_;
  std::vector<Remapping> remappings_;
  std::vector<Member<double>> members_;
  Dense gram_;
  // Of the band in hand.
  int band_ = 0;
  Eigen::Matrix<double, Eigen::Dynamic, kMotionSize> by_motion_;
  Eigen::Matrix<double, kMotionSize, Eigen::Dynamic> to_motion_;
  Signal<double> signal_shares_ = {};
  std::vector<double> turning_shares_;
};

}  // namespace

Quadratic LinearizeAutomatically(const RigConfig& config, const Layout& layout,
                                 const RigState& state,
                                 std::span<const History> histories,
                                 const Weighing& weighing) {
  return Linearizer(config, layout, state, histories, weighing).Run();
}

}  // namespace rigcal::batch
