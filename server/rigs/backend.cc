#include "rigcal/server/rigs/backend.h"

#include <sched.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/server/log.h"

namespace rigcal::server {
namespace {

// Each may hold a connection to the database.
constexpr int kLoaderThreads = 4;
constexpr int kReaderThreads = 4;

int UsableCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores)
                                                         : 1;
}

// The rest is for the program, the store's caches, tokens and the fleet's
// summary, and for what the allocator cannot reuse.
int64_t LeasableBytes(const FleetOptions& options) {
  const int64_t bytes = options.max_memory_bytes;
  return bytes - TransportMemoryBytes(options) - bytes / 8 -
         std::min<int64_t>(bytes / 4, 48 << 20);
}

}  // namespace

Backend::Backend(FleetOptions fleet_options, Store& open_store)
    : options(std::move(fleet_options)),
      store(open_store),
      memory(LeasableBytes(options)),
      committer(store, meter),
      shared_reads(store),
      solvers("solver", options.workers > 0 ? options.workers : UsableCores()),
      loaders("loader", kLoaderThreads),
      readers("reader", kReaderThreads),
      courier("courier", 1) {}

void Backend::Stop() {
  // They post to each other, so all stop before any is destroyed.
  committer.Stop();
  shared_reads.Stop();
  for (ThreadPool* pool : {&solvers, &loaders, &readers, &courier})
    pool->Stop();
}

absl::Status Backend::Charge(Allowance::Lease& lease, int64_t bytes) {
  const Allowance::Verdict verdict = lease.Resize(bytes);
  if (verdict == Allowance::Verdict::kGranted) return absl::OkStatus();
  meter.Update([](ServiceStats& stats) { ++stats.refused_limit; });
  return absl::UnavailableError(absl::StrFormat(
      "this needs %.1f MB of memory, and %s (%.0f of %.0f MB are taken): try "
      "later, add a replica, or raise the server's --max-memory",
      1e-6 * static_cast<double>(bytes),
      verdict == Allowance::Verdict::kFull
          ? "the server has too little left"
          : "this token has its share of the server's",
      1e-6 * static_cast<double>(memory.taken()),
      1e-6 * static_cast<double>(memory.capacity())));
}

absl::StatusOr<RigState> Backend::LoadRig(const std::string& rig_id) {
  const absl::StatusOr<StoredRig> stored = store.Load(rig_id);
  if (!stored.ok()) return ReportDamage(rig_id, stored.status());
  absl::StatusOr<RigState> state = RigState::Restore(*stored);
  if (!state.ok()) return ReportDamage(rig_id, state.status());
  if (!stored->header.damage.empty())
    store.MarkDamage(rig_id, "").IgnoreError();
  return state;
}

absl::Status Backend::ReportDamage(const std::string& rig_id,
                                   absl::Status status) {
  if (!absl::IsDataLoss(status)) return status;
  const std::string damage(status.message());
  Log(LogLevel::kError, "record is damaged",
      {{"rig", rig_id}, {"error", damage}});
  meter.Update([](ServiceStats& stats) { ++stats.damaged_records; });
  store.MarkDamage(rig_id, damage).IgnoreError();
  return absl::DataLossError(absl::StrCat(
      "rig \"", rig_id, "\": ", damage,
      ". It is left as it is: restore the store from a backup, or give the rig "
      "up with `rigcal delete`"));
}

}  // namespace rigcal::server
