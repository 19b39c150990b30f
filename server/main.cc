#include <sched.h>
#include <sys/resource.h>

#include <csignal>
#include <iostream>

#include "absl/strings/str_cat.h"
#include "rigcal/server/http/http_server.h"
#include "rigcal/server/options.h"
#include "rigcal/server/process/memory.h"
#include "rigcal/server/process/stop_signal.h"
#include "rigcal/server/rigs/fleet.h"
#include "rigcal/server/rpc/endpoint.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/token_commands.h"

namespace rigcal::server {
namespace {

// How soon gRPC's health service follows the store.
constexpr std::chrono::milliseconds kRefreshInterval{200};

void PrepareProcess() {
  // A closed socket, or a file at its size limit, is an error to handle.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // Each vehicle takes a descriptor, and the usual soft limit is 1024.
  if (rlimit files = {}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  // A thread that wakes on a busy core waits for its turn, and then finds more
  // to do. That saves switches, and leaves a solver its caches.
  if (const sched_param unused = {}; sched_getscheduler(0) == SCHED_OTHER) {
    sched_setscheduler(0, SCHED_BATCH, &unused);
  }
  TakeStopSignals();
}

// Before any thread exists.
MemoryBudget ChooseMemoryBudget(const Options& options) {
  const MemoryBudget found = PrepareMemory(options.fleet.workers);
  if (!options.max_memory_bytes) return found;
  if (*options.max_memory_bytes > found.bytes) {
    Log(LogLevel::kWarning, "--max-memory is more than the process can have",
        {{"bytes", std::to_string(found.bytes)}, {"source", found.source}});
  }
  return {*options.max_memory_bytes, "--max-memory"};
}

std::string WithPort(const std::string& address, int port) {
  return address.substr(0, address.rfind(':') + 1) + std::to_string(port);
}

absl::StatusOr<std::unique_ptr<HttpServer>> StartHttp(const Options& options,
                                                      Fleet& fleet) {
  if (options.http_address.empty()) return nullptr;
  return HttpServer::Start({.address = options.http_address,
                            .tls_cert = options.endpoint.tls_cert,
                            .tls_key = options.endpoint.tls_key,
                            .tls_client_ca = options.endpoint.tls_client_ca,
                            .max_metric_rigs = options.metrics_max_rigs},
                           fleet);
}

absl::Status Serve(Options options) {
  const MemoryBudget budget = ChooseMemoryBudget(options);
  PrepareProcess();
  options.fleet.max_memory_bytes = budget.bytes;
  Log(LogLevel::kInfo, "memory budget",
      {{"bytes", std::to_string(budget.bytes)}, {"source", budget.source}});
  const auto fleet = Fleet::Open(options.fleet);
  RIGCAL_RETURN_IF_ERROR(fleet.status());
  const auto endpoint =
      Endpoint::Start(options.endpoint, options.fleet, **fleet);
  RIGCAL_RETURN_IF_ERROR(endpoint.status());
  const auto http = StartHttp(options, **fleet);
  RIGCAL_RETURN_IF_ERROR(http.status());

  if (options.insecure) {
    Log(LogLevel::kWarning,
        "--insecure lets the network in without TLS or credentials");
  }
  // From here on a signal lets the streams end in order.
  AwaitStopSignal({});
  // Whatever the level, since it is how a caller learns a port that was 0.
  SetLogLevel(LogLevel::kInfo);
  Log(LogLevel::kInfo, "listening",
      {{"address", WithPort(options.endpoint.address, (*endpoint)->port())},
       {"http", *http ? WithPort(options.http_address, (*http)->port()) : ""},
       {"version", RIGCAL_VERSION}});
  SetLogLevel(options.log_level);

  while (!AwaitStopSignal(kRefreshInterval)) (*endpoint)->Refresh();
  Log(LogLevel::kInfo, "stopping");
  (*endpoint)->SetReady(false);
  (*fleet)->Drain();
  return absl::OkStatus();
}

absl::Status RunCommand(const Options& options) {
  switch (options.command) {
    case Options::Command::kServe:
      return Serve(options);
    case Options::Command::kToken:
      return MakeTokens(options);
    case Options::Command::kImportTokens:
      return ImportTokens(options);
    case Options::Command::kListTokens:
      return ListTokens(options);
    case Options::Command::kRevokeToken:
      return RevokeTokens(options);
    case Options::Command::kHealthCheck:
      break;
  }
  return CheckHealth(options.endpoint);
}

int Run(const Options& options) {
  SetLogLevel(options.log_level);
  CaptureLibraryLogs();
  const absl::Status status = RunCommand(options);
  if (status.ok()) return 0;
  if (options.command == Options::Command::kServe) {
    Log(LogLevel::kError, "cannot start",
        {{"error", absl::StrCat(status.message())}});
    return kExitFailed;
  }
  std::cerr << status.message() << "\n";
  return absl::IsInvalidArgument(status) ? kExitUsage : kExitFailed;
}

}  // namespace
}  // namespace rigcal::server

int main(int argc, char** argv) {
  const auto parsed = rigcal::server::ParseOptions(argc, argv);
  const auto* options = std::get_if<rigcal::server::Options>(&parsed);
  return options == nullptr ? *std::get_if<int>(&parsed)
                            : rigcal::server::Run(*options);
}
