// The file of --state: the bytes of Calibrator::Save(), and nothing else.
#ifndef RIGCAL_CLIENT_CLI_STATE_FILE_H_
#define RIGCAL_CLIENT_CLI_STATE_FILE_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/core/calibrator.h"

namespace rigcal::cli {

// NOT_FOUND if there is no such file. It needs no lock, since a file is only
// ever replaced whole.
absl::StatusOr<Calibrator> ReadStateFile(const std::string& path);

// The sole right to replace a state file, for as long as this object lives.
class StateFileWriter {
 public:
  // FAILED_PRECONDITION at once if another process has that right. The file
  // need not exist yet.
  static absl::StatusOr<std::unique_ptr<StateFileWriter>> Lock(
      const std::string& path);

  StateFileWriter(const StateFileWriter&) = delete;
  StateFileWriter& operator=(const StateFileWriter&) = delete;
  ~StateFileWriter();

  // Durable once it returns. Whatever fails, the power included, the file
  // holds either the old state or the new one.
  absl::Status Write(const Calibrator& calibrator) const;

 private:
  StateFileWriter(std::string path, int lock);

  // With symbolic links followed, so that they stay links.
  std::string path_;
  int lock_;
};

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_STATE_FILE_H_
