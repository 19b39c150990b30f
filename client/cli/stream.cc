// rigcal stream.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/replay.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/cli/tally_text.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/client/uploader.h"

namespace rigcal::cli {
namespace {

// A file can wait for the server. A driver cannot, so its buffer bridges an
// outage.
constexpr double kFileBufferS = 60;
constexpr double kLiveBufferS = 600;
constexpr double kSmallestBufferSamples = 20'000;
constexpr double kLargestBufferSamples = 2'000'000;

// Infinite for "max".
absl::StatusOr<double> ParseSpeed(const std::string& text) {
  double speed = INFINITY;
  if (text == "max" || (absl::SimpleAtod(text, &speed) && speed > 0)) {
    return speed;
  }
  return absl::InvalidArgumentError(absl::StrCat(
      "--speed is \"", text, "\", expected max or a number above 0"));
}

size_t BufferSamples(const Input& input) {
  double rate_hz = 0;
  for (const auto& imu : input.recording.imus()) rate_hz += imu.rate_hz;
  return std::clamp(rate_hz * (input.live() ? kLiveBufferS : kFileBufferS),
                    kSmallestBufferSamples, kLargestBufferSamples);
}

void SleepUntil(std::chrono::steady_clock::time_point start, double offset_s) {
  using Seconds = std::chrono::duration<double>;
  while (!Interrupted()) {
    const Seconds left =
        Seconds(offset_s) - (std::chrono::steady_clock::now() - start);
    if (left <= Seconds::zero()) return;
    std::this_thread::sleep_for(std::min<Seconds>(left, kInterruptPeriod));
  }
}

// Shows the run. Slices are read on one thread, and updates come on another.
class Display {
 public:
  Display(const Flags& flags, Console& console)
      : console_(console), printer_(flags, console) {}

  // Fails once printing has.
  absl::Status OnSlice(const formats::Slice& slice,
                       std::optional<double> progress) {
    const std::lock_guard lock(mutex_);
    read_s_ = slice.elapsed_s;
    read_share_ = progress;
    return printed_;
  }

  void OnUpdate(const Update& update) {
    const std::lock_guard lock(mutex_);
    printed_.Update(printer_.OnUpdate(update));
    // Reading runs ahead of the server, which solves one second per update.
    const double solved_s = std::min<double>(++updates_, read_s_);
    if (!console_.ProgressIsDue() || read_s_ <= 0) return;
    std::optional<double> share = read_share_;
    if (share.has_value()) *share *= solved_s / read_s_;
    console_.ShowProgress(
        share, ProgressLabel(solved_s, update.estimate.health.state));
  }

  absl::Status OnEnd(const Estimate& estimate) {
    const std::lock_guard lock(mutex_);
    return printed_.ok() ? printer_.OnEnd(estimate) : printed_;
  }

 private:
  std::mutex mutex_;
  Console& console_;
  RunPrinter printer_;
  absl::Status printed_;
  double read_s_ = 0;
  std::optional<double> read_share_;
  uint64_t updates_ = 0;
};

// A rig keeps its base whatever the order of the inputs, unless --base asks.
absl::Status SettleBase(const Flags& flags, const Input& input,
                        const client::UploadStatus& status, Console& console) {
  const std::string& wanted = input.config.imus[0].id;
  if (status.imu_ids.empty() || status.imu_ids[0] == wanted) {
    return absl::OkStatus();
  }
  const std::string has =
      absl::StrCat("rig ", flags.rig_id, " has the base ", status.imu_ids[0]);
  if (flags.input.base.empty()) {
    console.Note(has + ", and keeps it");
    return absl::OkStatus();
  }
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  const absl::Status changed =
      client->ChangeParts(flags.rig_id, {.base = wanted}).status();
  if (changed.ok()) {
    console.Note(
        absl::StrCat("the base of rig ", flags.rig_id, " is now ", wanted));
    return absl::OkStatus();
  }
  if (absl::IsPermissionDenied(changed)) {
    return absl::PermissionDeniedError(absl::StrCat(
        has,
        ", which this token may not change. Leave --base out, or with an "
        "admin token run `rigcal parts ",
        TableOptionsOf(flags, console).rig_flags, " --base ", ShellWord(wanted),
        "`"));
  }
  return absl::FailedPreconditionError(
      absl::StrCat(has, ", which cannot be changed: ", changed.message(),
                   ". Leave --base out to upload all the same"));
}

// Accounts for every sample that was handed to the uploader.
void NoteSamples(const client::UploadStatus& status, Console& console) {
  const uint64_t kept = status.tally.received + status.removed_samples;
  const uint64_t lost =
      status.acknowledged_samples - std::min(kept, status.acknowledged_samples);
  // A server of an earlier release keeps no tally.
  const bool has_tally = status.tally.received > 0 || status.lost_batches > 0;
  if (has_tally) console.Note(DescribeTally(status.tally, lost));
  for (const auto& [count, fate] : {
           std::pair(
               status.removed_samples,
               "are of IMUs that were removed from the rig. `rigcal parts "
               "--add NAME` brings one back"),
           std::pair(status.overflowed_samples,
                     "were dropped because the buffer was full"),
           std::pair(status.buffered_samples,
                     "were never acknowledged by the server"),
       }) {
    if (count == 0) continue;
    console.Warn(
        absl::StrCat(count, has_tally ? " more" : "", " samples ", fate));
  }
}

// Warns of the lost batches beyond those `told`.
void NoteLoss(const client::UploadStatus& status, uint64_t& told,
              Console& console) {
  if (status.lost_batches == told) return;
  console.Warn(absl::StrCat(
      "the server's store went back to an earlier state, after a failover or a "
      "restored backup, and lost ",
      status.lost_batches - std::exchange(told, status.lost_batches),
      " of this upload's batches. The rig goes on without them, and sequences "
      "may repeat"));
}

// Only a token that stays refused ends a call and not the upload.
bool IsShutOut(const absl::Status& call, const client::Uploader& uploader) {
  return absl::IsUnauthenticated(call) && uploader.status().failure.ok();
}

}  // namespace

Outcome Stream(const Flags& flags, Console& console) {
  const absl::StatusOr<double> speed = ParseSpeed(flags.speed);
  if (!speed.ok()) return speed.status();
  // Before a long search through a bag, or a wait for a driver.
  if (auto checked = ClientOf(flags); !checked.ok()) return checked.status();
  absl::StatusOr<Input> input = OpenInput(flags, console);
  if (!input.ok()) return input.status();

  Display display(flags, console);
  absl::StatusOr<client::Uploader> uploader = client::Uploader::Start(
      ConnectionOf(flags, console),
      {.rig_id = flags.rig_id,
       .config = input->config,
       .reset_if_changed = flags.reset_if_changed,
       .buffer_samples = BufferSamples(*input),
       .on_update = [&](const Update& update) { display.OnUpdate(update); }});
  if (!uploader.ok()) return AsFailure(uploader.status());
  const absl::Status open = AwaitServer(
      [&](auto patience) { return uploader->WaitUntilConnected(patience); },
      flags, console);
  if (!open.ok()) return open;
  const uint64_t earlier = uploader->status().sequence;
  if (earlier > 0) {
    console.Note(absl::StrCat("rig ", flags.rig_id, " goes on from estimate ",
                              earlier,
                              "; `rigcal reset` would start it afresh"));
  }
  absl::Status ready = SettleBase(flags, *input, uploader->status(), console);
  if (ready.ok() && !flags.trip_id.empty()) {
    ready = FromServer(uploader->BeginTrip(flags.trip_id), flags);
  }
  if (!ready.ok()) return ready;

  uint64_t lost_batches = 0;
  const auto start = std::chrono::steady_clock::now();
  const absl::Status read = Replay(*input, [&](const formats::Slice& slice) {
    SleepUntil(start, slice.elapsed_s / *speed);
    absl::Status status = display.OnSlice(slice, input->recording.progress());
    if (!slice.speeds.empty())
      status.Update(FromServer(uploader->AddSpeeds(slice.speeds), flags));
    absl::Status added = uploader->AddBlocking(slice.samples);
    // A file can be streamed again. A driver's samples cannot.
    while (input->live() && !Interrupted() && IsShutOut(added, *uploader)) {
      added = uploader->AddBlocking(slice.samples);
    }
    status.Update(FromServer(added, flags));
    NoteLoss(uploader->status(), lost_batches, console);
    return status;
  });
  if (Interrupted() && !uploader->status().connected) {
    console.Note(absl::StrCat(uploader->status().buffered_samples,
                              " samples wait for the server. Ctrl-C again "
                              "gives them up"));
  }
  // What was read before an error is still delivered, if the server is there.
  const absl::StatusOr<Estimate> estimate = uploader->Flush(
      read.ok() ? std::nullopt : std::optional(flags.connection.timeout));
  absl::Status status = read;
  status.Update(FromServer(estimate.status(), flags));
  if (status.ok()) status = display.OnEnd(*estimate);
  NoteLoss(uploader->status(), lost_batches, console);
  NoteSamples(uploader->status(), console);
  return DoneIf(status);
}

}  // namespace rigcal::cli
