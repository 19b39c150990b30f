#include "rigcal/core/inference/filters.h"

#include <Eigen/LU>

#include "rigcal/core/math/statistics.h"
#include "rigcal/core/spectrum/low_pass.h"

namespace rigcal {

Explanation AgainstTheFastest(Explanation filters) {
  const int count = std::ssize(filters.keys);
  const auto difference = [&](int i, int from) -> Eigen::Vector2d {
    return filters.size.segment<2>(2 * i) - filters.size.segment<2>(2 * from);
  };
  const auto surprisal = [&](int i, int from) {
    const auto between = [&](int a, int b) {
      return filters.covariance.block<2, 2>(2 * a, 2 * b);
    };
    const Eigen::Matrix2d covariance = between(i, i) + between(from, from) -
                                       between(i, from) - between(from, i);
    const Eigen::Vector2d shape = difference(i, from);
    return i == from ? 0
                     : Surprisal(shape.dot(covariance.inverse() * shape), 2);
  };
  // Against the fastest, the others' shapes are most like those of real
  // filters, and least like their opposites.
  int fastest = 0;
  double most_lag = -INFINITY;
  for (int from = 0; from < count; ++from) {
    double lag = 0;
    for (int i = 0; i < count; ++i) {
      if (surprisal(i, from) > kSignificant)
        lag += Unfilter::Of(difference(i, from)).a1 -
               Unfilter::Of(difference(from, i)).a1;
    }
    // Of equals, the one that is best known.
    lag -= std::sqrt(filters.covariance(2 * from, 2 * from));
    if (lag > most_lag) {
      most_lag = lag;
      fastest = from;
    }
  }
  // Once some differ, the others are not taken on trust either.
  Eigen::VectorXd shapes(2 * count - 2);
  for (int i = 0; i + 1 < count; ++i)
    shapes.segment<2>(2 * i) = difference(i < fastest ? i : i + 1, fastest);
  filters.size = shapes;
  filters.keys.erase(filters.keys.begin() + fastest);
  filters.covariance = {};
  return filters;
}

}  // namespace rigcal
