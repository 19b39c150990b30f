#include "rigcal/tests/benchmarks/chain_information.h"

#include <Eigen/Cholesky>
#include <stdexcept>
#include <utility>

namespace rigcal::bench {
namespace {

using Eigen::MatrixXd;

Eigen::LLT<MatrixXd> Factor(const MatrixXd& information) {
  Eigen::LLT<MatrixXd> factor(information);
  if (factor.info() != Eigen::Success) {
    throw std::runtime_error("the information is not positive definite");
  }
  return factor;
}

MatrixXd Inverse(const Eigen::LLT<MatrixXd>& factor) {
  return factor.solve(MatrixXd::Identity(factor.rows(), factor.rows()));
}

}  // namespace

ChainInformation::ChainInformation(int link_size, MatrixXd prior)
    : link_size_(link_size), front_(std::move(prior)) {}

void ChainInformation::Append(MatrixXd information) {
  const int link = link_size_;
  const int rest = front_.rows();
  const int constants = rest - link;
  information.topLeftCorner(link, link) += front_.topLeftCorner(link, link);
  information.topRightCorner(link, constants) +=
      front_.topRightCorner(link, constants);
  information.bottomRightCorner(constants, constants) +=
      front_.bottomRightCorner(constants, constants);

  const Eigen::LLT<MatrixXd> factor =
      Factor(information.topLeftCorner(link, link));
  const MatrixXd coupling =
      factor.matrixL().solve(information.topRightCorner(link, rest));
  front_ = information.bottomRightCorner(rest, rest);
  front_.noalias() -= coupling.transpose() * coupling;
  eliminated_.push_back({-factor.matrixU().solve(coupling), Inverse(factor)});
}

ChainInformation::Covariances ChainInformation::Invert() const {
  const int link = link_size_;
  const int constants = front_.rows() - link;
  // Of (one link, the constants), from the last link back to the first.
  MatrixXd joint = Inverse(Factor(front_));
  MatrixXd sum = joint.topLeftCorner(link, link);
  for (auto it = eliminated_.rbegin(); it != eliminated_.rend(); ++it) {
    const MatrixXd cross = it->gain * joint;
    joint.topLeftCorner(link, link) =
        it->covariance + cross * it->gain.transpose();
    joint.topRightCorner(link, constants) = cross.rightCols(constants);
    joint.bottomLeftCorner(constants, link) =
        cross.rightCols(constants).transpose();
    sum += joint.topLeftCorner(link, link);
  }
  return {joint.bottomRightCorner(constants, constants),
          sum / (eliminated_.size() + 1.0)};
}

}  // namespace rigcal::bench
