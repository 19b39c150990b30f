#include "rigcal/core/estimation/migration.h"

#include "rigcal/core/estimation/accel_offsets.h"

namespace rigcal {

Belief WithAccelOffsets(const Belief& version_1) {
  const Layout& layout = version_1.layout;
  std::vector<int> places;
  for (int index = 0; index < layout.imus * layout.stride(); ++index) {
    if (index % layout.stride() != kAccelOffset) places.push_back(index);
  }
  const int count =
      std::min<int>(std::ssize(places), version_1.cost.pull.size());
  Quadratic cost{Dense::Identity(layout.size(), layout.size()),
                 Eigen::VectorXd::Zero(layout.size())};
  for (int i = 0; i < count; ++i) {
    cost.pull[places[i]] = version_1.cost.pull[i];
    for (int j = 0; j < count; ++j)
      cost.information(places[i], places[j]) = version_1.cost.information(i, j);
  }
  TieAccelOffsets(layout, cost.information);
  return {layout, version_1.point, std::move(cost)};
}

}  // namespace rigcal
