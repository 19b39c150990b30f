// One rig of the load: its uploader and its watcher.
#ifndef RIGCAL_TESTS_BENCHMARKS_LOAD_VEHICLE_H_
#define RIGCAL_TESTS_BENCHMARKS_LOAD_VEHICLE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "rigcal/tests/benchmarks/load/call.h"
#include "rigcal/tests/benchmarks/load/loop.h"
#include "rigcal/tests/benchmarks/load/recording.h"

namespace rigcal::load {

struct Totals {
  // Until the upload has ended with OK, and the watcher has its final estimate.
  int unfinished_rigs = 0;
  uint64_t samples_sent = 0;
  // By the health figures of the final estimates.
  uint64_t samples_used = 0;
  // From when a batch was due, so that a late sender hides no delay, until the
  // watcher has its estimate or a later one.
  std::vector<double> latencies_s;
};

struct Plan {
  int upload_port = 0;
  int watch_port = 0;
  std::string rig_id;
  Clock::time_point start;
  // Of the recording's, however late they get, unless `give_up` comes first.
  size_t batches = 0;
  Clock::time_point give_up = Clock::time_point::max();
  double speed = 1;
};

class Vehicle {
 public:
  Vehicle(Loop& loop, const Recording& recording, Plan plan, Totals& totals);

 private:
  void Connect();
  Clock::time_point DueTime(size_t batch) const;
  void Send();
  void OnAcknowledged(std::string_view bytes);
  void OnUploadEnded();
  void OnWatched(std::string_view bytes);
  void FinishIfWatched();

  Loop& loop_;
  const Recording& recording_;
  const Plan plan_;
  Totals& totals_;
  std::unique_ptr<Call> watch_;
  std::unique_ptr<Call> upload_;
  size_t sent_ = 0;
  bool has_flushed_ = false;
  // These three are known only after the flush.
  uint64_t acknowledged_ = 0;
  uint64_t final_sequence_ = 0;
  uint64_t samples_used_ = 0;
  bool awaits_watcher_ = false;
  uint64_t watched_ = 0;
  Callback connect_ = [this] { Connect(); };
  Callback send_ = [this] { Send(); };
};

}  // namespace rigcal::load

#endif  // RIGCAL_TESTS_BENCHMARKS_LOAD_VEHICLE_H_
