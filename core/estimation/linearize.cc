#include "rigcal/core/estimation/linearize.h"

#include <algorithm>

#include "rigcal/core/estimation/band_signal.h"

namespace rigcal {
namespace {

// The columns of one IMU's three rows for one coefficient. Its own come first.
// Those that all IMUs share follow: the residual and, for accelerometers, the
// mean gyro's error, which reaches them through α and ωωᵀ, and their mean
// offset from the gyros.
constexpr int kOwnOrientation = 0;
constexpr int kOwnOffset = 3;
constexpr int kOwnBias = 4;
constexpr int kOwnPosition = 7;      // Accelerometers.
constexpr int kOwnMisalignment = 7;  // Gyros.
constexpr int kOwnScale = 10;
constexpr int kSharedResidual = 0;
constexpr int kSharedTurn = 1;
constexpr int kSharedBias = 4;
constexpr int kSharedAccelOffset = 7;
constexpr int kSharedStretch = 8;

// One IMU's Jacobian, with the columns above.
using Columns = Eigen::Matrix<double, 3, 32, Eigen::RowMajor>;

// The rows of one kind of sensor. With J the whitened Jacobian and U its part
// that the motion can absorb, the information is JᵀJ - UᵀU: the first is block
// diagonal but for the shared columns, the second has few rows.
class Rows {
 public:
  Rows(int members, int own, int shared, int motion_size)
      : own_(own),
        shared_(shared),
        motion_size_(motion_size),
        stacks_(members),
        absorbed_(Zeros(motion_size * kCoefficients, members * own + shared)) {
    for (Dense& stack : stacks_) stack.resize(3 * kCoefficients, own + shared);
  }

  int own() const { return own_; }
  int width() const { return own_ + shared_; }
  int shared_start() const { return std::ssize(stacks_) * own_; }

  template <int kMotionSize>
  void Add(int member, const Columns& columns, const Vec3& root_weight,
           const Vec3& residual,
           const Eigen::Matrix<double, kMotionSize, 3>& mix) {
    const int width = this->width();
    double* const rows = &stacks_[member](3 * done_, 0);
    double* const absorbed = &absorbed_(kMotionSize * done_, 0);
    Vectorized([&, own = own_, shared_start = shared_start(),
                stride = absorbed_.cols()] {
      for (int c = 0; c < width; c += kLanes) {
        const Lanes x = LanesAt(rows + c) =
            LanesAt(&columns(0, c)) * root_weight.x();
        const Lanes y = LanesAt(rows + width + c) =
            LanesAt(&columns(1, c)) * root_weight.y();
        const Lanes z = LanesAt(rows + 2 * width + c) =
            LanesAt(&columns(2, c)) * root_weight.z();
        double* const target =
            absorbed + (c < own ? member * own + c : shared_start + c - own);
#pragma GCC unroll 6
        for (int i = 0; i < kMotionSize; ++i) {
          Lanes& sum = LanesAt(target + i * stride);
          sum = sum + mix(i, 0) * x + mix(i, 1) * y + mix(i, 2) * z;
        }
      }
    });
    // The fit has left nothing in the residual that the motion could absorb.
    for (int axis = 0; axis < 3; ++axis)
      rows[axis * width + own_ + kSharedResidual] = residual[axis];
  }

  void NextCoefficient() { ++done_; }

  // Symmetric, over all members' own columns and then the shared ones.
  Dense Gram() const {
    Dense gram = Zeros(absorbed_.cols(), absorbed_.cols());
    AddUpperProduct(absorbed_, absorbed_, motion_size_ * done_, -1, gram);

    const int last = shared_start();
    for (int member = 0; member < std::ssize(stacks_); ++member) {
      Dense block = Zeros(width(), width());
      AddUpperProduct(stacks_[member], stacks_[member], 3 * done_, 1, block);
      for (int row = 0; row < width(); ++row) {
        double* const target =
            &gram(row < own_ ? member * own_ + row : last + row - own_, 0);
        if (row < own_)
          AddScaled(&block(row, 0), 1, own_, target + member * own_);
        AddScaled(&block(row, own_), 1, shared_, target + last);
      }
    }
    Symmetrize(gram);
    return gram;
  }

 private:
  int own_;
  int shared_;
  int motion_size_;
  int done_ = 0;
  std::vector<Dense> stacks_;
  Dense absorbed_;
};

// One coefficient of the regressors.
struct Regressor {
  Regressor(const Spectrum& regressors, int k)
      : rate(regressors.block<1, 3>(k, kRateColumn)),
        force(regressors.block<1, 3>(k, kForceColumn)),
        angular_accel(regressors.block<1, 3>(k, kAngularAccelColumn)),
        jerk(regressors.block<1, 3>(k, kJerkColumn)),
        rate_square(UnpackSymmetric(&regressors(k, kRateSquareColumn))),
        lever(LeverMatrix(angular_accel, rate_square)),
        bias_gain(k == 0 ? 1 : 0) {}

  Vec3 rate, force, angular_accel, jerk;
  Mat3 rate_square, lever;
  double bias_gain;
};

void Put(const Mat3& block, int first, Columns& columns) {
  columns.middleCols<3>(first) = block;
}

// How `value` changes with the six scale entries of a sensor with these axes.
void PutScale(const Mat3& rig_from_sensor, const Vec3& value,
              Columns& columns) {
  const Vec3 in_sensor = rig_from_sensor.transpose() * value;
  for (int i = 0; i < 6; ++i)
    columns.col(kOwnScale + i) =
        rig_from_sensor.col(kScaleRow[i]) * in_sensor[kScaleColumn[i]];
}

void GyroColumns(const Regressor& z, const Mat3& rig_from_gyro,
                 const SensorMap& map, bool with_scale, Columns& columns) {
  Put(-Hat(z.rate), kOwnOrientation, columns);
  columns.col(kOwnOffset) = -z.angular_accel;
  Put(-z.bias_gain * map.gyro, kOwnBias, columns);
  for (int i = 0; i < 3; ++i)
    columns.col(kOwnMisalignment + i) = z.rate.cross(rig_from_gyro.col(i));
  if (with_scale) PutScale(rig_from_gyro, z.rate, columns);
}

// When the mean gyro's ω changes by E ω - d, α changes by E α, and ωωᵀ by
// E ωωᵀ + ωωᵀ Eᵀ - d ωᵀ - ω dᵀ. E is a turn and a symmetric stretch.
void AccelColumns(const Regressor& z, const ImuState& imu, const SensorMap& map,
                  bool with_scale, int shared, Columns& columns) {
  const Vec3& p = imu.position_m;
  const Vec3 force = z.force + z.lever * p;
  Put(-Hat(force), kOwnOrientation, columns);
  columns.col(kOwnOffset) = -z.jerk;
  Put(-z.bias_gain * map.accel, kOwnBias, columns);
  Put(-z.lever, kOwnPosition, columns);
  Put(Hat(z.lever * p) - z.lever * Hat(p), shared + kSharedTurn, columns);
  Put(z.rate.dot(p) * Mat3::Identity() + z.rate * p.transpose() -
          2 * p * z.rate.transpose(),
      shared + kSharedBias, columns);
  if (!with_scale) return;
  PutScale(imu.rig_from_imu, force, columns);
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
    columns.col(shared + kSharedStretch + i) =
        i < 3 ? entry(i, i) : Vec3(entry(row, column) + entry(column, row));
  }
}

// How the shared columns of the accelerometers' rows depend on the state.
Dense SharedJacobian(const Layout& layout, const RigState& state,
                     const MotionFit& fit, int shared) {
  Dense jacobian = Zeros(shared, layout.size());
  for (const FitMember& member : fit.members) {
    const Mat3 axes = state[member.imu].rig_from_gyro();
    const double share = member.gyro_share;
    jacobian.block<3, 3>(kSharedTurn, layout.At(member.imu, kOrientation)) =
        share * Mat3::Identity();
    jacobian.block<3, 3>(kSharedTurn, layout.At(member.imu, kMisalignment)) =
        -share * axes;
    jacobian.block<3, 3>(kSharedBias, layout.At(member.imu, kGyroBias)) =
        share * axes * state[member.imu].gyro_unscale;
    jacobian(kSharedAccelOffset, layout.At(member.imu, kAccelOffset)) =
        1.0 / static_cast<double>(fit.members.size());
    for (int i = 0; i < 6 && layout.with_scale; ++i) {
      const Vec3 to = axes.col(kScaleRow[i]), from = axes.col(kScaleColumn[i]);
      const int index = layout.At(member.imu, kGyroScale + i);
      jacobian.block<3, 1>(kSharedTurn, index) = share / 2 * from.cross(to);
      for (int j = 0; j < 6; ++j) {
        const int row = kScaleRow[j], column = kScaleColumn[j];
        jacobian(kSharedStretch + j, index) =
            share / 2 * (to[row] * from[column] + to[column] * from[row]);
      }
    }
  }
  return jacobian;
}

// A run of a Gram matrix's columns, and where it belongs in the state.
struct Run {
  int column, index, size;
};

std::vector<Run> OwnRuns(const Layout& layout, const MotionFit& fit, int own,
                         Part bias, Part third, Part scale) {
  static_assert(kOffset == kOrientation + 3 &&
                kOwnPosition == kOwnMisalignment);
  std::vector<Run> runs;
  for (int i = 0; i < std::ssize(fit.members); ++i) {
    const int imu = fit.members[i].imu;
    runs.push_back(
        {i * own + kOwnOrientation, layout.At(imu, kOrientation), 4});
    runs.push_back({i * own + kOwnBias, layout.At(imu, bias), 3});
    runs.push_back({i * own + kOwnPosition, layout.At(imu, third), 3});
    if (bias == kAccelBias)
      runs.push_back({i * own + kOwnOffset, layout.At(imu, kAccelOffset), 1});
    if (layout.with_scale)
      runs.push_back({i * own + kOwnScale, layout.At(imu, scale), 6});
  }
  return runs;
}

void AddRow(const double* from, const std::vector<Run>& runs, double sign,
            double* to) {
  for (const Run& run : runs) {
    for (int i = 0; i < run.size; ++i)
      to[run.index + i] += sign * from[run.column + i];
  }
}

// Adds the own columns' part of a Gram matrix to the upper triangle.
void Scatter(const Dense& gram, const std::vector<Run>& runs,
             int residual_column, Quadratic& cost) {
  for (const Run& rows : runs) {
    for (const Run& columns : runs) {
      if (columns.index < rows.index) continue;
      for (int i = 0; i < rows.size; ++i) {
        const double* from = &gram(rows.column + i, columns.column);
        double* to = &cost.information(rows.index + i, columns.index);
        to[0] += from[0];
        if (columns.size == 1) continue;
        to[1] += from[1], to[2] += from[2];
        for (int j = 3; j < columns.size; ++j) to[j] += from[j];
      }
    }
  }
  AddRow(&gram(residual_column, 0), runs, -1, cost.pull.data());
}

// Adds the shared columns' part, whose dependence on the state is `jacobian`.
void ScatterShared(const Dense& gram, const std::vector<Run>& runs,
                   const Dense& jacobian, Quadratic& cost) {
  const int shared = jacobian.rows();
  const int start = gram.rows() - shared;
  const Dense half_corner = gram.bottomRightCorner(shared, shared) / 2;
  Dense partner(shared, jacobian.cols());
  MultiplyTransposed(half_corner.data(), shared, jacobian.data(),
                     jacobian.cols(), shared, partner.data());
  for (int i = kSharedTurn; i < shared; ++i) {
    AddRow(&gram(start + i, 0), runs, 1, &partner(i, 0));
    AddScaled(&jacobian(i, 0), -gram(start + i, start + kSharedResidual),
              jacobian.cols(), cost.pull.data());
  }
  AddUpperProduct(jacobian, partner, shared, 1, cost.information);
  AddUpperProduct(partner, jacobian, shared, 1, cost.information);
}

}  // namespace

Quadratic Linearize(const Layout& layout, const RigState& state,
                    const MotionFit& fit, const Spectrum& regressors,
                    bool accel_offsets_freed) {
  const int members = std::ssize(fit.members);
  const int own = PadToLanes(kOwnScale + (layout.with_scale ? 6 : 0));
  const int shared = PadToLanes(kSharedStretch + (layout.with_scale ? 6 : 0));
  Rows gyros(members, own, kLanes, 3);
  Rows accels(members, own, shared, 6);
  std::vector<SensorMap> maps;
  std::vector<Mat3> gyro_axes;
  for (const FitMember& member : fit.members) {
    maps.push_back(state[member.imu].Map(0));
    gyro_axes.push_back(state[member.imu].rig_from_gyro());
  }

  const std::array<bool, kBands> telling = TellingBands(fit, regressors);

  Columns gyro_columns = Columns::Zero(), accel_columns = Columns::Zero();
  for (int band = 0; band < kBands; ++band) {
    if (!telling[band]) continue;

    const std::vector<double> shares =
        TurningShares(state, fit, regressors, band);
    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      const Regressor z(regressors, k);
      for (int i = 0; i < members; ++i) {
        const FitMember& member = fit.members[i];
        const Mat3 gyro_mix = member.gyro_mix[band].asDiagonal();
        GyroColumns(z, gyro_axes[i], maps[i], layout.with_scale, gyro_columns);
        gyros.Add(i, gyro_columns, member.root_weight.block<1, 3>(band, 0),
                  member.residual.block<1, 3>(k, 0), gyro_mix);
        AccelColumns(z, state[member.imu], maps[i], layout.with_scale, own,
                     accel_columns);
        const Vec3 extra_jerk = shares[i] * member.extra_jerk.row(k);
        if (accel_offsets_freed) {
          accel_columns.col(kOwnOffset) -= extra_jerk;
        } else {
          accel_columns.col(own + kSharedAccelOffset) = -extra_jerk;
        }
        accels.Add(i, accel_columns, member.root_weight.block<1, 3>(band, 3),
                   member.residual.block<1, 3>(k, 3), member.accel_mix[band]);
      }
      gyros.NextCoefficient();
      accels.NextCoefficient();
    }
  }

  Quadratic cost{Zeros(layout.size(), layout.size()),
                 Eigen::VectorXd::Zero(layout.size())};
  Scatter(gyros.Gram(),
          OwnRuns(layout, fit, own, kGyroBias, kMisalignment, kGyroScale),
          gyros.shared_start(), cost);
  const Dense gram = accels.Gram();
  const std::vector<Run> runs =
      OwnRuns(layout, fit, own, kAccelBias, kPosition, kAccelScale);
  Scatter(gram, runs, accels.shared_start(), cost);
  ScatterShared(gram, runs, SharedJacobian(layout, state, fit, shared), cost);
  Symmetrize(cost.information);
  return cost;
}

}  // namespace rigcal
