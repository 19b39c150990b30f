// Records as rigcal.v1's JSON: one line each, with its newline.
#ifndef RIGCAL_CLIENT_CLI_JSON_H_
#define RIGCAL_CLIENT_CLI_JSON_H_

#include <optional>
#include <string>
#include <string_view>

#include "rigcal/client/records.h"

namespace rigcal::cli {

std::string JsonLine(const Estimate& estimate, std::string_view rig_id);
std::string JsonLine(const client::RigEvent& event);
std::string JsonLine(const client::Rig& rig);

// Nothing unless the text is an estimate with IMUs in it.
std::optional<client::RigEstimate> ParseEstimate(std::string_view json);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_JSON_H_
