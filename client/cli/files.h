#ifndef RIGCAL_CLIENT_CLI_FILES_H_
#define RIGCAL_CLIENT_CLI_FILES_H_

#include <cerrno>
#include <cstring>
#include <fstream>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace rigcal::cli {

inline absl::Status WriteFile(const std::string& path, std::string_view text) {
  std::ofstream file(path, std::ios::binary);
  file << text;
  file.close();
  if (file.good()) return absl::OkStatus();
  return absl::DataLossError("cannot write " + path + ": " +
                             std::strerror(errno));
}

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_FILES_H_
