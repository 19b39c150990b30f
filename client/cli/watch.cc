// rigcal watch.
#include <algorithm>
#include <string>
#include <utility>

#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/watcher.h"

namespace rigcal::cli {
namespace {

class WatchPrinter {
 public:
  WatchPrinter(const Flags& flags, Console& console)
      : flags_(flags), console_(console) {}

  absl::Status Print(const client::WatchUpdate& update) {
    if (update.store_went_back) {
      console_.Warn(
          "the server's store went back to an earlier state, after a failover "
          "or a restored backup. Events and estimates shown so far may be gone "
          "from it, and sequences may repeat");
    }
    std::string text;
    for (const client::RigEvent& event : update.events) {
      if (!flags_.json) {
        text += EventLine(event, Label(event.rig_id));
      } else if (flags_.events) {
        text += JsonLine(event);
      } else {
        // Standard output holds one kind of object.
        console_.Note(event.rig_id + ": " + EventText(event));
      }
    }
    if (!flags_.events) {
      for (const auto& news : update.estimates) text += EstimateText(news);
    }
    return text.empty() ? absl::OkStatus() : console_.Print(text);
  }

 private:
  // With many rigs each line names its own, padded to the longest so far.
  std::string Label(std::string rig_id) {
    if (!flags_.rig_id.empty()) return "";
    label_bytes_ = std::max(label_bytes_, rig_id.size());
    rig_id.resize(label_bytes_, ' ');
    return rig_id;
  }

  // One rig gets its whole table at first, and whenever its state changes.
  std::string EstimateText(const client::RigEstimate& news) {
    if (flags_.json) return JsonLine(news.estimate, news.rig_id);
    const CalibrationState state = news.estimate.health.state;
    if (flags_.rig_id.empty() || std::exchange(state_, state) == state) {
      return EstimateLine(news.estimate, Label(news.rig_id), console_.color());
    }
    return "\n" +
           EstimateTable(news.estimate, TableOptionsOf(flags_, console_)) +
           "\n";
  }

  const Flags& flags_;
  Console& console_;
  size_t label_bytes_ = 0;
  CalibrationState state_ = CalibrationState::kInitializing;
};

}  // namespace

Outcome Watch(const Flags& flags, Console& console) {
  if (auto checked = ClientOf(flags); !checked.ok()) return checked.status();
  absl::StatusOr<client::Watcher> watcher = client::Watcher::Create(
      ConnectionOf(flags, console), {flags.rig_id, flags.after_event});
  if (!watcher.ok()) return watcher.status();
  const absl::Status open = AwaitServer(
      [&](auto patience) { return watcher->WaitUntilConnected(patience); },
      flags, console);
  if (!open.ok()) return open;
  CatchInterrupts();
  console.Note("watching " +
               (flags.rig_id.empty() ? "all rigs" : "rig " + flags.rig_id) +
               " on " + flags.connection.address + "; Ctrl-C ends");

  WatchPrinter printer(flags, console);
  while (!Interrupted() && !console.OutputIsClosed()) {
    const auto update = watcher->Next(kInterruptPeriod);
    if (!update.ok()) return FromServer(update.status(), flags);
    if (absl::Status printed = printer.Print(*update); !printed.ok()) {
      return printed;
    }
  }
  return Exit::kDone;
}

}  // namespace rigcal::cli
