// All that must be settled about a CSV of speeds before its rows can be read.
#ifndef RIGCAL_CLIENT_FORMATS_SPEED_SPEED_LAYOUT_H_
#define RIGCAL_CLIENT_FORMATS_SPEED_SPEED_LAYOUT_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/csv/layout.h"

namespace rigcal::formats {

struct SpeedLayout {
  // The speed is its first reading.
  CsvLayout table;
  // Data begin on this line.
  int64_t first_line = 0;
  // Stamps are dates or times of day, not numbers.
  bool dates = false;
  Unit time = kSeconds;
  Unit speed = kMetersPerSecond;

  int time_column() const { return table.columns.time; }
  int speed_column() const { return table.columns.readings[0]; }
};

// `lines` is at the file's start. `name` is how flags address the file, and
// `options.columns` is TIME,SPEED if it is not empty.
absl::StatusOr<SpeedLayout> DetectSpeedLayout(LineReader lines,
                                              const std::string& name,
                                              const CsvOptions& options);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_SPEED_SPEED_LAYOUT_H_
