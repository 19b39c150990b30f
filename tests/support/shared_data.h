#ifndef RIGCAL_TESTS_SUPPORT_SHARED_DATA_H_
#define RIGCAL_TESTS_SUPPORT_SHARED_DATA_H_

#include <cstdlib>
#include <string>

namespace rigcal {

// The path of a file among the public recordings.
inline std::string DataPath(const std::string& relative) {
  const char* root = std::getenv("RIGCAL_DATA_DIR");
  return std::string(root == nullptr ? "." : root) + "/" + relative;
}

}  // namespace rigcal

#define RIGCAL_SKIP_WITHOUT_DATA()               \
  if (std::getenv("RIGCAL_DATA_DIR") == nullptr) \
  GTEST_SKIP() << "set RIGCAL_DATA_DIR to the public recordings"

#endif  // RIGCAL_TESTS_SUPPORT_SHARED_DATA_H_
