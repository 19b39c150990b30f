// Units that a header does not state, told from the numbers below it.
#ifndef RIGCAL_CLIENT_FORMATS_CSV_UNIT_INFERENCE_H_
#define RIGCAL_CLIENT_FORMATS_CSV_UNIT_INFERENCE_H_

#include <array>
#include <optional>
#include <vector>

#include "rigcal/client/formats/csv/units.h"

namespace rigcal::formats {

using Triple = std::array<double, 3>;

// The usual step between one IMU's stamps, in their own unit, whatever their
// bursts, a gap or a wild stamp. There must be two.
double UsualStep(const std::vector<double>& stamps);

// IMUs reach 8 kHz, which is less than a thousand times this.
inline constexpr double kSlowestImuHz = 9;

// The unit in which `stamp` is a recent date, or else the only one in which
// `step` gives a rate from `slowest_hz` to a thousand times that. Nothing if
// there is none, or the stamps may be a count.
std::optional<Unit> InferTimeUnit(double stamp, double step,
                                  double slowest_hz = kSlowestImuHz);

// Tells rad/s from deg/s by how far the IMU turned according to something else.
// The two differ by a factor of 57, so rough evidence is decisive.
class GyroUnitJudge {
 public:
  struct Verdict {
    Unit unit;
    // Completes "the gyro is read in deg/s because ...".
    const char* reason;
  };

  // `euler` is the sensor's own roll, pitch and yaw, if the file has them.
  void Add(double time_s, const Triple& gyro, const Triple& accel,
           const std::optional<Triple>& euler);
  // Nothing while the evidence is weak.
  std::optional<Verdict> verdict() const;

 private:
  // Sums over a quarter of a second.
  struct Block {
    double duration_s = 0;
    Triple turn = {};
    Triple velocity = {};
    Triple euler_turn = {};
  };
  void CompareWithEuler();
  void CompareWithGravity();

  double last_time_s_ = 0;
  std::optional<Triple> last_euler_;
  Block block_;
  Block last_block_;

  int too_fast_for_radians_ = 0;
  bool euler_in_degrees_ = false;
  int euler_blocks_ = 0;
  int euler_votes_degrees_ = 0;
  int euler_votes_radians_ = 0;
  // Products of gravity's turning as seen, and as the gyro predicts in rad/s.
  int gravity_blocks_ = 0;
  double seen_seen_ = 0;
  double seen_predicted_ = 0;
  double predicted_predicted_ = 0;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_UNIT_INFERENCE_H_
