// Small symmetric matrices. Eigen's solvers take long to compile, so each is
// instantiated once, here.
#ifndef RIGCAL_CORE_MATH_SYMMETRIC_H_
#define RIGCAL_CORE_MATH_SYMMETRIC_H_

#include <Eigen/Core>

namespace rigcal {

// pullᵀ (information + ridge I)⁻¹ pull, for up to six rows, without allocating.
// Zero unless that matrix is positive definite.
double SmallChi2(const double* pull, const double* information, int stride,
                 int size, double ridge);

// L with L Lᵀ = matrix, and the inverse. The matrix must be positive definite.
Eigen::MatrixXd RootOf(const Eigen::MatrixXd& matrix);
Eigen::MatrixXd InverseOf(const Eigen::MatrixXd& matrix);

// Ascending eigenvalues, and their vectors as columns.
struct PrincipalAxes {
  Eigen::Vector3d values;
  Eigen::Matrix3d axes;
};
PrincipalAxes PrincipalAxesOf(const Eigen::Matrix3d& matrix);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_SYMMETRIC_H_
