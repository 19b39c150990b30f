// Lays the IMUs' queues side by side and hands them on one second at a time.
#ifndef RIGCAL_CORE_INPUT_TIMELINE_H_
#define RIGCAL_CORE_INPUT_TIMELINE_H_

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/input/intake.h"
#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/input/trips.h"
#include "rigcal/core/sample.h"

namespace rigcal {

// How long a silent IMU is waited for: the allowed lag, with room for time
// offsets and held samples.
inline constexpr double kPatienceS = 1.5 * kAllowedLagS;

// One IMU's share of a second.
struct Delivery {
  std::vector<TimedReading> readings;
  // Local times at which the clock stepped.
  std::vector<double> steps_s;
  // The last of those steps, and whether the IMU's offset is sure to survive
  // it: other IMUs' clocks made it too, or the signal went on without a break.
  double step_size_s = 0;
  bool step_harmless = false;
  // Placed by the order of arrival alone, so seconds may be wrong.
  bool placed_blindly = false;
  // The local time of the next reading, if it has come. Set by Take().
  std::optional<double> next_s = {};
  void Serialize(Archive& archive) {
    archive(readings, steps_s, step_size_s, step_harmless, placed_blindly);
  }
};

// Rig time counts seconds from the first sample and never jumps. It is an IMU's
// local time plus that IMU's offset, which the estimator supplies.
//
// A second is handed on only when every IMU has data beyond it or has fallen
// silent, and holds nothing from beyond it. That is what makes all later stages
// independent of batching and interleaving.
//
// Where the power of all IMUs may have been off together, a trip ends. The next
// begins with a second of its own, and its clocks are placed anew, with offsets
// of zero.
class Timeline {
 public:
  Timeline() = default;
  // nominal_offsets_s[n] + IMU n's stamp is about the base's stamp.
  explicit Timeline(std::span<const double> nominal_offsets_s);

  void Add(int imu, std::span<const ImuSample> samples);
  // See Calibrator::Flush(), BeginLog() and BeginTrip().
  void EndLog();
  void BeginLog();
  void Declare(std::string_view trip_id);
  // Lets earlier logs and trips come again.
  void ForgetSeen();

  // Completes the next second if it can. With `flush` it waits for nobody.
  bool Advance(std::span<const double> offsets_s, bool flush);
  // What the second just completed holds of this IMU. Call it for each.
  Delivery Take(int imu);

  // For an IMU whose motion matches no other's: if its samples arrive further
  // ahead or behind than lag explains, its stamps mislead, and it is moved to
  // where the order of arrival puts it.
  void PlaceByArrival(int imu, std::span<const double> offsets_s);

  // The end of the last completed second.
  double now_s() const { return static_cast<double>(second_); }
  const Trips& trips() const { return trips_; }
  // Whether the second just completed is the first of a trip.
  bool trip_begins() const {
    return trips_.number > 0 && trips_.first_second + 1 == second_;
  }
  // Whether the IMU has had a sample in this trip, and so has a local time.
  bool placed(int imu) const { return lanes_[imu].placed; }
  // The local time of its last sample in this trip, once that has been taken.
  std::optional<double> end_s(int imu) const;
  // The IMU's stamp at local time zero, as its clock runs now.
  int64_t origin_ns(int imu) const { return lanes_[imu].origin_ns; }
  // Whether its first stamps were nowhere near the other IMUs'.
  bool foreign_epoch(int imu) const { return lanes_[imu].foreign_epoch; }
  const DropCounts& drops(int imu) const { return lanes_[imu].intake.drops(); }

  // Counts samples that were handed on, but cannot be used.
  void NoteFaulty(int imu, uint64_t count) {
    lanes_[imu].intake.tally().faulty += count;
  }
  SampleTally tally() const;
  size_t memory_bytes() const;

  // See lasting.h.
  void Keep(int imu, LastingInput& lasting) const;
  void Resume(int64_t second, const Trips& trips,
              std::span<const LastingInput> inputs);

  void Serialize(Archive& archive) {
    archive.PerImu(lanes_);
    archive(second_, trips_);
  }
  // In a lean archive, follows Serialize() with what `inputs` do not say of the
  // samples that wait.
  void SerializeQueues(Archive& archive, std::span<const LastingInput> inputs);

 private:
  struct Lane {
    Intake intake;
    Delivery delivery;
    int64_t nominal_offset_ns = 0;
    bool placed = false;
    bool foreign_epoch = false;
    int64_t origin_ns = 0;
    // The local time of the last sample taken from the queue.
    double last_s = 0;
    // The last change of origin_ns, and the rig time at which it was made.
    int64_t shift_ns = 0;
    double shift_time_s = 0;
    // Whether the last second was completed without waiting for this IMU.
    bool passed_over = false;
    bool sent_late = false;
    int seconds_late = 0;
    // Every IMU's Intake::delivered_s() when this one last sent a sample.
    std::vector<double> delivered_when_heard_s;
    void Serialize(Archive& archive);
  };

  void Stage(Lane& lane, double offset_s);
  bool MayPassOver(int imu, std::span<const double> offsets_s) const;
  double LeaderS(int except, std::span<const double> offsets_s) const;
  int NextToPlace(std::span<const double> offsets_s) const;
  std::optional<bool> TripEndsWith(int imu, std::span<const double> offsets_s,
                                   bool flush) const;
  bool TripIsOver() const;
  void BeginTrip();
  void PlaceFirstOfAll(int imu);
  void PlaceNewcomer(int imu, std::span<const double> offsets_s);
  void PlaceAfterJump(int imu, std::span<const double> offsets_s);
  void CloseSecond(std::span<const double> offsets_s);

  std::vector<Lane> lanes_;
  int64_t second_ = 0;
  Trips trips_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_TIMELINE_H_
