#ifndef RIGCAL_CLIENT_FORMATS_CSV_WRITER_H_
#define RIGCAL_CLIENT_FORMATS_CSV_WRITER_H_

#include <cstdio>
#include <memory>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/core/sample.h"

namespace rigcal::formats {

// Writes one IMU's samples in EuRoC's layout. Stamps are exact; readings keep
// nine significant digits, which is more than any sensor has.
class CsvWriter {
 public:
  static absl::StatusOr<CsvWriter> Create(const std::string& path);

  absl::Status Write(std::span<const ImuSample> samples);
  // The last call. A full disk may show only here.
  absl::Status Close();

 private:
  using Stream = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;
  CsvWriter(std::string path, Stream stream);

  std::string path_;
  Stream stream_;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_WRITER_H_
