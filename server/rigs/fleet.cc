// The fleet's life, its streams and its commands.
#include "rigcal/server/rigs/fleet.h"

#include <condition_variable>

#include "absl/strings/str_cat.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/log.h"
#include "rigcal/server/process/memory.h"
#include "rigcal/server/rigs/footprint.h"
#include "rigcal/server/rigs/upload.h"
#include "rigcal/server/rigs/watch.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

// The precision of heartbeats, timeouts and lazy commits.
constexpr std::chrono::milliseconds kTickInterval{200};
// Of checks on the store, on silence and on the history's age.
constexpr std::chrono::seconds kUpkeepInterval{1};
// Between two rounds of upkeep while there is more to do, to let uploads in.
constexpr std::chrono::milliseconds kUpkeepPause{20};
// With the transport's own wait, inside a container's usual 10 s to stop.
constexpr std::chrono::seconds kDrainTimeout{4};
// Few commands run at once, and on a rig of this size a full server takes them.
constexpr int64_t kFreeCommandBytes = 8 << 20;

// Returns false once told to stop.
bool Sleep(const std::stop_token& stop, std::chrono::milliseconds duration) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait_for(lock, stop, duration,
                                         [] { return false; });
  return !stop.stop_requested();
}

absl::Status ShuttingDown() {
  return absl::UnavailableError("the server is shutting down");
}

}  // namespace

Fleet::Fleet(const FleetOptions& options, std::unique_ptr<Tokens> tokens)
    : tokens_(std::move(tokens)),
      uploads_("uploads", options.max_uploads),
      watches_("watchers", options.max_watchers) {}

absl::StatusOr<std::unique_ptr<Fleet>> Fleet::Open(FleetOptions options) {
  auto tokens = Tokens::Open(options);
  RIGCAL_RETURN_IF_ERROR(tokens.status());
  std::unique_ptr<Fleet> fleet(new Fleet(options, *std::move(tokens)));
  Fleet* const self = fleet.get();
  auto store = Store::Open(
      {.location = options.store,
       .observer = [self](const Change& change) { self->Dispatch(change); }});
  if (!store.ok()) {
    return absl::Status(store.status().code(),
                        absl::StrCat("--store: ", store.status().message()));
  }
  self->store_ = *std::move(store);
  self->backend_ = std::make_unique<Backend>(std::move(options), *self->store_);
  self->threads_.emplace_back(std::bind_front(&Fleet::KeepTime, self));
  self->threads_.emplace_back(std::bind_front(&Fleet::KeepHouse, self));
  self->threads_.emplace_back(
      std::bind_front(&Store::FollowReplicas, self->store_.get()));
  return fleet;
}

Fleet::~Fleet() {
  for (std::jthread& thread : threads_) thread.request_stop();
  threads_.clear();
  // While all that they tell of their work is still there.
  if (backend_ != nullptr) backend_->Stop();
}

absl::StatusOr<std::shared_ptr<StreamListener>> Fleet::StartUpload(
    Caller caller, Stream& stream) {
  auto upload =
      std::make_shared<Upload>(*backend_, uploads_, std::move(caller), stream);
  RIGCAL_RETURN_IF_ERROR(upload->Start());
  return upload;
}

absl::StatusOr<std::shared_ptr<StreamListener>> Fleet::StartWatch(
    Caller caller, const v1::WatchRequest& request, Stream& stream) {
  if (!request.rig_id().empty()) {
    RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(caller.grant, request.rig_id()));
  }
  auto watch = std::make_shared<Watch>(*backend_, watches_, std::move(caller),
                                       stream, request);
  RIGCAL_RETURN_IF_ERROR(watch->Start());
  return watch;
}

absl::Status Fleet::CheckRequestedRig(const Grant& grant,
                                      const std::string& rig_id) {
  RIGCAL_RETURN_IF_ERROR(ValidateId(rig_id));
  return CheckRig(grant, rig_id);
}

// The rig's row in the store orders a command among the upload's writes. The
// upload's next write finds its position taken, and is done again.
absl::StatusOr<v1::Estimate> Fleet::Command(
    const char* done_message, const Grant& grant, const std::string& rig_id,
    const std::function<absl::Status(RigState&)>& command) {
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, rig_id));
  const auto stored = store_->ReadConfig(rig_id);
  RIGCAL_RETURN_IF_ERROR(backend_->ReportDamage(rig_id, stored.status()));
  Allowance::Lease memory(backend_->memory, "");
  if (const int64_t bytes = FootprintOf(*stored); bytes > kFreeCommandBytes) {
    RIGCAL_RETURN_IF_ERROR(backend_->Charge(memory, bytes));
  }
  // Most of the replay is done before the rig is locked.
  absl::StatusOr<RigState> state = backend_->LoadRig(rig_id);
  RIGCAL_RETURN_IF_ERROR(state.status());
  size_t estimates = 0;
  size_t events = 0;
  const absl::Status amended =
      store_->Amend(rig_id, state->fence(),
                    [&](const StoredRig& news) -> absl::StatusOr<RigWrite> {
                      RIGCAL_RETURN_IF_ERROR(state->CatchUp(news));
                      RIGCAL_RETURN_IF_ERROR(command(*state));
                      estimates = state->unsaved().estimates.size();
                      events = state->unsaved().events.size();
                      return state->TakeWrite();
                    });
  RIGCAL_RETURN_IF_ERROR(backend_->ReportDamage(rig_id, amended));
  meter().Update([&](ServiceStats& stats) {
    stats.estimates += estimates;
    stats.events += events;
  });
  Log(LogLevel::kInfo, done_message,
      {{"rig", rig_id}, {"token_name", grant.name}});
  return *state->current();
}

absl::StatusOr<v1::Estimate> Fleet::Accept(const Grant& grant,
                                           const std::string& rig_id) {
  return Command("calibration accepted", grant, rig_id, &RigState::Accept);
}

absl::StatusOr<v1::Estimate> Fleet::Reset(const Grant& grant,
                                          const std::string& rig_id) {
  return Command("rig reset", grant, rig_id, [](RigState& state) {
    state.Reset();
    return absl::OkStatus();
  });
}

absl::StatusOr<v1::Estimate> Fleet::ChangeParts(
    const Grant& grant, const v1::ChangePartsRequest& request) {
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, request.rig_id()));
  RIGCAL_RETURN_IF_ERROR(ValidateChange(request));
  return Command(
      "parts changed", grant, request.rig_id(),
      [&](RigState& state) { return state.ChangeParts(request, grant); });
}

absl::StatusOr<v1::Rig> Fleet::PinThresholds(
    const Grant& grant, const v1::PinThresholdsRequest& request) {
  const auto pin = [&](RigState& state) {
    return state.PinThresholds(request, grant);
  };
  RIGCAL_RETURN_IF_ERROR(
      Command(request.unpin() ? "thresholds unpinned" : "thresholds pinned",
              grant, request.rig_id(), pin)
          .status());
  return GetRig(grant, request.rig_id());
}

absl::Status Fleet::Delete(const Grant& grant, const std::string& rig_id) {
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, rig_id));
  RIGCAL_RETURN_IF_ERROR(store_->Delete(rig_id));
  Log(LogLevel::kInfo, "rig deleted",
      {{"rig", rig_id}, {"token_name", grant.name}});
  return absl::OkStatus();
}

absl::StatusOr<Grant> Fleet::Authorize(std::string_view token, Role role) {
  absl::StatusOr<Grant> grant = tokens_->Authorize(token, role);
  if (!grant.ok()) meter().CountRefusal(grant.status());
  return grant;
}

absl::Status Fleet::Readiness() const {
  return draining_ ? ShuttingDown() : store_->Health();
}

ServiceStats Fleet::Stats() const {
  ServiceStats stats = backend_->meter.stats();
  stats.uploads = uploads_.size();
  stats.watchers = watches_.size();
  stats.memory_budget_bytes = backend_->memory.capacity();
  stats.memory_granted_bytes = backend_->memory.taken();
  const StoreTroubles troubles = store_->troubles();
  stats.store_errors += troubles.errors;
  stats.damaged_records += troubles.damage;
  stats.store_setbacks += troubles.setbacks;
  return stats;
}

void Fleet::Drain() {
  draining_ = true;
  uploads_.Close(ShuttingDown());
  uploads_.AwaitEmpty(kDrainTimeout);
  watches_.Close(ShuttingDown());
}

FleetChanges Fleet::TakeChanges() {
  const std::lock_guard lock(changes_mutex_);
  return std::exchange(changes_, {.all = false});
}

void Fleet::Dispatch(const Change& change) {
  if (backend_ == nullptr) return;  // The store is still being opened.
  if (change.events || change.rig_id.empty()) {
    backend_->shared_reads.ExpectEvents();
  }
  if (const std::lock_guard lock(changes_mutex_); change.rig_id.empty()) {
    changes_ = {.all = true};
  } else if (!changes_.all) {
    changes_.rig_ids.insert(change.rig_id);
  }
  const auto notify = [&change](Session& session) { session.Notify(change); };
  if (change.rig_id.empty()) return watches_.ForAll(notify);
  if (change.owner) uploads_.ForRig(change.rig_id, notify);
  if (!change.estimate) return;
  if (change.current != nullptr) return TellWatchers(change);
  if (watches_.Has(change.rig_id) || watches_.Has("")) {
    backend_->shared_reads.Complete(
        change, std::bind_front(&Fleet::TellWatchers, this));
  }
}

void Fleet::TellWatchers(const Change& change) {
  const auto notify = [&change](Session& session) { session.Notify(change); };
  watches_.ForRig(change.rig_id, notify);
  watches_.ForRig("", notify);
}

void Fleet::KeepTime(const std::stop_token& stop) {
  uint64_t checked_generation = tokens_->generation();
  bool has_changed = false;
  while (Sleep(stop, kTickInterval)) {
    const auto tick = [now = Clock::now()](Session& session) {
      session.Tick(now);
    };
    uploads_.ForAll(tick);
    watches_.ForAll(tick);
    // A tick after the change, so that a session that was admitted just before
    // it is on its roster.
    if (has_changed) EndRevokedSessions();
    tokens_->Reload();
    const uint64_t generation = tokens_->generation();
    has_changed = std::exchange(checked_generation, generation) != generation;
  }
}

void Fleet::EndRevokedSessions() {
  const auto check = [this](Session& session) {
    const Caller& caller = session.caller();
    const auto grant = tokens_->Authorize(caller.token, caller.grant.role);
    if (!grant.ok()) {
      session.End(grant.status());
    } else if (*grant != caller.grant) {
      session.End(absl::UnavailableError("the token has changed: reconnect"));
    }
  };
  uploads_.ForAll(check);
  watches_.ForAll(check);
}

void Fleet::KeepHouse(const std::stop_token& stop) {
  const FleetOptions& options = backend_->options;
  Clock::time_point ready_since = Clock::now();
  int64_t most_resident = 0;
  for (bool more = false; Sleep(stop, more ? kUpkeepPause : kUpkeepInterval);) {
    store_->Probe();
    more = false;
    if (!Readiness().ok()) {
      ready_since = Clock::now();
      continue;
    }
    more |= store_->Settle().value_or(false);
    // No rig is silent because the service was away.
    if (Clock::now() - ready_since >= options.silent_after) {
      more |= store_->MarkSilentRigs(options.silent_after).value_or(false);
    }
    more |= store_->Thin(options.retention).value_or(false);

    // The allocator would keep the memory of the rigs that have left.
    const int64_t resident = meter().stats().resident_rigs;
    if (resident < most_resident / 2) {
      ReturnFreeMemory();
      most_resident = 0;
    }
    most_resident = std::max(most_resident, resident);
  }
}

}  // namespace rigcal::server
