// How far the solution of the paper's problem can be trusted.
#ifndef RIGCAL_CORE_PAPER_UNCERTAINTY_H_
#define RIGCAL_CORE_PAPER_UNCERTAINTY_H_

#include "rigcal/core/paper/model.h"

namespace rigcal::paper {

// An IMU's rows in the covariance: position, orientation, misalignment.
inline constexpr int kRowsPerImu = 9;
// The standard deviation, in m or rad, of what the data say nothing about.
inline constexpr double kUnknownStddev = 1;

// The covariance of all IMUs' extrinsics at a solution.
//
// The paper weights the residuals as independent, though all share the base's
// noise, so the inverse of the Schur complement is too hopeful. It is scaled by
// as much as the residuals exceed the stated noise, each standard deviation is
// raised to what the scatter between parts of the recording shows, and the
// systematic error that the shared noise causes is added.
Eigen::MatrixXd ExtrinsicsCovariance(const Measurements& measurements,
                                     const Unknowns& solution,
                                     bool estimate_misalignment);

}  // namespace rigcal::paper

#endif  // RIGCAL_CORE_PAPER_UNCERTAINTY_H_
