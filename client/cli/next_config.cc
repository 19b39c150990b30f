#include "rigcal/client/cli/next_config.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/formats/rig_file.h"

namespace rigcal::cli {
namespace {

using formats::ImuSource;
using Inputs = std::span<const ImuSource>;

// Fewer would not tie a new IMU to the rig, or tell it from another rig's.
constexpr int kMinSharedImus = 2;

bool Has(const RigConfig& config, const std::string& id) {
  return std::ranges::count(config.imus, id, &ImuConfig::id) > 0;
}

bool Has(const std::vector<std::string>& ids, const std::string& id) {
  return std::ranges::count(ids, id) > 0;
}

template <typename Range, typename Member>
std::string Listed(const Range& imus, Member name) {
  return absl::StrJoin(imus, ", ", [&](std::string* out, const auto& imu) {
    out->append(imu.*name);
  });
}

ImuConfig Bare(const std::string& id) {
  ImuConfig imu;
  imu.id = id;
  return imu;
}

absl::Status CheckNames(const RigConfig& saved, Inputs inputs,
                        const Flags& flags) {
  const auto known = [&](const char* flag, const std::string& id) {
    if (Has(saved, id)) return absl::OkStatus();
    return absl::InvalidArgumentError(absl::StrCat(
        flag, " is \"", id, "\", but the IMUs of ", flags.state.file, " are ",
        Listed(saved.imus, &ImuConfig::id)));
  };
  absl::Status status;
  for (const std::string& id : flags.replace_imus)
    status.Update(known("--replace", id));
  for (const std::string& id : flags.remove_imus) {
    status.Update(known("--remove", id));
    if (Has(flags.replace_imus, id)) {
      status.Update(absl::InvalidArgumentError(
          id + " cannot be both removed and replaced"));
    }
    if (std::ranges::count(inputs, id, &ImuSource::name) > 0) {
      status.Update(absl::InvalidArgumentError(
          absl::StrCat("--remove is \"", id,
                       "\", which is among the inputs: leave it "
                       "out of them")));
    }
  }
  // With inputs, the recording has checked it.
  if (inputs.empty() && !flags.input.base.empty())
    status.Update(known("--base", flags.input.base));
  return status;
}

absl::StatusOr<RigConfig> WithParts(RigConfig config, Inputs inputs,
                                    const Flags& flags) {
  const int shared = std::ranges::count_if(
      inputs, [&](const ImuSource& imu) { return Has(config, imu.name); });
  // A rig in a vehicle may have only one to share.
  const int needed = std::min<int>(kMinSharedImus, config.imus.size());
  if (shared < std::min<int>(needed, inputs.size())) {
    return absl::FailedPreconditionError(
        absl::StrCat("the inputs hold ", Listed(inputs, &ImuSource::name),
                     ", but ", flags.state.file, " is of a rig with ",
                     Listed(config.imus, &ImuConfig::id), ". They must share ",
                     needed > 1 ? "two IMUs" : "that IMU",
                     ": name the inputs with NAME=FILE, or give another rig a "
                     "file of its own"));
  }
  for (const ImuSource& imu : inputs) {
    if (!Has(config, imu.name)) config.imus.push_back(Bare(imu.name));
  }
  for (ImuConfig& imu : config.imus) {
    if (!Has(flags.replace_imus, imu.id)) continue;
    // These were the old unit's own.
    imu.accelerometer_scale.reset();
    imu.gyroscope_scale.reset();
  }
  if (!flags.input.base.empty()) {
    // A recording puts it first, and also knows it by its topic.
    absl::StatusOr<RigConfig> rebased = WithBase(
        std::move(config), inputs.empty() ? flags.input.base : inputs[0].name);
    if (!rebased.ok()) return rebased.status();
    config = *std::move(rebased);
  }
  if (Has(flags.remove_imus, config.imus[0].id)) {
    return absl::InvalidArgumentError(
        absl::StrCat(config.imus[0].id,
                     " is the base: to remove it, name another with --base"));
  }
  std::erase_if(config.imus, [&](const ImuConfig& imu) {
    return Has(flags.remove_imus, imu.id);
  });
  if (std::ssize(config.imus) < FewestImus(config.vehicle)) {
    return absl::InvalidArgumentError(
        "--remove would leave one IMU, and a rig needs two");
  }
  return config;
}

absl::StatusOr<RigConfig> WithRigFiles(const RigConfig& config, Inputs inputs,
                                       const std::vector<std::string>& paths,
                                       const formats::WarningSink& warn) {
  std::vector<ImuSource> sources;
  for (const ImuConfig& imu : config.imus) {
    const auto input = std::ranges::find(inputs, imu.id, &ImuSource::name);
    sources.push_back(input != inputs.end() ? *input : ImuSource());
    sources.back().name = imu.id;
  }
  absl::StatusOr<RigConfig> stated =
      formats::LoadRigConfig(paths, sources, warn, config.vehicle);
  if (!stated.ok()) return AsFailure(stated.status());
  for (size_t i = 0; i < sources.size(); ++i) {
    if (stated->imus[i] == Bare(sources[i].name))
      stated->imus[i] = config.imus[i];
  }
  return stated;
}

}  // namespace

absl::Status CheckVehicle(const RigConfig& saved, Vehicle stated,
                          const Flags& flags) {
  if (stated == Vehicle::kNone || stated == saved.vehicle)
    return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat(
      "the rig in ", flags.state.file,
      " was started without a vehicle, and cannot be given one. Leave the "
      "vehicle out, or start a new rig in another file"));
}

absl::StatusOr<RigConfig> NextConfig(const RigConfig& saved, Inputs inputs,
                                     const Flags& flags,
                                     const formats::WarningSink& warn) {
  if (absl::Status named = CheckNames(saved, inputs, flags); !named.ok())
    return named;
  absl::StatusOr<RigConfig> config = WithParts(saved, inputs, flags);
  if (!config.ok() || flags.rig_files.empty()) return config;
  config = WithRigFiles(*config, inputs, flags.rig_files, warn);
  if (!config.ok()) return config;
  if (absl::Status same = CheckVehicle(saved, config->vehicle, flags);
      !same.ok())
    return same;
  return config;
}

}  // namespace rigcal::cli
