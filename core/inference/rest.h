// Tests what has changed while the power was off.
//
// For the first minutes of a trip, each IMU has held blocks for the change of
// its pose and of its unit. They gather what this trip says against all before,
// so what is unknown but the same in both does not hide a change. Each
// explanation frees some of them, and is weighed by its Bayes factor: on sound
// data, the chance that this ever exceeds K is at most 1 / K.
#ifndef RIGCAL_CORE_INFERENCE_REST_H_
#define RIGCAL_CORE_INFERENCE_REST_H_

#include <optional>
#include <string>
#include <vector>

#include "rigcal/core/inference/dispersion.h"
#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/solver/window.h"

namespace rigcal {

// The blocks for what may have changed in an IMU.
std::vector<Key> ChangesOf(const RigConfig& config, const std::string& imu_id);
// Those that a layout has.
std::vector<const Block*> ChangesIn(const Layout& layout);
// The block that one of them is the change of.
Key Changed(const Key& change);

struct RestReview {
  // The best explanation, once it has beaten the others.
  std::optional<Explanation> explanation;
  // A move that is likelier than none.
  std::optional<Explanation> suspicion;
  // Whether a new unit could be what looks like a move.
  bool unit_in_doubt = false;
  // As in a HeldReview.
  std::vector<Eigen::VectorXd> doubts;
};

class RestTest {
 public:
  // Counts a second of motion.
  void Count(double centre_s);
  // The layout must have changes.
  RestReview Review(const RigConfig& config, const Layout& layout,
                    const Solution& solution, const Dispersion& dispersion);

  // Whether the motion so far is all that a step at this onset rests on.
  bool Covers(double onset_s) const;
  int seconds() const { return seconds_; }
  // Whether a change may have been seen, but is not proven.
  bool suspicious() const { return suspicious_; }
  // Whether nothing is left to wait for.
  bool finished() const { return finished_; }

  void Serialize(Archive& archive) {
    archive(seconds_, first_s_, dispersion_, believed_chi2_, credit_,
            suspicious_, finished_);
    archive.Require(seconds_ >= 0 && dispersion_ >= 0);
  }

 private:
  int seconds_ = 0;
  double first_s_ = 0;
  // As it was before this trip, whose change would add to it.
  double dispersion_ = 0;
  // No two seconds can show a change by themselves, so each adds only so much.
  double believed_chi2_ = 0;
  double credit_ = 0;
  bool suspicious_ = false;
  bool finished_ = false;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_REST_H_
