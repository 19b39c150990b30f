// Which column of a table holds what, told from the names in its header.
#ifndef RIGCAL_CLIENT_FORMATS_CSV_COLUMNS_H_
#define RIGCAL_CLIENT_FORMATS_CSV_COLUMNS_H_

#include <array>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/csv/units.h"
#include "rigcal/client/formats/text/cells.h"

namespace rigcal::formats {

inline constexpr int kNoColumn = -1;
inline constexpr int kReadings = 6;
inline constexpr char kColumnsFlag[] = "--columns TIME,GX,GY,GZ,AX,AY,AZ[,IMU]";

// Indices from 0.
struct Columns {
  int time = kNoColumn;
  // Where whole seconds and nanoseconds stand apart.
  int nanoseconds = kNoColumn;
  // Gyro x, y and z, then accelerometer x, y and z.
  std::array<int, kReadings> readings = {};
  int imu = kNoColumn;
  // The IMU column has a name such as "id", which may mean something else.
  bool imu_in_doubt = false;
  // Another column might have been the time.
  bool time_in_doubt = false;
};

// Empty if the row has no such column.
const std::string& CellAt(const Cells& cells, int column);

// How many of `names` are those of a gyro's or an accelerometer's axis.
int CountReadingNames(const Cells& names);

// An error says which column is missing or doubled.
absl::StatusOr<Columns> FindColumns(const Cells& names);
// From the value of --columns. `names` is empty if there is no header.
absl::StatusOr<Columns> PickColumns(const std::string& choice,
                                    const Cells& names);

// The same two for a table of speeds, whose only reading is the first. `choice`
// is TIME,SPEED.
absl::StatusOr<Columns> FindSpeedColumns(const Cells& names);
absl::StatusOr<Columns> PickSpeedColumns(const std::string& choice,
                                         const Cells& names);

// The index of the first column with this name in any case, or kNoColumn.
int ColumnNamed(const Cells& names, absl::string_view name);

// The unit in a column's name: all that stands in its brackets, or the words
// that spell a known unit, as in "gyro_x_dps". Empty if there is none.
std::string UnitInName(Quantity quantity, const std::string& name);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_COLUMNS_H_
