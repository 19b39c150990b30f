// One target for each parser. libFuzzer and the seeded test run the same ones.
#ifndef RIGCAL_TESTS_FUZZ_TARGETS_H_
#define RIGCAL_TESTS_FUZZ_TARGETS_H_

#include <functional>
#include <string>
#include <vector>

namespace rigcal::formats {

struct FuzzTarget {
  std::string name;
  // Valid inputs to start from.
  std::vector<std::string> seeds;
  // Says whether the input was accepted. Aborts if a promise of the parser is
  // broken.
  std::function<bool(const std::string& bytes)> run;
};

std::vector<FuzzTarget> FuzzTargets();

}  // namespace rigcal::formats

#endif  // RIGCAL_TESTS_FUZZ_TARGETS_H_
