#include "rigcal/client/cli/server_access.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/client/formats/rig_file.h"
#include "rigcal/client/internal/link.h"
#include "rigcal/proto/upload.h"

namespace rigcal::cli {

client::ConnectionOptions ConnectionOf(const Flags& flags, Console& console) {
  client::ConnectionOptions connection = flags.connection;
  connection.on_link_change =
      [&console, token_file = connection.token_file](const absl::Status& link) {
        if (link.ok()) {
          console.Note("connected again");
        } else if (absl::IsUnauthenticated(link)) {
          console.Warn(absl::StrCat("not admitted (", link.message(),
                                    "); trying again with what ", token_file,
                                    " holds"));
        } else {
          console.Warn(absl::StrCat("lost the server (", link.message(),
                                    "); trying until it is back"));
        }
      };
  return connection;
}

TableOptions TableOptionsOf(const Flags& flags, const Console& console) {
  if (!flags.state.file.empty())
    return {"", "--state " + ShellWord(flags.state.file), console.color()};
  if (flags.rig_id.empty()) return {"", "", console.color()};
  const char* from_environment = std::getenv("RIGCAL_SERVER");
  const std::string& address = flags.connection.address;
  const bool implied = address == (from_environment != nullptr
                                       ? from_environment
                                       : client::ConnectionOptions().address);
  return {flags.rig_id,
          absl::StrCat(implied ? "" : "--server " + ShellWord(address) + " ",
                       "--id ", ShellWord(flags.rig_id),
                       flags.accepted ? " --accepted" : ""),
          console.color()};
}

absl::StatusOr<client::Client> ClientOf(const Flags& flags) {
  if (absl::Status valid = ValidateId(flags.rig_id, "--id");
      !flags.rig_id.empty() && !valid.ok()) {
    return valid;
  }
  if (absl::Status valid = ValidateId(flags.trip_id, "--trip");
      !flags.trip_id.empty() && !valid.ok()) {
    return valid;
  }
  return client::Client::Create(flags.connection);
}

absl::Status FromServer(const absl::Status& status, const Flags& flags) {
  const client::ConnectionOptions& connection = flags.connection;
  if (absl::IsUnauthenticated(status)) {
    if (absl::StrContains(status.message(), "certificate")) {
      return absl::UnauthenticatedError(absl::StrCat(
          status.message(), ". Give it with --client-cert and --client-key"));
    }
    if (connection.token.empty() && connection.token_file.empty()) {
      return absl::UnauthenticatedError(absl::StrCat(
          connection.address,
          " wants a token. Give it with --token-file FILE or in RIGCAL_TOKEN"));
    }
  }
  return AsFailure(status);
}

absl::Status AwaitServer(
    const std::function<absl::Status(std::chrono::milliseconds)>& connect,
    const Flags& flags, Console& console) {
  using std::chrono::milliseconds;
  using Clock = std::chrono::steady_clock;
  constexpr milliseconds kNotePeriod{1000};
  const Clock::time_point deadline =
      Clock::now() + milliseconds(std::llround(1000 * flags.wait_s));
  const auto left = [deadline] {
    return std::chrono::ceil<milliseconds>(deadline - Clock::now());
  };
  absl::Status noted;
  absl::Status status = connect({});
  while (left().count() > 0 &&
         (absl::IsUnavailable(status) || absl::IsResourceExhausted(status))) {
    if (!client::internal::HaveSameCause(status, noted)) {
      console.Note(absl::StrCat("waiting (", status.message(), ")"));
      noted = status;
    }
    status = connect(std::min(left(), kNotePeriod));
  }
  return FromServer(status.ok() ? status : connect(left()), flags);
}

absl::StatusOr<RigConfig> FetchConfig(const client::Client& client,
                                      const Flags& flags, Console& console) {
  absl::StatusOr<client::Rig> rig = client.GetRig(flags.rig_id);
  if (!rig.ok()) return FromServer(rig.status(), flags);
  if (!rig->damage.empty()) return absl::DataLossError(rig->damage);
  if (flags.rig_files.empty()) return std::move(rig->config);
  std::vector<formats::ImuSource> imus;
  for (const ImuConfig& imu : rig->config.imus)
    imus.emplace_back().name = imu.id;
  for (const std::string& id : flags.add_imus) {
    if (std::ranges::count(imus, id, &formats::ImuSource::name) == 0) {
      imus.emplace_back().name = id;
    }
  }
  absl::StatusOr<RigConfig> config = formats::LoadRigConfig(
      flags.rig_files, imus,
      [&console](const std::string& text) { console.Warn(text); },
      rig->config.vehicle);
  if (!config.ok()) return AsFailure(config.status());
  return config;
}

absl::StatusOr<Estimate> FetchEstimate(const Flags& flags) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  absl::StatusOr<client::Rig> rig = client->GetRig(flags.rig_id);
  if (!rig.ok()) return FromServer(rig.status(), flags);
  if (!rig->damage.empty()) return absl::DataLossError(rig->damage);
  if (!flags.accepted) return std::move(rig->estimate);
  if (!rig->accepted.has_value()) {
    return absl::FailedPreconditionError(
        absl::StrCat("rig ", flags.rig_id, " has no accepted calibration yet"));
  }
  return *std::move(rig->accepted);
}

Outcome PrintEstimate(const Estimate& estimate, const Flags& flags,
                      Console& console) {
  return DoneIf(console.Print(
      flags.json ? JsonLine(estimate, flags.rig_id)
                 : EstimateTable(estimate, TableOptionsOf(flags, console))));
}

absl::Status Confirm(const std::string& question, const Flags& flags,
                     Console& console) {
  return flags.yes || console.Confirm(question)
             ? absl::OkStatus()
             : absl::CancelledError("nothing was changed");
}

}  // namespace rigcal::cli
