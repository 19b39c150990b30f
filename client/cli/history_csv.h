// Estimates as CSV for spreadsheets: one row for each IMU, in SI units.
#ifndef RIGCAL_CLIENT_CLI_HISTORY_CSV_H_
#define RIGCAL_CLIENT_CLI_HISTORY_CSV_H_

#include <string>
#include <string_view>

#include "rigcal/core/estimate.h"

namespace rigcal::cli {

std::string HistoryCsvHeader();

// What is not measured is left empty. Text that a spreadsheet would run as a
// formula gets a leading apostrophe.
std::string HistoryCsvRows(const Estimate& estimate, std::string_view rig_id);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_HISTORY_CSV_H_
