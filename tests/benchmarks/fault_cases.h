// Faults of sensors and drivers, drawn at random, and what names each.
#ifndef RIGCAL_TESTS_BENCHMARKS_FAULT_CASES_H_
#define RIGCAL_TESTS_BENCHMARKS_FAULT_CASES_H_

#include <string>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/simulation/random.h"

namespace rigcal::bench {

struct FaultCase {
  std::string kind;
  // For `rigcal simulate --fault`, without the IMU and the onset.
  std::string spec;
  // Any of these names its cause.
  std::vector<FindingCode> causes;
  // Whether it acts on samples alone, and so on a real recording too.
  bool of_samples = true;
  // Whether no data could show it if all IMUs have it from the start.
  bool blind_if_shared = false;
};

// `on_wheels` scales the sizes that depend on how fast the rig turns.
FaultCase DrawFault(simulation::Random& random, bool on_wheels);

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_FAULT_CASES_H_
