#ifndef RIGCAL_CLIENT_FORMATS_SPEED_SPEED_CSV_H_
#define RIGCAL_CLIENT_FORMATS_SPEED_SPEED_CSV_H_

#include <memory>
#include <string>

#include "absl/status/status.h"
#include "rigcal/client/formats/csv/layout.h"
#include "rigcal/client/formats/logs/spool.h"

namespace rigcal::formats {

// Appends the speeds of a CSV, which must not be a pipe, in m/s. `name` and
// `options` are as for DetectSpeedLayout().
absl::Status ReadSpeedCsv(std::shared_ptr<const File> file,
                          const std::string& name, const CsvOptions& options,
                          Channel& speeds);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_SPEED_SPEED_CSV_H_
