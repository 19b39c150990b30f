#include "rigcal/core/saving/old_belief.h"

#include <Eigen/LU>
#include <algorithm>
#include <array>

#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {
namespace {

using enum Unknown;

// Where each part began among an IMU's old columns. Rotations changed on the
// left, as today. An unscale matrix K became (I + S) K, with S lower
// triangular.
enum Part : int {
  kOldPosition = 0,
  kOldOrientation = 3,
  kOldOffset = 6,
  kOldSkew = 7,
  kOldAccelBias = 8,
  kOldGyroBias = 11,
  kOldMisalignment = 14,
  kOldAccelOffset = 17,
  kOldAccelScale = 18,
  kOldGyroScale = 24,
};
constexpr std::array kOldScaleRow = {0, 1, 2, 1, 2, 2};
constexpr std::array kOldScaleColumn = {0, 1, 2, 0, 0, 1};

// The old prior of the accelerometers' offsets: the standard deviation of what
// they shared, and of one from that.
constexpr double kOldSharedS = 3e-3;
constexpr double kOldTiedS = 1e-6;
constexpr double kOldUntiedS = 3e-3;
// The old solver added up to this share to the diagonal when it had to.
constexpr double kOldDamping = 1e-10;

class Migration {
 public:
  explicit Migration(const OldState& old)
      : old_(old),
        config_(old.config),
        information_(old.information),
        pull_(old.pull) {}

  void Run(Learnt& learnt) {
    layout_ = ChooseLayout();
    belief_ = Belief::Prior(layout_);
    directions_.resize(layout_.size());
    for (int n = 0; n < imus(); ++n) MapImu(n);
    if (old_.version > 1) MapAccelOffsets();
    ShareGyroScale();
    CarryCost();
    // It was exact for the accelerometers already, but not for the gyros.
    ConstrainChange(MeanScaleConstraint(config_, layout_, kGyroScale), belief_);
    if (!belief_.Minimize(layout_))
      belief_.cost.information.diagonal() *= 1 + kOldDamping;
    learnt.layout = layout_;
    learnt.belief = belief_;
  }

 private:
  int imus() const { return std::ssize(old_.imus); }
  const Block* Find(Unknown id, int imu) const {
    return layout_.Find(KeyOf(id, config_.imus[imu].id));
  }
  int OldColumn(int imu, int part) const {
    return imu * old_.stride + part -
           (old_.version == 1 && part > kOldAccelOffset ? 1 : 0);
  }
  double& OldInformation(int row, int column) {
    return information_[row * pull_.size() + column];
  }

  Layout ChooseLayout() const {
    std::vector<Key> freed;
    for (int n = 0; n < imus(); ++n) {
      if (old_.accel_offsets_freed)
        freed.push_back(KeyOf(kAccelOffset, config_.imus[n].id));
      if (old_.imus[n].flexes)
        freed.push_back(KeyOf(kFlex, config_.imus[n].id));
    }
    const Layout initial = InitialLayout(config_, old_.anchor);
    if (old_.gyro_scale_freed &&
        !MeanScaleConstraint(config_, initial, kGyroScale).empty())
      freed.push_back(KeyOf(kSharedGyroScale));
    return With(config_, initial, freed);
  }

  // For a block whose prior is part of the old information.
  void Map(const Block& block, int entry, double value, Direction direction) {
    const int column = block.column + entry;
    belief_.point[column] = value;
    belief_.cost.information(column, column) = 0;
    directions_[column] = std::move(direction);
  }

  void MapImu(int imu) {
    const OldValues& values = old_.imus[imu].values;
    const auto map = [&](Unknown id, Part part, const Vec3& value) {
      const Block* block = Find(id, imu);
      for (int i = 0; block != nullptr && i < block->size(); ++i)
        Map(*block, i, value[i], {{OldColumn(imu, part + i), 1}});
    };
    map(kPosition, kOldPosition, values.position_m);
    map(kOrientation, kOldOrientation, Log(values.rig_from_imu));
    map(kMisalignment, kOldMisalignment, Log(values.gyro_from_imu));
    map(kAccelBias, kOldAccelBias, values.accel_bias);
    map(kGyroBias, kOldGyroBias, values.gyro_bias);
    map(kOffset, kOldOffset, {values.offset_s, 0, 0});
    map(kSkew, kOldSkew, {values.skew, 0, 0});
    if (!old_.with_scale) return;
    MapScale(imu, kAccelScale, kAccelShear, kOldAccelScale,
             values.accel_unscale);
    MapScale(imu, kGyroScale, kGyroShear, kOldGyroScale, values.gyro_unscale);
  }

  // Only a scale that is not stated has blocks, so they are K - I, and a change
  // D of them was S = D K⁻¹.
  void MapScale(int imu, Unknown scale, Unknown shear, Part part,
                const Mat3& unscale) {
    const Mat3 inverse = unscale.inverse();
    for (int i = 0; i < 6; ++i) {
      const Block* block = Find(i < 3 ? scale : shear, imu);
      if (block == nullptr) continue;
      const int row = kScaleRow[i], column = kScaleColumn[i];
      Direction direction;
      for (int j = 0; j < 6; ++j) {
        if (kOldScaleRow[j] == row)
          direction.emplace_back(OldColumn(imu, part + j),
                                 inverse(column, kOldScaleColumn[j]));
      }
      Map(*block, i % 3, unscale(row, column) - (row == column ? 1 : 0),
          std::move(direction));
    }
  }

  // The mean of the gyros' scale factors becomes the rig's block.
  void ShareGyroScale() {
    const Block* shared = layout_.Find(KeyOf(kSharedGyroScale));
    if (shared == nullptr) return;
    double mean = 0;
    for (int n = 0; n < imus(); ++n)
      mean += Find(kGyroScale, n)->Of(belief_.point).mean() / imus();
    Direction all;
    for (int n = 0; n < imus(); ++n) {
      const Block& own = *Find(kGyroScale, n);
      for (int column = own.column; column < own.column + own.size();
           ++column) {
        belief_.point[column] -= mean;
        all.insert(all.end(), directions_[column].begin(),
                   directions_[column].end());
      }
    }
    Map(*shared, 0, mean, std::move(all));
  }

  // The old prior tied the offsets together. It is taken out, so that what the
  // data said of each is left, under today's priors.
  void MapAccelOffsets() {
    const double own =
        Square(old_.accel_offsets_freed ? kOldUntiedS : kOldTiedS);
    const double share =
        Square(kOldSharedS) / (own + imus() * Square(kOldSharedS));
    double mean_s = 0;
    for (const OldImu& imu : old_.imus)
      mean_s += imu.values.accel_offset_s / imus();
    const Block& shared = *layout_.Find(KeyOf(kSharedAccelOffset));
    belief_.point[shared.column] = mean_s;
    for (int m = 0; m < imus(); ++m) {
      const int row = OldColumn(m, kOldAccelOffset);
      for (int n = 0; n < imus(); ++n) {
        const double prior = ((m == n ? 1 : 0) - share) / own;
        OldInformation(row, OldColumn(n, kOldAccelOffset)) -= prior;
        pull_[row] += prior * old_.imus[n].values.accel_offset_s;
      }
      const int column = Find(kAccelOffset, m)->column;
      belief_.point[column] = old_.imus[m].values.accel_offset_s - mean_s;
      directions_[column] = {{row, 1}};
      directions_[shared.column].emplace_back(row, 1);
    }
  }

  void CarryCost() {
    Quadratic& cost = belief_.cost;
    for (int i = 0; i < layout_.size(); ++i) {
      // Of the priors that are left, which are about zero.
      cost.pull[i] = -cost.information(i, i) * belief_.point[i];
      for (const auto& [row, row_weight] : directions_[i]) {
        cost.pull[i] += row_weight * pull_[row];
        for (int j = i; j < layout_.size(); ++j) {
          for (const auto& [column, weight] : directions_[j])
            cost.information(i, j) +=
                row_weight * weight * OldInformation(row, column);
        }
      }
    }
    Symmetrize(cost.information);
    // What is held is held at zero.
    Eigen::VectorXd point = belief_.point;
    point.tail(layout_.size() - layout_.free_size()).setZero();
    belief_.MoveTo(layout_, point);
  }

  const OldState& old_;
  const RigConfig& config_;
  std::vector<double> information_;
  std::vector<double> pull_;
  Layout layout_;
  Belief belief_;
  // For each of today's columns, the change of the old ones that it makes.
  std::vector<Direction> directions_;
};

}  // namespace

void MigrateBelief(const OldState& old, Learnt& learnt) {
  Migration(old).Run(learnt);
}

void ConstrainChange(const Direction& sum, Belief& belief) {
  const Eigen::VectorXd pull = belief.cost.pull;
  belief.Constrain(sum);
  belief.cost.pull = pull;
}

}  // namespace rigcal
