// rigcal parts.
#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_join.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/server_access.h"

namespace rigcal::cli {
namespace {

// What the rig files say of the IMUs that are added or replaced. They are read
// for the whole rig, as an uploader reads them, so that both give the same.
absl::StatusOr<std::vector<ImuConfig>> LoadSettings(
    const client::Client& client, const Flags& flags, Console& console) {
  absl::StatusOr<RigConfig> config = FetchConfig(client, flags, console);
  if (!config.ok()) return config.status();
  std::erase_if(config->imus, [&](const ImuConfig& imu) {
    return std::ranges::count(flags.add_imus, imu.id) == 0 &&
           std::ranges::count(flags.replace_imus, imu.id) == 0;
  });
  return std::move(config->imus);
}

// Changes of which nothing can be taken back.
std::string Losses(const client::PartsChange& change) {
  std::vector<std::string> losses;
  if (!change.remove.empty()) {
    losses.push_back("remove " + absl::StrJoin(change.remove, ", "));
  }
  if (!change.replace.empty()) {
    losses.push_back("forget the old unit of " +
                     absl::StrJoin(change.replace, ", "));
  }
  return absl::StrJoin(losses, " and ");
}

}  // namespace

Outcome Parts(const Flags& flags, Console& console) {
  client::PartsChange change = {flags.add_imus, flags.remove_imus,
                                flags.replace_imus, flags.input.base};
  const bool has_units = !change.add.empty() || !change.replace.empty();
  if (!has_units && change.remove.empty() && change.base.empty()) {
    return absl::InvalidArgumentError(
        "give --add, --remove, --replace or --base. `rigcal get` shows the "
        "rig's IMUs");
  }
  if (!has_units && !flags.rig_files.empty()) {
    return absl::InvalidArgumentError("--rig needs --add or --replace");
  }
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  if (!flags.rig_files.empty()) {
    auto settings = LoadSettings(*client, flags, console);
    if (!settings.ok()) return settings.status();
    change.settings = *std::move(settings);
  }
  if (const std::string losses = Losses(change); !losses.empty()) {
    const absl::Status confirmed =
        Confirm("On " + flags.rig_id + ", " + losses + "?", flags, console);
    if (!confirmed.ok()) return confirmed;
  }
  const auto estimate = client->ChangeParts(flags.rig_id, change);
  // The request is the command line's, word for word.
  if (absl::IsInvalidArgument(estimate.status())) return estimate.status();
  if (!estimate.ok()) return FromServer(estimate.status(), flags);
  return PrintEstimate(*estimate, flags, console);
}

}  // namespace rigcal::cli
