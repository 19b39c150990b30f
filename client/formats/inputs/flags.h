// InputOptions' texts, checked and turned into values.
#ifndef RIGCAL_CLIENT_FORMATS_INPUTS_FLAGS_H_
#define RIGCAL_CLIENT_FORMATS_INPUTS_FLAGS_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/csv/layout.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/client/formats/merge/slice_source.h"

namespace rigcal::formats {

// NAME=VALUE, or VALUE with an empty name.
struct Named {
  std::string name;
  std::string value;
};
Named SplitName(const std::string& text);

// For the file or IMU of this name.
absl::StatusOr<CsvOptions> CsvOptionsFor(const InputOptions& options,
                                         const std::string& name);
// Fails if a flag is given for a name that is not among `names`.
absl::Status CheckFlagNames(const InputOptions& options,
                            const std::vector<std::string>& names);

absl::StatusOr<TimeRange> RangeOf(const InputOptions& options);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_INPUTS_FLAGS_H_
