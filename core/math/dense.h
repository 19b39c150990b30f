// The few dense products and factorizations in which the estimator spends its
// time. Eigen fixes its instruction set at compile time; these pick theirs at
// run time, and at these sizes take a quarter of the instructions.
#ifndef RIGCAL_CORE_MATH_DENSE_H_
#define RIGCAL_CORE_MATH_DENSE_H_

#include <Eigen/Core>
#include <span>

#include "rigcal/core/math/simd.h"

namespace rigcal {

// Every function here needs column counts that are multiples of kLanes.
using Dense =
    Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Dense Zeros(int rows, int columns);

// to += factor * from, over `count` entries.
void AddScaled(const double* from, double factor, int count, double* to);

// sum += sign * a x.
void AddProduct(const Dense& a, const Eigen::VectorXd& x, double sign,
                Eigen::VectorXd& sum);

double Dot(const double* a, const double* b, int count);

// to's row += factor * from's row, for each link.
struct Link {
  int from = 0;
  int to = 0;
  double factor = 0;
};
void AddLinkedRows(const Dense& from, std::span<const Link> links, Dense& to);
// The same for a square `to`, on and above its diagonal.
void AddLinkedUpper(const Dense& from, std::span<const Link> links, Dense& to);

// The rows of `from` must be a multiple of kLanes too.
Dense Transposed(const Dense& from);

// A symmetric matrix as its upper strips of kLanes rows, and the reverse.
void PackUpper(const Dense& square, double* packed);
void UnpackUpper(const double* packed, Dense& square);

// Copies `count` columns, from and to the given ones, in all rows of `to`.
void CopyColumns(const Dense& from, int from_column, int count, Dense& to,
                 int to_column);

// sum += sign * aᵀ b over the first `depth` rows of a and b, on and above the
// diagonal. Entries just below the diagonal are overwritten.
void AddUpperProduct(const Dense& a, const Dense& b, int depth, double sign,
                     Dense& sum);

// The same for a and b that are both as many columns of `rows`, from `first`
// on, as `sum` has.
void AddUpperGram(const Dense& rows, int first, double sign, Dense& sum);

// product = aᵀ b, where `a` has as many rows as `b`. Both point to row-major
// arrays; `product` has a_columns rows of b_columns.
void MultiplyTransposed(const double* a, int a_columns, const double* b,
                        int b_columns, int depth, double* product);

// Copies the upper triangle onto the lower one.
void Symmetrize(Dense& square);

// Turns [A | B], of which only A's upper triangle is read, into [R | R⁻ᵀB] with
// RᵀR = A. A is square, and what is left below its diagonal means nothing.
// False if it is not positive definite.
[[nodiscard]] bool FactorInPlace(Dense& system);

// Turns `columns` into R⁻ᵀ columns, where R is the left square of `factor`.
// If it has fewer rows than that, they are the first. Rows of zeros at the top
// cost nothing.
void SolveTransposedInPlace(const Dense& factor, Dense& columns);

// Turns `columns` into R⁻¹ columns.
void SolveUpperInPlace(const Dense& factor, Dense& columns);

// R⁻¹ right, where R is the left square of `factor`.
Eigen::VectorXd SolveUpper(const Dense& factor, Eigen::VectorXd right);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_DENSE_H_
