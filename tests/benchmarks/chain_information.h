// The covariance of a long chain of unknowns, from their information.
#ifndef RIGCAL_TESTS_BENCHMARKS_CHAIN_INFORMATION_H_
#define RIGCAL_TESTS_BENCHMARKS_CHAIN_INFORMATION_H_

#include <Eigen/Core>
#include <vector>

namespace rigcal::bench {

// Links of unknowns, each tied only to its neighbours and to some constants.
// The information matrix is block tridiagonal with a border, so time and memory
// grow in proportion to the chain's length.
class ChainInformation {
 public:
  // Takes the prior information on (the first link, the constants).
  ChainInformation(int link_size, Eigen::MatrixXd prior);

  // Adds a link, with information on (the last link, the new, the constants).
  // Throws unless that determines the last link, given the others.
  void Append(Eigen::MatrixXd information);

  struct Covariances {
    Eigen::MatrixXd constants;
    // The mean of the links' own covariances, each given all the information.
    Eigen::MatrixXd mean_link;
  };
  Covariances Invert() const;

 private:
  // A link given (the next, the constants): its mean's slope, and covariance.
  struct Conditional {
    Eigen::MatrixXd gain;
    Eigen::MatrixXd covariance;
  };

  int link_size_;
  // On (the last link, the constants), with earlier links marginalized.
  Eigen::MatrixXd front_;
  std::vector<Conditional> eliminated_;
};

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_CHAIN_INFORMATION_H_
