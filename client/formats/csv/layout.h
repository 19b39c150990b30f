// All that must be settled about a CSV before its rows can be read. What the
// file leaves in doubt is an error that names the flag to settle it, or a
// warning if the data settle it.
#ifndef RIGCAL_CLIENT_FORMATS_CSV_LAYOUT_H_
#define RIGCAL_CLIENT_FORMATS_CSV_LAYOUT_H_

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/csv/columns.h"
#include "rigcal/client/formats/csv/table_head.h"
#include "rigcal/client/formats/csv/unit_inference.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/client/formats/text/numbers.h"

namespace rigcal::formats {

// What the user's flags say about one file.
struct CsvOptions {
  std::optional<Unit> time_unit;
  std::optional<Unit> gyro_unit;
  std::optional<Unit> accel_unit;
  std::string columns;
  std::optional<char> decimal_mark;
  bool skip_bad_rows = false;
  WarningSink warn;
};

struct CsvLayout {
  char delimiter = ',';
  DecimalMark decimal;
  // Empty if there is no header.
  Cells names;
  // The number of cells in a row.
  size_t width = 0;
  Columns columns;
  // A cell of the last column, of the length that is usual there.
  std::string usual_last_cell;

  // For messages: its name in quotes, or "column 3".
  std::string Describe(int column) const;
  // Three finite numbers of a row.
  std::optional<Triple> TripleAt(const Cells& row,
                                 const std::array<int, 3>& at) const;
};

absl::StatusOr<CsvLayout> DetectLayout(const TableHead& head,
                                       const CsvOptions& options);

template <typename Value, typename Less = std::less<>>
Value Median(std::vector<Value> values, Less less = {}) {
  if (values.empty()) return {};
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end(), less);
  return *middle;
}

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_LAYOUT_H_
