#ifndef RIGCAL_CLIENT_FORMATS_CSV_TABLE_HEAD_H_
#define RIGCAL_CLIENT_FORMATS_CSV_TABLE_HEAD_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/text/cells.h"
#include "rigcal/client/formats/text/line_reader.h"

namespace rigcal::formats {

// The top of a table of samples, without the titles and comments around it.
struct TableHead {
  char delimiter = ',';
  // Empty if there is no header.
  Cells names;
  // The row of units below the header, if there is one.
  Cells units;
  // "FILE:LINE: " of the header, or else of the first row.
  std::string at;
  // Data begin after this many lines.
  int64_t skipped_lines = 0;
  // The first rows of numbers: at least one.
  std::vector<Cells> rows;
};

// `lines` must be at its start, and is left there.
absl::StatusOr<TableHead> ReadTableHead(LineReader& lines);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_TABLE_HEAD_H_
