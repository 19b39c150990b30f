// The evidence that some of an IMU's blocks stepped, for every onset.
//
// A marginalized prior grows ever more certain, and would fight a real change.
// So each second's scores are kept, in bins that double in length as they age.
// The sum since a bin's start tests that onset, from a knock a few seconds ago
// to creep over hours: a generalized likelihood-ratio test.
#ifndef RIGCAL_CORE_INFERENCE_STEPS_H_
#define RIGCAL_CORE_INFERENCE_STEPS_H_

#include <array>
#include <deque>
#include <vector>

#include "rigcal/core/inference/dispersion.h"
#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/inference/segment.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {

// What can step in all IMUs at once.
inline constexpr std::array kSensorSteps = {
    Unknown::kAccelGain, Unknown::kGyroGain, Unknown::kAccelOffset};

// One second's scores for one IMU, or those of kSensorSteps for all together.
// Empty if it took no part.
class StepScores {
 public:
  // The blocks that are scored, in this order.
  static std::vector<Key> KeysOf(const std::string& imu_id);

  StepScores() = default;
  explicit StepScores(Score score) : score_(std::move(score)) {}

  bool empty() const { return score_.pull.size() == 0; }
  // Of `count` blocks, from the given one on.
  Score Of(Unknown first, int count = 1) const;

 private:
  Score score_;
};

class StepEvidence {
 public:
  // Takes in the segment centred on centre_s, in place of what was last given
  // for it. The scores of all IMUs together come last.
  void Add(double centre_s, std::span<const StepScores> scores,
           const Dispersion& dispersion);
  // Discards what the segments from since_s on said, once it is explained.
  void Erase(double since_s);

  // Each IMU's best onset for each kind of step.
  std::vector<Explanation> Explain(const RigConfig& config,
                                   const Dispersion& dispersion) const;

  void Serialize(Archive& archive) { archive(bins_, seconds_); }

 private:
  struct Bin {
    double first_s = 0;
    int seconds = 1;
    // A column for each IMU, and one for all.
    Eigen::MatrixXf sums;
    void Serialize(Archive& archive);
  };

  // Newest first.
  std::deque<Bin> bins_;
  int64_t seconds_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_STEPS_H_
