// The paper's least-squares problem, on Ceres.
#ifndef RIGCAL_CORE_PAPER_PROBLEM_H_
#define RIGCAL_CORE_PAPER_PROBLEM_H_

#include "rigcal/core/paper/model.h"

namespace rigcal::paper {

struct SolveReport {
  int iterations = 0;
  bool converged = false;
};

// Improves `unknowns` in place, from the guess that it holds.
SolveReport Solve(const Measurements& measurements, bool estimate_misalignment,
                  int max_iterations, Unknowns& unknowns);

}  // namespace rigcal::paper

#endif  // RIGCAL_CORE_PAPER_PROBLEM_H_
