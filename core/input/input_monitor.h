// One IMU's recent troubles with stamps and samples, and the findings that they
// give rise to.
#ifndef RIGCAL_CORE_INPUT_INPUT_MONITOR_H_
#define RIGCAL_CORE_INPUT_INPUT_MONITOR_H_

#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/input/sampling.h"
#include "rigcal/core/input/sensor_checks.h"
#include "rigcal/core/input/track.h"

namespace rigcal {

// Below this rate, motion aliases into the lowest bands.
inline constexpr double kLowestRateHz = 15;

// What the signal path knows of one IMU's last second.
struct ImuCondition {
  // Whether it has samples that no check has faulted.
  bool sound = false;
  bool turning = false;
  // Its stamps had a gap or a step.
  bool clock_event = false;
  // Its clock stepped, and no other's did.
  bool stepped_alone = false;
  // SampleClock::jump_s(), unless all IMUs jumped alike.
  double jump_s = 0;
  // Nothing but the order of arrival relates its clock to the others'.
  bool placed_blindly = false;
  // All IMUs have the very same stamps, whose errors then cancel.
  bool shares_stamps = false;
  // And they jitter alike, so it is one clock and not several counters.
  bool shares_clock = false;
  // GravityCheck::recent_force().
  double recent_force = 1;
  // InputMonitor::rate_step().
  double rate_step = 0;
};

class InputMonitor {
 public:
  // A count, and how long ago it last rose.
  struct Recent {
    bool Follow(uint64_t count);
    uint64_t total = 0;
    // Since it was last quiet for kRecentS.
    uint64_t lately = 0;
    int quiet_s = 1'000'000;
    void Serialize(Archive& archive) { archive(total, lately, quiet_s); }
  };

  // Takes in one second, which `track` has just appended. end_s is local time.
  ImuCondition Update(const Delivery& delivery, const Track& track,
                      const DropCounts& drops, double end_s,
                      const Unscale& nominal);
  void NoteClockStep(double size_s);
  // Keeps the counts and the verdicts alone.
  void BeginTrip(const TrackCounts& counts);
  // Whether the last second's samples are also another IMU's.
  bool Repeats(const InputMonitor& other) const;
  // Call it each second, with the IMU that it repeats or -1.
  void NoteCopyOf(int imu);
  int copy_of() const { return seconds_copied_ > 1 ? copy_of_ : -1; }

  // The share by which exact stamps have abruptly changed their pace, where
  // that is too little for another of the sensor's rates.
  double rate_step() const { return rate_step_; }

  SensorChecks& checks() { return checks_; }
  const SensorChecks& checks() const { return checks_; }
  // The figures that come from the samples alone.
  ImuHealth Health(const Track& track, const DropCounts& drops) const;
  void AddFindings(const ImuConfig& config, const Track& track,
                   std::vector<Finding>& findings) const;

  // See lasting.h.
  void Keep(LastingInput& lasting) const;
  void Resume(int64_t second, const LastingInput& lasting);

  void Serialize(Archive& archive);

 private:
  void FollowRate(const SampleClock& clock);
  void AddClockFindings(const ImuConfig& config, const Track& track,
                        std::vector<Finding>& findings) const;
  void AddSensorFindings(const ImuConfig& config, const Track& track,
                         std::vector<Finding>& findings) const;

  SensorChecks checks_;
  SamplingMonitor sampling_;
  // The readings with the highest rate of the last two seconds, newest first,
  // which are the same in a copy however it is stamped.
  std::array<Reading, 2> peaks_ = {};
  int copy_of_ = -1;
  int seconds_copied_ = 0;
  Recent samples_, gaps_, clipped_, dropped_, steps_;
  uint64_t step_count_ = 0;
  double last_step_s_ = 0;
  int64_t seconds_ = 0;
  bool jittery_ = false;
  double period_s_ = 0;
  double rate_step_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_INPUT_MONITOR_H_
