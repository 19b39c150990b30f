#include "rigcal/core/inference/audit.h"

#include <algorithm>
#include <utility>

#include "rigcal/core/inference/filters.h"
#include "rigcal/core/inference/segment.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/saving/solver_types.h"

namespace rigcal {
namespace {

double PositionVariance(const Layout& layout,
                        const std::vector<Eigen::VectorXd>& doubts) {
  double variance = 0;
  for (const Block& block : layout.blocks()) {
    if (KindOf(block.key).id != Unknown::kPosition) continue;
    for (const Eigen::VectorXd& doubt : doubts)
      variance += block.Of(doubt).squaredNorm();
  }
  return variance;
}

}  // namespace

Audit::Audit(const RigConfig& config, const Window& window, int anchor)
    : layout_(WithAudited(config, window.layout())),
      belief_(PackedBelief::Of(
          PriorAt(config, layout_,
                  layout_.From(window.layout(), window.values()), anchor))) {}

void Audit::Inherit(const Layout& window,
                    const std::vector<Eigen::VectorXd>& doubts) {
  for (const Eigen::VectorXd& doubt : doubts)
    doubts_.push_back(layout_.From(window, doubt));
  inherited_ = true;
}

std::vector<Explanation> Audit::Add(const RigConfig& config, const Layout& from,
                                    const Eigen::VectorXd& values,
                                    const Quadratic& cost, double dispersion) {
  Belief belief = belief_.Unpacked();
  const Eigen::VectorXd point = layout_.From(from, values);
  std::vector<Direction> steps;
  for (const Block& block : layout_.blocks()) {
    if (!block.key.kind->walks) continue;
    block.Of(belief.point) = block.Of(point);
    for (int i = 0; i < block.size(); ++i)
      steps.push_back({{block.column + i, block.key.kind->prior}});
  }
  belief.Diffuse(std::move(steps));
  belief.MoveTo(layout_, point);
  belief.cost.Add(cost);
  std::optional<Minimum> minimum = belief.Minimize(layout_);
  if (!minimum) return {};
  belief_ = PackedBelief::Of(belief);

  const auto is_filter = [](const Key& key) {
    return KindOf(key).family == KindOf(Unknown::kGyroFilter).family;
  };
  // The last filter that is held is the one that the others are measured by.
  const bool last_filter =
      std::ranges::count_if(layout_.blocks(), [&](const Block& block) {
        return block.held && is_filter(block.key);
      }) == 1;
  HeldReview review =
      ReviewHeld(config, layout_, {std::move(belief), *std::move(minimum)},
                 dispersion, [&](const Key& key) {
                   return !from.Find(key) && !(last_filter && is_filter(key));
                 });
  inherited_ &= PositionVariance(layout_, review.doubts) >
                PositionVariance(layout_, doubts_);
  if (!inherited_) doubts_ = std::move(review.doubts);
  for (Explanation& explanation : review.explanations) {
    if (is_filter(explanation.keys[0]))
      explanation = AgainstTheFastest(std::move(explanation));
  }
  const bool amiss = std::ranges::any_of(
      review.explanations, [](const Explanation& explanation) {
        return explanation.merit > -2 * kSignificant;
      });
  // The larger the rig, the dearer a second, and the more it shows.
  const int imus = std::ssize(config.imus);
  const int longest_s = std::min(3 * imus, 2 * Window::kStride);
  seconds_ = std::min(seconds_ + 1, Window::kStride * Window::kStride);
  wait_s_ = amiss ? 1
                  : std::min(1 + seconds_ * imus * imus / (4 * Window::kStride),
                             longest_s);
  return std::move(review.explanations);
}

void Audit::Follow(const RigConfig& config, const Layout& window,
                   const std::vector<Jump>& jumps) {
  const Layout layout = WithAudited(config, window);
  Belief belief = belief_.Unpacked();
  belief.Rearrange(layout_, layout);
  for (Eigen::VectorXd& doubt : doubts_) doubt = layout.From(layout_, doubt);
  layout_ = layout;
  std::vector<Direction> steps;
  for (const Jump& jump : jumps) {
    const Block* block = layout_.Find(jump.keys[0]);
    for (int i = 0; block != nullptr && i < block->size(); ++i)
      steps.push_back(
          {{block->column + i, jump.root.norm() + jump.mean.norm()}});
  }
  belief.Diffuse(std::move(steps));
  belief_ = PackedBelief::Of(belief);
}

void Audit::Serialize(Archive& archive) {
  archive(layout_, belief_, doubts_, seconds_, inherited_, wait_s_);
  archive.Require(belief_.point.size() == layout_.size());
  for (const Eigen::VectorXd& doubt : doubts_)
    archive.Require(doubt.size() == layout_.size());
}

}  // namespace rigcal
