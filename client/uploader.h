// Sends one rig's samples to a rigcal-server, over a link that may break.
#ifndef RIGCAL_CLIENT_UPLOADER_H_
#define RIGCAL_CLIENT_UPLOADER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/connection.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/sample.h"

namespace rigcal::client {

struct UploadOptions {
  std::string rig_id;
  // A rig that exists matches these IMUs by name, and keeps its own order and
  // base. It adds new ones, and takes those that are left out for silent. It
  // keeps its vehicle if this names none.
  RigConfig config;
  // If the server has this rig with other IMUs, sensor settings or vehicle,
  // makes it take this config and estimate afresh. The accepted calibration and
  // its alarm stay, unless the token is an admin's.
  bool reset_if_changed = false;

  // Room for samples that are not yet acknowledged, allocated at the start at
  // 72 bytes each. The default bridges ten minutes of four IMUs at 100 Hz.
  size_t buffer_samples = 240'000;

  // Called on the uploader's thread with each new estimate, in order. Those
  // that are on their way when the link breaks are skipped, with their events;
  // a Watcher misses no event, and also gets those that only a server makes.
  // Sequences repeat after the server's store went back. It may call Add() and
  // status(). May be empty.
  std::function<void(const Update&)> on_update;
};

struct UploadStatus {
  bool connected = false;
  // Why the upload has ended for good, or OK while it goes on.
  absl::Status failure;
  // Durable on the server, but for those of `lost_batches`.
  uint64_t acknowledged_samples = 0;
  uint64_t buffered_samples = 0;
  // Refused by Add() because the buffer was full.
  uint64_t overflowed_samples = 0;
  // Of the rig's newest estimate that the server has told of.
  uint64_t sequence = 0;
  // The IMUs of that estimate, the base first.
  std::vector<std::string> imu_ids = {};
  // What became of the acknowledged samples, other than `removed_samples` and
  // those of `lost_batches`.
  SampleTally tally = {};
  // Acknowledged, but of IMUs that an operator has removed from the rig.
  uint64_t removed_samples = 0;
  // Acknowledged, and then lost when the server's store went back to an earlier
  // state: a failover, or a restored backup. The rig goes on without them.
  uint64_t lost_batches = 0;
  // Why the last stream or attempt ended, or OK while connected.
  absl::Status link_error = {};
};

// Keeps samples until the server has made them durable. Its thread connects,
// and after any break reconnects with backoff and resumes, so that the result
// is that of an unbroken upload. It gives up only when the server refuses the
// upload: a wrong token, a changed config, a newer upload of the same rig.
//
// A token file that was good once is read again for as long as its token is
// refused. When that has lasted three times the connection's timeout,
// AddBlocking() and Flush() stop waiting and return UNAUTHENTICATED. What was
// added is kept, and they may be called again.
//
// Add samples in about the order in which they were taken, a second's worth or
// less at a time: an IMU that lags the others by 5 s counts as silent.
// Thread-safe.
class Uploader {
 public:
  // Checks the options and returns at once, also without a network.
  static absl::StatusOr<Uploader> Start(ConnectionOptions connection,
                                        UploadOptions options);

  Uploader(Uploader&&) noexcept;
  Uploader& operator=(Uploader&&) noexcept;
  // Takes about a second at most. Call Flush() first to be sure of delivery.
  ~Uploader();

  // For a sensor loop: it takes no lock and never waits. `imu` is a place in
  // config.imus. RESOURCE_EXHAUSTED if the buffer has no room for all the
  // samples, which are then dropped and counted.
  absl::Status Add(int imu, std::span<const ImuSample> samples);
  absl::Status Add(int imu, const ImuSample& sample) {
    return Add(imu, std::span(&sample, 1));
  }

  // For a replay: waits for room instead of dropping. Holds one vector for each
  // IMU, all from the same stretch of time.
  absl::Status AddBlocking(std::span<const std::vector<ImuSample>> samples);

  // The vehicle's speed, to be added just before the samples of its time, with
  // which it is sent. It never waits for the server. There is room for
  // buffer_samples speeds, and at least 32768: RESOURCE_EXHAUSTED if these do
  // not all fit, and are dropped. AddBlocking() keeps half of that room free.
  absl::Status AddSpeeds(std::span<const SpeedSample> speeds);

  // Declares that the samples added from now on are of this trip. It never
  // waits for the server. Without it, trips are found from the samples.
  // INVALID_ARGUMENT unless the id is 1 to kMaxTripIdBytes of text.
  absl::Status BeginTrip(std::string_view trip_id);

  // For a program that should not go on without its server. OK once the rig is
  // open. Otherwise why not, as soon as an attempt has failed and `patience`
  // has passed; the uploader still keeps trying.
  absl::Status WaitUntilConnected(std::chrono::milliseconds patience = {});

  // Ends a recording: waits until all that was added is durable and solved, and
  // returns the final estimate. DEADLINE_EXCEEDED loses nothing, and more
  // samples may follow.
  absl::StatusOr<Estimate> Flush(
      std::optional<std::chrono::milliseconds> timeout = std::nullopt);

  UploadStatus status() const;

 private:
  class State;
  explicit Uploader(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace rigcal::client

#endif  // RIGCAL_CLIENT_UPLOADER_H_
