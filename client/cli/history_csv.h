// Estimates as CSV for spreadsheets: one row for each IMU, in SI units.
#ifndef RIGCAL_CLIENT_CLI_HISTORY_CSV_H_
#define RIGCAL_CLIENT_CLI_HISTORY_CSV_H_

#include <string>
#include <string_view>

#include "rigcal/core/estimate.h"

namespace rigcal::cli {

// A rig with a vehicle has further columns.
std::string HistoryCsvHeader(bool vehicle = false);

// What is not measured is left empty. Text that a spreadsheet would run as a
// formula gets a leading apostrophe. `vehicle` is as for the header.
std::string HistoryCsvRows(const Estimate& estimate, std::string_view rig_id,
                           bool vehicle = false);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_HISTORY_CSV_H_
