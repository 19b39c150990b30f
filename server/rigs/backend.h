// What uploads, watches and commands share.
#ifndef RIGCAL_SERVER_RIGS_BACKEND_H_
#define RIGCAL_SERVER_RIGS_BACKEND_H_

#include <string>

#include "rigcal/server/rigs/allowance.h"
#include "rigcal/server/rigs/committer.h"
#include "rigcal/server/rigs/fleet_options.h"
#include "rigcal/server/rigs/meter.h"
#include "rigcal/server/rigs/rig_state.h"
#include "rigcal/server/rigs/shared_reads.h"
#include "rigcal/server/rigs/thread_pool.h"
#include "rigcal/server/store/store.h"

namespace rigcal::server {

struct Backend {
  Backend(FleetOptions options, Store& store);
  ~Backend() { Stop(); }
  // Joins every thread.
  void Stop();

  // Changes a lease on `memory`. UNAVAILABLE, which every client retries, if it
  // does not fit.
  absl::Status Charge(Allowance::Lease& lease, int64_t bytes);
  // Brings a rig into memory. It blocks, and reports damage.
  absl::StatusOr<RigState> LoadRig(const std::string& rig_id);
  // If `status` is DATA_LOSS, logs it, notes it for readers and adds the
  // remedy.
  absl::Status ReportDamage(const std::string& rig_id, absl::Status status);

  const FleetOptions options;
  Store& store;
  Meter meter;
  // Bytes, for streams and the rigs that they hold.
  Allowance memory;
  Committer committer;
  SharedReads shared_reads;
  // Apart, so that waiting for the store keeps no solver idle, and neither a
  // fleet that reconnects nor busy solvers keep a reader waiting.
  ThreadPool solvers;
  ThreadPool loaders;
  ThreadPool readers;
  // Hands watchers what needs no reading.
  ThreadPool courier;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_BACKEND_H_
