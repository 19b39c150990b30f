#include "rigcal/core/model/linearize.h"

#include <Eigen/LU>
#include <algorithm>
#include <numbers>

#include "rigcal/core/model/band_signal.h"
#include "rigcal/core/model/rows.h"

namespace rigcal {
namespace {

// An IMU's own columns. The scale's six and the filter's two follow if needed.
// In place of the scale's, there is one for the sensor's gain, and for an
// accelerometer one more for the mean gyro's.
enum OwnColumn : int {
  kOwnTurn = 0,
  kOwnOffset = 3,
  kOwnBias = 4,
  kOwnGyroEnd = 7,
  kOwnArm = 7,
  kOwnFlex = 10,
  kOwnAccelEnd = 13,
};
// The accelerometers' shared columns, after the residual: the mean gyro's
// errors, which reach them through α and ωωᵀ. Its stretch and filter follow.
enum SharedColumn : int {
  kSharedTurn = 1,
  kSharedBias = 4,
  kSharedOffset = 7,
  kSharedEnd = 8,
};

// Which of the columns that may follow are there.
struct Extras {
  int Filter(int end) const {
    if (scale) return end + 6;
    return end + (end == kOwnGyroEnd ? 1 : end == kOwnAccelEnd ? 2 : 0);
  }
  int Width(int end) const {
    return PadToLanes(Filter(end) + (filter ? 2 : 0));
  }
  bool scale = false;
  bool filter = false;
};

using Slopes = std::array<std::complex<double>, 2>;

// One coefficient of the regressors.
struct Regressor {
  Regressor(const Spectrum& regressors, int k)
      : row(regressors.row(k).data()),
        rate(At(kRateColumn)),
        angular_accel(At(kAngularAccelColumn)),
        rate_square(UnpackSymmetric(row + kRateSquareColumn)),
        lever(LeverMatrix(angular_accel, rate_square)),
        bias_gain(k == 0 ? 1 : 0),
        rate_rad_s(2 * std::numbers::pi * CentreHz(k)) {}
  Vec3 At(int column) const { return Eigen::Map<const Vec3>(row + column); }

  const double* row;
  Vec3 rate, angular_accel;
  Mat3 rate_square, lever;
  double bias_gain, rate_rad_s;
};

// What one member's columns need of its state.
struct Axes {
  explicit Axes(const ImuState& imu)
      : gyro(imu.rig_from_gyro()),
        before_gyro_correction(imu.gyro_correction.inverse() *
                               gyro.transpose()),
        before_accel_correction(imu.accel_correction.inverse() *
                                imu.rig_from_imu.transpose()) {}
  Mat3 gyro;
  // From the rig's axes back to where the scale's correction is applied.
  Mat3 before_gyro_correction, before_accel_correction;
};

void Put(const Mat3& block, int first, Columns& columns) {
  columns.middleCols<3>(first) = block;
}

void PutScale(const Mat3& rig_from_sensor, const Vec3& uncorrected, int first,
              Columns& columns) {
  for (int i = 0; i < 6; ++i)
    columns.col(first + i) =
        rig_from_sensor.col(kScaleRow[i]) * uncorrected[kScaleColumn[i]];
}

// A complex factor mixes a signal with its derivative.
void PutFilter(const Slopes& slopes, double rate_rad_s, const Vec3& second,
               const Vec3& third, int first, Columns& columns) {
  columns.col(first) =
      slopes[0].real() * second + slopes[0].imag() / rate_rad_s * third;
  columns.col(first + 1) =
      slopes[1].real() * third - slopes[1].imag() * rate_rad_s * second;
}

void GyroColumns(const Regressor& z, const ImuState& imu, const Axes& axes,
                 Extras extras, Columns& columns) {
  Put(-Hat(z.rate), kOwnTurn, columns);
  columns.col(kOwnOffset) = -z.angular_accel;
  Put(-z.bias_gain * imu.map.gyro, kOwnBias, columns);
  const Vec3 uncorrected = axes.before_gyro_correction * z.rate;
  if (extras.scale) {
    PutScale(axes.gyro, uncorrected, kOwnGyroEnd, columns);
  } else {
    columns.col(kOwnGyroEnd) = axes.gyro * uncorrected;
  }
  if (extras.filter)
    PutFilter(imu.map.gyro_unfilter.Slopes(z.rate_rad_s), z.rate_rad_s,
              z.At(kSecondDerivativeColumn), z.At(kThirdDerivativeColumn),
              extras.Filter(kOwnGyroEnd), columns);
}

// When the mean gyro's ω changes by E ω - d, α changes by E α, and ωωᵀ by
// E ωωᵀ + ωωᵀ Eᵀ - d ωᵀ - ω dᵀ. E is a turn and a symmetric stretch.
void AccelColumns(const Regressor& z, const ImuState& imu, const Axes& axes,
                  int band, Extras extras, Columns& columns) {
  const int shared = extras.Width(kOwnAccelEnd);
  const Vec3 p = imu.ArmIn(band);
  const Vec3 turning = z.lever * p;
  const Vec3 force = z.At(kForceColumn) + turning;
  Put(-Hat(force), kOwnTurn, columns);
  Put(-z.bias_gain * imu.map.accel, kOwnBias, columns);
  Put(-z.lever, kOwnArm, columns);
  if (band >= kRigidBands) Put(-z.lever, kOwnFlex, columns);
  Put(Hat(turning) - z.lever * Hat(p), shared + kSharedTurn, columns);
  Put(z.rate.dot(p) * Mat3::Identity() + z.rate * p.transpose() -
          2 * p * z.rate.transpose(),
      shared + kSharedBias, columns);
  if (!extras.scale) {
    columns.col(kOwnAccelEnd) =
        imu.rig_from_imu * (axes.before_accel_correction * force);
    columns.col(kOwnAccelEnd + 1) = z.angular_accel.cross(p) - 2 * turning;
    return;
  }
  PutScale(imu.rig_from_imu, axes.before_accel_correction * force, kOwnAccelEnd,
           columns);
  const Mat3 across = Hat(p);
  const Vec3 pulled = z.rate_square * p;
  const auto entry = [&](int row, int column) {
    Vec3 change = z.angular_accel[column] * across.col(row) -
                  p[row] * z.rate_square.col(column) +
                  2 * z.rate_square(row, column) * p;
    change[row] -= pulled[column];
    return change;
  };
  for (int i = 0; i < 6; ++i) {
    const int row = kScaleRow[i], column = kScaleColumn[i];
    columns.col(shared + kSharedEnd + i) =
        i < 3 ? entry(i, i) : Vec3(entry(row, column) + entry(column, row));
  }
}

// What moves an accelerometer in time moves the force at the IMUs' centre and
// the `extra` of its arm. What moves the gyros moves that extra the other way.
void TimingColumns(const Regressor& z, const ImuState& imu,
                   const Eigen::Matrix<double, 9, 1>& extra,
                   const Slopes& gyro_slopes, Extras extras, Columns& columns) {
  const int shared = extras.Width(kOwnAccelEnd);
  columns.col(kOwnOffset) = -z.At(kJerkColumn) - extra.head<3>();
  columns.col(shared + kSharedOffset) = extra.head<3>();
  if (!extras.filter) return;
  PutFilter(imu.map.accel_unfilter.Slopes(z.rate_rad_s), z.rate_rad_s,
            z.At(kSecondDerivativeColumn + 3) + extra.segment<3>(3),
            z.At(kThirdDerivativeColumn + 3) + extra.tail<3>(),
            extras.Filter(kOwnAccelEnd), columns);
  PutFilter(gyro_slopes, z.rate_rad_s, -extra.segment<3>(3), -extra.tail<3>(),
            shared + extras.Filter(kSharedEnd), columns);
}

// The chain rule, from the rows' columns to the layout's.
class Linker {
 public:
  Linker(const Rows& gyros, const Rows& accels, Extras extras, size_t channels)
      : gyros_(gyros), accels_(accels), extras_(extras) {
    gyro_links_.reserve(channels);
    accel_links_.reserve(3 * channels);
  }

  // The member has `share` in the mean gyro, and `timing_share` in those bands
  // that show when that turns.
  void Add(int member, double share, double timing_share, const ImuState& imu,
           const Axes& axes, int channel, int column) {
    member_ = member;
    share_ = share;
    column_ = column;
    const auto in = [&](Channel first, int count) {
      entry_ = channel - first;
      return entry_ >= 0 && entry_ < count;
    };
    if (in(kPositionChannel, 3)) {
      Accel(kOwnArm + entry_);
    } else if (in(kFlexChannel, 3)) {
      Accel(kOwnFlex + entry_);
    } else if (in(kOrientationChannel, 3)) {
      Accel(kOwnTurn + entry_);
      Gyro(kOwnTurn + entry_, kSharedTurn + entry_);
    } else if (in(kMisalignmentChannel, 3)) {
      for (int i = 0; i < 3; ++i)
        Gyro(kOwnTurn + i, kSharedTurn + i, -axes.gyro(i, entry_));
    } else if (in(kAccelBiasChannel, 3)) {
      Accel(kOwnBias + entry_);
    } else if (in(kGyroBiasChannel, 3)) {
      OwnGyro(kOwnBias + entry_, 1);
      for (int i = 0; i < 3; ++i)
        Shared(kSharedBias + i, imu.map.gyro(i, entry_));
    } else if (in(kOffsetChannel, 1)) {
      share_ = timing_share;
      Accel(kOwnOffset);
      Gyro(kOwnOffset, kSharedOffset);
    } else if (in(kAccelOffsetChannel, 1)) {
      Accel(kOwnOffset);
    } else if (in(kAccelScaleChannel, 6)) {
      AccelScale(entry_, imu.accel_gain);
    } else if (in(kGyroScaleChannel, 6)) {
      GyroScale(axes, entry_, imu.gyro_gain);
    } else if (in(kAccelGainChannel, 1)) {
      for (int i = 0; i < 6; ++i)
        AccelScale(i, imu.accel_correction(kScaleRow[i], kScaleColumn[i]) /
                          imu.accel_gain);
    } else if (in(kGyroGainChannel, 1)) {
      for (int i = 0; i < 6; ++i)
        GyroScale(
            axes, i,
            imu.gyro_correction(kScaleRow[i], kScaleColumn[i]) / imu.gyro_gain);
    } else if (in(kAccelFilterChannel, 2)) {
      Accel(extras_.Filter(kOwnAccelEnd) + entry_);
    } else if (in(kGyroFilterChannel, 2)) {
      Gyro(extras_.Filter(kOwnGyroEnd) + entry_,
           extras_.Filter(kSharedEnd) + entry_);
    }
  }

  void AddRowsTo(Quadratic& cost) const {
    gyros_.AddTo(gyro_links_, cost);
    accels_.AddTo(accel_links_, cost);
    Symmetrize(cost.information);
  }

 private:
  void Accel(int own) {
    accel_links_.push_back({accels_.OwnColumn(member_, own), column_, 1});
  }
  void OwnGyro(int own, double factor) {
    gyro_links_.push_back({gyros_.OwnColumn(member_, own), column_, factor});
  }
  void Shared(int shared, double factor) {
    // The links to one column follow each other, and many repeat.
    const int from = accels_.SharedColumn(shared);
    for (auto link = accel_links_.rbegin();
         link != accel_links_.rend() && link->to == column_; ++link) {
      if (link->from != from) continue;
      link->factor += share_ * factor;
      return;
    }
    accel_links_.push_back({from, column_, share_ * factor});
  }
  void Gyro(int own, int shared, double factor = 1) {
    OwnGyro(own, factor);
    Shared(shared, factor);
  }
  // By an entry of the correction. Without the scales' columns it is a multiple
  // of the identity, and its first entry stands for all three.
  void AccelScale(int entry, double factor) {
    if (extras_.scale || entry == 0)
      accel_links_.push_back(
          {accels_.OwnColumn(member_, kOwnAccelEnd + entry), column_, factor});
  }
  void GyroScale(const Axes& axes, int entry, double factor) {
    if (!extras_.scale && entry > 0) return;
    OwnGyro(kOwnGyroEnd + entry, factor);
    if (!extras_.scale) {
      factor *= share_ * (axes.gyro * axes.before_gyro_correction).trace() / 3;
      for (int member = 0; member < accels_.members(); ++member)
        accel_links_.push_back(
            {accels_.OwnColumn(member, kOwnAccelEnd + 1), column_, factor});
      return;
    }
    const Vec3 to = factor * axes.gyro.col(kScaleRow[entry]);
    const Vec3 from = axes.before_gyro_correction.row(kScaleColumn[entry]);
    const Vec3 turn = from.cross(to) / 2;
    for (int i = 0; i < 3; ++i) Shared(kSharedTurn + i, turn[i]);
    for (int i = 0; i < 6; ++i) {
      const int row = kScaleRow[i], column = kScaleColumn[i];
      Shared(kSharedEnd + i,
             (to[row] * from[column] + to[column] * from[row]) / 2);
    }
  }

  const Rows& gyros_;
  const Rows& accels_;
  Extras extras_;
  std::vector<Link> gyro_links_, accel_links_;
  // Of the link in hand.
  int member_ = 0, column_ = 0, entry_ = 0;
  double share_ = 0;
};

Slopes MeanGyroSlopes(const RigState& state, const MotionFit& fit,
                      double rate_rad_s) {
  Slopes mean = {};
  for (const FitMember& member : fit.members) {
    const Slopes own = state[member.imu].map.gyro_unfilter.Slopes(rate_rad_s);
    for (size_t i = 0; i < own.size(); ++i)
      mean[i] += member.gyro_share * own[i];
  }
  return mean;
}

}  // namespace

Quadratic Linearize(const RigConfig& config, const Layout& layout,
                    const RigState& state, const MotionFit& fit,
                    const Spectrum& regressors) {
  const std::vector<Link> channels = ChannelLinks(config, layout);
  Extras extras;
  for (const Block& block : layout.blocks()) {
    const UnknownKind& kind = KindOf(block.key);
    extras.scale |= kind.channel >= kAccelScaleChannel &&
                    kind.channel < kAccelFilterChannel && kind.spread == 1;
    extras.filter |=
        kind.channel >= kAccelFilterChannel && kind.channel < kFlexChannel;
  }
  const int members = std::ssize(fit.members);
  const std::array<bool, kBands> telling = TellingBands(fit, regressors);
  int coefficients = 0;
  for (int band = 0; band < kBands; ++band)
    coefficients += telling[band] ? BandSize(band) : 0;
  Rows gyros(members, extras.Width(kOwnGyroEnd), kLanes, 3, coefficients);
  Rows accels(members, extras.Width(kOwnAccelEnd), extras.Width(kSharedEnd), 6,
              coefficients);
  std::vector<Axes> axes;
  axes.reserve(members);
  std::vector<int> member_of(state.size(), -1);
  for (const FitMember& member : fit.members) {
    member_of[member.imu] = std::ssize(axes);
    axes.emplace_back(state[member.imu]);
  }

  Columns gyro_columns = Columns::Zero(), accel_columns = Columns::Zero();
  Eigen::VectorXd timing_shares = Eigen::VectorXd::Zero(members);
  for (int band = 0; band < kBands; ++band) {
    if (!telling[band]) continue;
    double timing = std::numeric_limits<double>::min();
    const std::vector<double> shares =
        TurningShares(state, fit, regressors, band);
    const Vec3 centre_m = CentreOf(state, fit, band);
    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      const Regressor z(regressors, k);
      const Slopes gyro_slopes =
          extras.filter ? MeanGyroSlopes(state, fit, z.rate_rad_s) : Slopes();
      for (int i = 0; i < members; ++i) {
        const FitMember& member = fit.members[i];
        const ImuState& imu = state[member.imu];
        GyroColumns(z, imu, axes[i], extras, gyro_columns);
        // A mean that is held says nothing of what stays put. An offset walks,
        // and would be told from the bias by an α that is no longer there.
        if (k == 0 && !z.angular_accel.isZero(0))
          gyro_columns.col(kOwnOffset) =
              -fit.motion.coefficients.block<1, 3>(0, kAngularAccelColumn)
                   .cast<double>();
        gyros.Add(i, gyro_columns, member.root_weight.block<1, 3>(band, 0),
                  member.residual.block<1, 3>(k, 0),
                  Mat3(member.gyro_mix[band].asDiagonal()));
        AccelColumns(z, imu, axes[i], band, extras, accel_columns);
        Eigen::Matrix<double, 9, 1> extra;
        extra << shares[i] *
                     member.extra_derivatives.block<1, 3>(k, 0).transpose(),
            z.At(kThirdDerivativeColumn).cross(imu.ArmIn(band) - centre_m),
            shares[i] * member.extra_derivatives.block<1, 3>(k, 3).transpose();
        TimingColumns(z, imu, extra, gyro_slopes, extras, accel_columns);
        timing += member.root_weight.block<1, 3>(band, 3)
                      .cwiseProduct(extra.head<3>().transpose())
                      .squaredNorm();
        accels.Add(i, accel_columns, member.root_weight.block<1, 3>(band, 3),
                   member.residual.block<1, 3>(k, 3), member.accel_mix[band]);
      }
      gyros.NextCoefficient();
      accels.NextCoefficient();
    }
    for (int i = 0; i < members; ++i)
      timing_shares[i] += timing * fit.members[i].gyro_mix[band].squaredNorm();
  }
  timing_shares /= timing_shares.sum();

  Linker linker(gyros, accels, extras, channels.size());
  for (const Link& link : channels) {
    const int imu = link.to / kChannelsEnd, i = member_of[imu];
    if (i >= 0)
      linker.Add(i, fit.members[i].gyro_share, timing_shares[i], state[imu],
                 axes[i], link.to % kChannelsEnd, link.from);
  }
  Quadratic cost = Quadratic::Zero(layout.size());
  linker.AddRowsTo(cost);
  return cost;
}

}  // namespace rigcal
