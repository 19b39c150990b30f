// Follows the base's place in its vehicle: cuts the drive into stretches, fits
// each, and keeps their consensus and the orientation that is watched.
#ifndef RIGCAL_CORE_VEHICLE_TRACKER_H_
#define RIGCAL_CORE_VEHICLE_TRACKER_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <span>

#include "rigcal/core/sample.h"
#include "rigcal/core/vehicle/consensus.h"
#include "rigcal/core/vehicle/fit.h"

namespace rigcal::vehicle {

// Over a quarter of an hour at 20 Hz, to which faster ones are thinned.
inline constexpr size_t kMostQueuedSpeeds = 20'000;

// The orientation that a turn is measured from.
struct Reference {
  Mat3 vehicle_from_imu = Mat3::Identity();
  Mat3 covariance = Mat3::Zero();
  // It is sharpened along with the estimate for so many more stretches.
  int64_t sharpening = 0;
};

// All of it is saved as knowledge.
struct Tracker {
  void AddSpeeds(std::span<const SpeedSample> speeds);
  // Takes what is new in the base's history, whose local time counts from
  // `origin_ns`. Unless it is `sound`, that is left out.
  void Follow(const ImuConfig& base, const History& history, int64_t origin_ns,
              bool sound);
  void BeginTrip(const ImuConfig& base);
  // From now on, turns are measured from the present estimate.
  void Watch();

  // Empty until forward is told from back.
  std::optional<Placement> placement() const;
  size_t memory_bytes() const;

  std::deque<SpeedSample> queued_speeds;
  DriveStretch stretch;
  // Of `stretch` so far, while little else is known.
  std::optional<Evidence> open;
  std::optional<Biases> biases;
  Consensus consensus;
  std::optional<Reference> reference;

  // Stretches that have shown something, in all.
  int64_t shown = 0;
  // In a row, that were not those of a vehicle on wheels.
  int64_t not_on_wheels = 0;
  // The last verdict, and whether this trip and the last have had any speed.
  SpeedUse speed = SpeedUse::kUntested;
  bool has_speed = false;
  bool had_speed = false;

 private:
  void TakeSpeeds(int64_t origin_ns);
  void Review(const ImuConfig& base);
  StretchFit Fit(const ImuConfig& base) const;
  void Close(const ImuConfig& base);
  void Close(const StretchFit& fit);
};

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_TRACKER_H_
