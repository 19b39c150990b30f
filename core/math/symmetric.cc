#include "rigcal/core/math/symmetric.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace rigcal {
namespace {

// Gaussian elimination, unrolled.
template <int kSize>
double Eliminate(const double* pull, const double* information, int stride,
                 double ridge) {
  double rows[kSize][kSize + 1];
  double chi2 = 0;
#pragma GCC unroll 6
  for (int i = 0; i < kSize; ++i) {
#pragma GCC unroll 6
    for (int j = i; j < kSize; ++j) rows[i][j] = information[i * stride + j];
    rows[i][i] += ridge;
    rows[i][kSize] = pull[i];
  }
#pragma GCC unroll 6
  for (int i = 0; i < kSize; ++i) {
    if (!(rows[i][i] > 0)) return 0;
    const double inverse = 1 / rows[i][i];
    chi2 += rows[i][kSize] * rows[i][kSize] * inverse;
#pragma GCC unroll 6
    for (int j = i + 1; j < kSize; ++j) {
#pragma GCC unroll 6
      for (int k = j; k <= kSize; ++k)
        rows[j][k] -= rows[i][j] * inverse * rows[i][k];
    }
  }
  return chi2;
}

}  // namespace

double SmallChi2(const double* pull, const double* information, int stride,
                 int size, double ridge) {
  constexpr decltype(&Eliminate<1>) kBySize[] = {Eliminate<1>, Eliminate<2>,
                                                 Eliminate<3>, Eliminate<4>,
                                                 Eliminate<5>, Eliminate<6>};
  return kBySize[size - 1](pull, information, stride, ridge);
}

Eigen::MatrixXd RootOf(const Eigen::MatrixXd& matrix) {
  return matrix.llt().matrixL();
}

Eigen::MatrixXd InverseOf(const Eigen::MatrixXd& matrix) {
  return matrix.llt().solve(
      Eigen::MatrixXd::Identity(matrix.rows(), matrix.cols()));
}

PrincipalAxes PrincipalAxesOf(const Eigen::Matrix3d& matrix) {
  const Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver(matrix);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

}  // namespace rigcal
