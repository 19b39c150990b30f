// rigcal export.
#include "rigcal/client/formats/export.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/cli/state_file.h"

namespace rigcal::cli {
namespace {

// Several times the JSON of 32 IMUs, indented.
constexpr size_t kTailBytes = 1 << 20;

// At least the last kTailBytes: `--updates` can leave a very long file.
absl::StatusOr<std::string> ReadTail(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> opened(
      path == "-" ? nullptr : std::fopen(path.c_str(), "rb"), std::fclose);
  std::FILE* file = path == "-" ? stdin : opened.get();
  std::string text;
  std::vector<char> block(1 << 16);
  while (file != nullptr) {
    const size_t count = std::fread(block.data(), 1, block.size(), file);
    if (count == 0) break;
    text.append(block.data(), count);
    if (text.size() > 2 * kTailBytes) text.erase(0, text.size() - kTailBytes);
  }
  if (file == nullptr || std::ferror(file) != 0) {
    return absl::NotFoundError(
        absl::StrCat("cannot read ", path, ": ", std::strerror(errno)));
  }
  return text;
}

// Each object begins a line, whether it is on one line or indented over many.
absl::StatusOr<client::RigEstimate> ReadEstimate(const std::string& path,
                                                 Console& console) {
  absl::StatusOr<std::string> text = ReadTail(path);
  if (!text.ok()) return text.status();
  if (absl::StartsWith(*text, "\xef\xbb\xbf")) text->erase(0, 3);
  if (auto whole = ParseEstimate(*text)) return *whole;
  *text = absl::StrCat("\n", *text);
  // The last may have been cut short when its writer was stopped.
  for (const bool is_last : {true, false}) {
    const size_t start = text->rfind("\n{");
    if (start == text->npos) break;
    if (auto estimate = ParseEstimate(text->substr(start))) {
      if (!is_last) {
        console.Warn(path + " ends in a broken estimate; took the one before");
      }
      return *estimate;
    }
    text->resize(start);
  }
  return absl::FailedPreconditionError(
      (path == "-" ? "standard input" : path) +
      " holds no estimate. Save one with `rigcal calibrate --json` or `rigcal "
      "get --json`, or give a saved rig with --state");
}

absl::StatusOr<client::RigEstimate> SavedEstimate(const Flags& flags) {
  const absl::StatusOr<Calibrator> rig = ReadStateFile(flags.state.file);
  if (!rig.ok()) return rig.status();
  if (!flags.accepted) return client::RigEstimate{"", rig->estimate()};
  const std::optional<Estimate>& accepted = rig->accepted();
  if (accepted.has_value()) return client::RigEstimate{"", *accepted};
  return absl::FailedPreconditionError(flags.state.file +
                                       " has no accepted calibration yet");
}

absl::StatusOr<Vector3> ParsePosition(const std::string& text) {
  const std::vector<std::string> parts = absl::StrSplit(text, ',');
  Vector3 v;
  if (parts.size() == 3 && absl::SimpleAtod(parts[0], &v.x) &&
      absl::SimpleAtod(parts[1], &v.y) && absl::SimpleAtod(parts[2], &v.z) &&
      std::isfinite(v.x + v.y + v.z)) {
    return v;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("--base-position is \"", text,
                   "\", expected metres as X,Y,Z such as 0.05,0,-0.02"));
}

formats::ExportFormat FormatOf(const std::string& name) {
  if (name == "urdf") return formats::ExportFormat::kUrdf;
  if (name == "ros2") return formats::ExportFormat::kRos2;
  if (name == "ardupilot") return formats::ExportFormat::kArduPilot;
  return formats::ExportFormat::kKalibr;
}

absl::StatusOr<client::RigEstimate> EstimateOf(const Flags& flags,
                                               Console& console) {
  const std::array sources = {flags.estimate_file, flags.rig_id,
                              flags.state.file};
  if (std::ranges::count(sources, "") != std::ssize(sources) - 1) {
    return absl::InvalidArgumentError(
        "give either a saved estimate, --id RIG or --state FILE.\nSee `rigcal "
        "export --help`.");
  }
  if (!flags.state.file.empty()) return SavedEstimate(flags);
  if (flags.rig_id.empty()) {
    if (flags.accepted)
      return absl::InvalidArgumentError("--accepted needs --id or --state");
    return ReadEstimate(flags.estimate_file, console);
  }
  absl::StatusOr<Estimate> estimate = FetchEstimate(flags);
  if (!estimate.ok()) return estimate.status();
  return client::RigEstimate{flags.rig_id, *std::move(estimate)};
}

}  // namespace

Outcome Export(const Flags& flags, Console& console) {
  formats::ExportOptions options;
  options.format = FormatOf(flags.format);
  options.warn = [&](const std::string& text) { console.Warn(text); };
  if (!flags.base_position.empty()) {
    const absl::StatusOr<Vector3> position = ParsePosition(flags.base_position);
    if (!position.ok()) return position.status();
    options.base_position_m = *position;
  }
  const absl::StatusOr<client::RigEstimate> source = EstimateOf(flags, console);
  if (!source.ok()) return source.status();
  options.rig_id = source->rig_id;
  const auto text = formats::Export(source->estimate, options);
  if (!text.ok()) return text.status();
  return DoneIf(console.Print(*text));
}

}  // namespace rigcal::cli
