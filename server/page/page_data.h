// The JSON that the page's scripts read. It is private to them: programs use
// the API. Units are SI; vectors are [x, y, z], quaternions [x, y, z, w].
#ifndef RIGCAL_SERVER_PAGE_PAGE_DATA_H_
#define RIGCAL_SERVER_PAGE_PAGE_DATA_H_

#include <cstdint>
#include <optional>
#include <string_view>

#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/server/page/json_writer.h"

namespace rigcal::page {

// How much a finding asks of an operator, the most first.
enum class Severity {
  kAlarm,    // The accepted calibration no longer holds.
  kFault,    // A sensor or its set-up must be mended.
  kWarning,  // The data are poorer than they could be.
  kNote,     // Handled, or a matter of more motion.
};
Severity SeverityOf(FindingCode code);
// "alarm", "fault", "warning" or "note".
std::string_view SeverityName(Severity severity);

// What the charts need of one estimate, as an object.
void WritePoint(const Estimate& estimate, JsonWriter& json);

// An event as an object, with the wall time at which a server recorded it.
// `type` stands for event.type, as a server's events have more types.
void WriteEvent(std::string_view type, const Event& event,
                std::optional<int64_t> unix_time_ms, JsonWriter& json);

// What is true of a rig now, as fields of an object that the caller has begun.
void WriteRigFields(std::string_view rig_id, const Tolerances& tolerances,
                    const Estimate& estimate,
                    const std::optional<Estimate>& accepted, JsonWriter& json);

}  // namespace rigcal::page

#endif  // RIGCAL_SERVER_PAGE_PAGE_DATA_H_
