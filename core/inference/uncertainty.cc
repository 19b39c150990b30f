#include "rigcal/core/inference/uncertainty.h"

#include <algorithm>
#include <map>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {
namespace {

using enum Unknown;

// Each IMU's reported quantities. Clocks walk, and are the dear part, so they
// are a group of their own, and so are moves.
enum Reported : int {
  kPoseRow = 0,
  kMisalignmentRow = 6,
  kMountingRows = 12,
  kOffsetRow = 0,
  kSkewRow = 1,
  kMoveRows = 8,
};

// How the reported quantities of all IMUs change with the blocks.
class Jacobian {
 public:
  Jacobian(const RigConfig& config, const Layout& layout, int rows)
      : config_(config),
        layout_(layout),
        rows_(rows),
        columns_(Zeros(layout.free_size(),
                       PadToLanes(rows * std::ssize(config.imus)))) {}

  // Of IMU `of`'s quantities from `row` on, by a block of IMU `by`.
  template <typename Matrix>
  void Add(int of, int row, Unknown id, int by, const Matrix& slope) {
    const Block* block = layout_.Find(KeyOf(id, config_.imus[by].id));
    if (block == nullptr || block->held) return;
    filled_[block->column] = block->size();
    columns_.block(block->column, of * rows_ + row, slope.cols(),
                   slope.rows()) += slope.transpose();
  }

  // For each IMU: the model's covariance, and what the doubts add.
  std::vector<std::pair<Eigen::MatrixXd, Eigen::MatrixXd>> Propagate(
      const Errors& errors) const {
    const int group = rows_ % kLanes == 0 ? rows_ : kLanes;
    const std::vector<Eigen::MatrixXd> groups =
        Covariances(errors.minimum, columns_, group);
    std::vector<std::pair<Eigen::MatrixXd, Eigen::MatrixXd>> all;
    all.reserve(config_.imus.size());
    for (int first = 0; first < rows_ * std::ssize(config_.imus);
         first += rows_)
      all.emplace_back(groups[first / group].block(first % group, first % group,
                                                   rows_, rows_),
                       Eigen::MatrixXd::Zero(rows_, rows_));
    for (const Eigen::VectorXd& doubt : errors.doubts) {
      const Eigen::VectorXd error = ErrorOf(doubt);
      for (size_t n = 0; n < all.size(); ++n) {
        const auto own = error.segment(static_cast<int>(n) * rows_, rows_);
        all[n].second.noalias() += own * own.transpose();
      }
    }
    return all;
  }

 private:
  Eigen::VectorXd ErrorOf(const Eigen::VectorXd& change) const {
    Eigen::VectorXd error = Eigen::VectorXd::Zero(columns_.cols());
    for (const auto& [first, count] : filled_) {
      for (int i = first; i < first + count; ++i)
        AddScaled(&columns_(i, 0), change[i], columns_.cols(), error.data());
    }
    return error;
  }

  const RigConfig& config_;
  const Layout& layout_;
  int rows_;
  Dense columns_;
  // The blocks that it has slopes for: first column, and size.
  std::map<int, int> filled_;
};

Mat6 Widened(const Mat6& covariance, Dispersion::Factors factors) {
  Vec6 roots;
  roots << Vec3::Constant(std::sqrt(factors.position)),
      Vec3::Constant(std::sqrt(factors.orientation));
  return roots.asDiagonal() * covariance * roots.asDiagonal();
}

// A scale error that all IMUs share, where none of their scales is known.
double SharedScaleVariance(const RigConfig& config, const Layout& layout) {
  double variance = 0;
  for (const Unknown scale : {kAccelScale, kGyroScale}) {
    if (!MeanScaleConstraint(config, layout, scale).empty())
      variance += Square(KindOf(scale).prior);
  }
  // Nor can the filter of the fastest sensor be seen, which the others' are
  // measured by.
  if (std::ranges::any_of(layout.blocks(), [](const Block& block) {
        return KindOf(block.key).family == KindOf(kGyroFilter).family;
      }))
    variance += Square(KindOf(kGyroScale).feigned);
  return variance;
}

void AddMoves(const RigConfig& config, const Layout& layout,
              const Eigen::VectorXd& values, const Errors& errors,
              std::vector<RelativeImu>& imus) {
  std::optional<Jacobian> moves;
  for (int n = 0; n < std::ssize(imus); ++n) {
    const Key shift = KeyOf(kShift, config.imus[n].id),
              turn = KeyOf(kTurn, config.imus[n].id);
    if (!layout.Find(shift) && !layout.Find(turn)) continue;
    if (!moves) moves.emplace(config, layout, kMoveRows);
    moves->Add(n, 0, kShift, n, Mat3::Identity());
    moves->Add(n, 3, kTurn, n, Mat3::Identity());
    imus[n].move.emplace().size << layout.ValueOf(shift, values),
        layout.ValueOf(turn, values);
  }
  if (!moves) return;
  const auto covariances = moves->Propagate(errors);
  for (int n = 0; n < std::ssize(imus); ++n) {
    if (std::optional<Move>& move = imus[n].move)
      move->covariance = Widened(covariances[n].first.topLeftCorner<6, 6>(),
                                 errors.dispersion.Of(n)) +
                         covariances[n].second.topLeftCorner<6, 6>();
  }
}

void AddFilters(const RigConfig& config, const Layout& layout,
                const Eigen::VectorXd& values, const Errors& errors,
                std::vector<RelativeImu>& imus) {
  for (const Unknown id : {kGyroFilter, kAccelFilter}) {
    if (std::ranges::none_of(layout.blocks(), [&](const Block& block) {
          return block.key.kind == &KindOf(id);
        }))
      continue;
    Jacobian shapes(config, layout, 2);
    for (int n = 0; n < std::ssize(imus); ++n)
      shapes.Add(n, 0, id, n, Eigen::Matrix2d::Identity());
    const auto covariances = shapes.Propagate(errors);
    for (int n = 0; n < std::ssize(imus); ++n) {
      const Eigen::VectorXd shape =
          layout.ValueOf(KeyOf(id, config.imus[n].id), values);
      const Eigen::MatrixXd covariance =
          errors.dispersion.Of(n).any() * covariances[n].first;
      imus[n].filtered[id == kGyroFilter ? 0 : 1] =
          Surprisal(SmallChi2(shape.data(), covariance.data(), 2, 2,
                              Square(KindOf(id).feigned)),
                    2) > 2 * kSignificant;
    }
  }
}

}  // namespace

void AddLastingErrors(const RelativeImu& base, RelativeImu& imu) {
  auto position = imu.pose_covariance.topLeftCorner<3, 3>();
  // The product of two errors: a blind direction whose own bearing is unsure.
  const Mat3 before = position;
  for (int axis = 0; axis < 3; ++axis) {
    const Mat3 turn = Hat(Vec3::Unit(axis));
    position += base.misalignment_covariance(axis, axis) * turn * before *
                turn.transpose();
  }
  imu.pose_covariance.diagonal().tail<3>().array() += imu.turn_variance;
  position += imu.scale_variance * imu.position_m * imu.position_m.transpose();
}

Vec3 MisalignmentStddev(const Mat3& covariance) {
  const double prior = Square(KindOf(kMisalignment).prior);
  const Vec3 share = (covariance.diagonal() / prior).cwiseMin(1);
  return (prior * (share + share.cwiseAbs2())).cwiseSqrt();
}

std::vector<RelativeImu> RelativeToBase(const RigConfig& config,
                                        const Layout& layout,
                                        const Eigen::VectorXd& values,
                                        const Errors& errors, double lead_s) {
  const RigState state = StateOf(config, layout, values, 0);
  const ImuState& base = state[0];
  const Mat3 base_from_rig = base.rig_from_imu.transpose();
  std::vector<RelativeImu> imus(state.size());
  Jacobian mountings(config, layout, kMountingRows), clocks(config, layout, 2);
  for (int n = 0; n < std::ssize(state); ++n) {
    mountings.Add(n, kMisalignmentRow, kMisalignment, n, Mat3::Identity());
    if (n == 0) continue;
    const Vec3 arm_m = state[n].position_m - base.position_m;
    RelativeImu& imu = imus[n];
    imu.position_m = base_from_rig * arm_m;
    imu.base_from_imu = base_from_rig * state[n].rig_from_imu;
    imu.skew = state[n].map.skew - base.map.skew;
    imu.offset_s =
        state[n].map.offset_s - base.map.offset_s + imu.skew * lead_s;
    for (const auto& [by, sign] : {std::pair(n, 1.0), std::pair(0, -1.0)}) {
      mountings.Add(n, kPoseRow, kPosition, by, Mat3(sign * base_from_rig));
      mountings.Add(n, kPoseRow + 3, kOrientation, by,
                    Mat3(sign * base_from_rig));
      clocks.Add(n, kOffsetRow, kOffset, by, Eigen::Vector2d(sign, 0));
      clocks.Add(n, kOffsetRow, kSkew, by,
                 Eigen::Vector2d(sign * lead_s, sign));
    }
    mountings.Add(n, kPoseRow, kOrientation, 0,
                  Mat3(base_from_rig * Hat(arm_m)));
  }

  const auto of_mountings = mountings.Propagate(errors);
  const auto of_clocks = clocks.Propagate(errors);
  const double scale_variance = SharedScaleVariance(config, layout);
  for (int n = 0; n < std::ssize(state); ++n) {
    RelativeImu& imu = imus[n];
    const Dispersion::Factors own = errors.dispersion.Of(n),
                              of_base = errors.dispersion.Of(0);
    const Dispersion::Factors factors{
        std::max(own.position, of_base.position),
        std::max(own.orientation, of_base.orientation)};
    const auto& [model, doubt] = of_mountings[n];
    imu.model_covariance = model.block<6, 6>(kPoseRow, kPoseRow);
    imu.pose_covariance = Widened(imu.model_covariance, factors) +
                          doubt.block<6, 6>(kPoseRow, kPoseRow);
    imu.scale_variance = scale_variance;
    // Sensors that have shown themselves less than ideal are not linear to
    // better than this, however long they are watched.
    const double lasting = (1 - 1 / std::max(errors.dispersion.Shown(n),
                                             errors.dispersion.Shown(0))) *
                           Square(KindOf(kGyroScale).feigned);
    imu.turn_variance = n > 0 ? lasting : 0;
    imu.misalignment_covariance =
        (own.any() * model + doubt)
            .block<3, 3>(kMisalignmentRow, kMisalignmentRow);
    imu.misalignment_covariance.diagonal().array() += lasting;
    const Eigen::Matrix2d clock =
        factors.any() * of_clocks[n].first + of_clocks[n].second;
    imu.offset_variance = clock(kOffsetRow, kOffsetRow);
    imu.skew_variance = clock(kSkewRow, kSkewRow);
  }
  AddMoves(config, layout, values, errors, imus);
  AddFilters(config, layout, values, errors, imus);
  return imus;
}

}  // namespace rigcal
