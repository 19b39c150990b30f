#include "rigcal/client/formats/speed/odometry.h"

#include <algorithm>
#include <vector>

#include "rigcal/client/formats/inputs/flags.h"
#include "rigcal/client/formats/inputs/input.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/logs/scan.h"
#include "rigcal/client/formats/speed/speed_csv.h"

namespace rigcal::formats {
namespace {

absl::StatusOr<Odometry> FromCsv(const InputPath& path, InputOptions options,
                                 Scan& scan) {
  RIGCAL_FORMATS_LET(file, File::Open(path.path));
  // Columns that are given for all files are the IMUs'.
  std::erase_if(options.columns, [](const std::string& text) {
    return SplitName(text).name.empty();
  });
  RIGCAL_FORMATS_LET(csv, CsvOptionsFor(options, path.name));
  const std::shared_ptr<Channel> speeds = scan.NewChannel();
  RIGCAL_FORMATS_TRY(ReadSpeedCsv(file, path.name, csv, *speeds));
  if (speeds->size() == 0) return BadInput(path.path, " holds no speeds");
  return Odometry{path.name, path.path, speeds};
}

absl::StatusOr<Odometry> FromBag(const InputPath& path, const Scan& scan,
                                 InputOptions& options) {
  std::vector<LoggedImu> offered;
  std::vector<LoggedImu> named;
  for (const LoggedImu& logged : scan.imus()) {
    if (logged.channel->size() == 0) continue;
    offered.push_back(logged);
    const auto names_it = [&](const std::string& text) {
      return NameOfTopic(SplitName(text).value) == logged.name;
    };
    if (std::erase_if(options.topics, names_it) > 0) named.push_back(logged);
  }
  if (offered.empty()) {
    const std::vector<std::string> others(scan.other_topics().begin(),
                                          scan.other_topics().end());
    return BadInput(path.path,
                    " holds no nav_msgs/Odometry or geometry_msgs/TwistStamped "
                    "messages",
                    others.empty() ? "" : "; its other topics are ",
                    Listed(others));
  }
  const std::vector<LoggedImu>& chosen = named.empty() ? offered : named;
  if (chosen.size() > 1) {
    std::vector<std::string> topics(chosen.size());
    std::ranges::transform(chosen, topics.begin(), &LoggedImu::topic);
    return BadInput(path.path, " has a speed on ", Listed(topics),
                    "; pick one with --topic");
  }
  const std::string origin =
      absl::StrCat(Quoted(chosen[0].topic), " in ", path.path);
  if (chosen[0].channel->lacks_stamps()) {
    Warn(options.warn, origin,
         " has no stamps in its headers, so the less exact receive times are "
         "used");
  }
  return Odometry{path.name, origin, chosen[0].channel};
}

}  // namespace

absl::StatusOr<Odometry> ReadOdometry(InputOptions& options) {
  const InputPath path = NameInputs({options.odometry})[0];
  if (IsPipe(path.path)) {
    return BadOption("--odometry needs a file, and ", Quoted(path.path),
                     " is a pipe. A live speed goes through a client library");
  }
  Scan scan(options.warn, options.on_open_progress, Signal::kSpeed);
  RIGCAL_FORMATS_LET(is_bag, ScanIfBag(path.path, scan));
  absl::StatusOr<Odometry> odometry =
      is_bag ? FromBag(path, scan, options) : FromCsv(path, options, scan);
  RIGCAL_FORMATS_TRY(scan.status());
  return odometry;
}

}  // namespace rigcal::formats
