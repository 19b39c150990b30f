// The memory that a rig may come to need in the server.
//
// It is charged for the worst that is ordinary at its rates, which is an IMU
// that falls silent while the others queue their samples. Stamps can be made to
// keep far more waiting, in many ways, but only batch by batch. So a rig that
// holds more than that is charged for what it holds.
#ifndef RIGCAL_SERVER_RIGS_FOOTPRINT_H_
#define RIGCAL_SERVER_RIGS_FOOTPRINT_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "rigcal/server/store/records.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// Before the rig is loaded: as noted, or else at the rates that its config
// states, or at 100 Hz.
int64_t FootprintOf(const StoredConfig& rig);

// Each IMU's samples a second, over the last seconds of their stamps.
class RateMeter {
 public:
  // Takes in a valid batch, and returns the seconds of data that it adds.
  // Unless it is in the rig's order, `places` gives each IMU's place, or
  // kRemoved.
  double Add(const v1::Batch& batch, std::span<const int> places = {});
  // Of the IMUs that have sent any sample.
  std::vector<double> RatesHz() const;

 private:
  struct Imu {
    std::optional<int64_t> last_ns;
    // Fading sums.
    double intervals = 0;
    double span_s = 0;
  };
  std::vector<Imu> imus_;
};

// What a rig has in memory, or will have after a batch.
struct Holdings {
  void Add(const v1::Batch& batch, double span_s);

  size_t calibrator_bytes = 0;
  // Of what is unsaved, or of the last write if that was larger.
  size_t batch_bytes = 0;
  size_t estimates = 0;
};

int64_t Footprint(int imus, const std::vector<double>& rates_hz,
                  const Holdings& held);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_FOOTPRINT_H_
