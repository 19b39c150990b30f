#ifndef RIGCAL_CLIENT_FORMATS_CSV_TABLE_UNITS_H_
#define RIGCAL_CLIENT_FORMATS_CSV_TABLE_UNITS_H_

#include <array>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/csv/layout.h"

namespace rigcal::formats {

struct TableUnits {
  // Stamps are dates or times of day, not numbers.
  bool dates = false;
  Unit time = kNanoseconds;
  std::array<Unit, kReadings> readings;
  // Of the first rows' first IMU; 0 if they are too few.
  double rate_hz = 0;
};

// Each unit is the flag's, or else the header's, or else the one that the data
// show. Readings are otherwise taken for SI, except under Xsens's names, which
// stand for either. `lines` is at the file's start.
absl::StatusOr<TableUnits> SettleUnits(const LineReader& lines,
                                       const TableHead& head,
                                       const CsvLayout& layout,
                                       const CsvOptions& options);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_TABLE_UNITS_H_
