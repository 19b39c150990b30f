// An estimate's findings for a person: each once, and the one to act on first.
#ifndef RIGCAL_CLIENT_CLI_FINDINGS_TEXT_H_
#define RIGCAL_CLIENT_CLI_FINDINGS_TEXT_H_

#include <string>

#include "rigcal/core/estimate.h"

namespace rigcal::cli {

struct FindingsText {
  // What most stands in the way of a calibration. Empty if nothing does.
  std::string obstacle;
  std::string others;
};

// Findings that differ only in their IMU and their figures are one entry.
FindingsText DescribeFindings(const Health& health);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_FINDINGS_TEXT_H_
