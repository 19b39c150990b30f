// The one test for every surprise.
//
// An explanation says that some blocks stepped at an onset, that held ones have
// been wrong all along, or that an IMU has stopped following the others. Each
// comes with a χ² that measures how well it accounts for the residuals. It must
// beat chance, and then its rivals.
#ifndef RIGCAL_CORE_INFERENCE_EXPLANATION_H_
#define RIGCAL_CORE_INFERENCE_EXPLANATION_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/solver/blocks.h"

namespace rigcal {

// The false-alarm rate: on sound data, an explanation that is judged on
// successive spans of data beats chance once in this time, ten years.
inline constexpr double kFalseAlarmIntervalS = 3e8;
// The surprisal of a chance of 1 %: enough for what is asked only once, such as
// which of two explanations is the better.
inline constexpr double kSignificant = 4.6;

enum class Cause {
  // The IMU's pose stepped. Only this one can lead to an alarm.
  kMoved,
  // Another of its blocks stepped: a bias, its clock or its flex.
  kStepped,
  // The gain or the delay of one sensor stepped, or that of all of a kind.
  kSensorChanged,
  kHeldWrong,
  // It follows so little of the others' motion that nothing linear explains it.
  kStrayed,
};

struct Explanation {
  Cause cause = Cause::kStepped;
  // -1 if it concerns several.
  int imu = -1;
  std::vector<Key> keys = {};
  // The centre of the first segment that it concerns.
  double onset_s = 0;
  // The blocks' errors, one after another, and their covariance.
  Eigen::VectorXd size = {};
  Eigen::MatrixXd covariance = {};
  // For held blocks: how far the estimate of each free block would move.
  std::vector<std::pair<Key, double>> effects = {};
  // And where some of them will end up, if that is known better.
  std::vector<std::pair<Key, Eigen::VectorXd>> guesses = {};
  // See Merit().
  double merit = 0;
};

// The logarithm of the factor by which a χ² is rarer than the false-alarm rate
// allows, for evidence that was gathered over span_s. Positive beats chance.
double Merit(double chi2, double freedom, double span_s);

// The χ² whose merit is about zero.
double Threshold(double freedom, double span_s);

// The explanation to act on, if any. While another fits about as well, more
// evidence is awaited. If much more does not part them, a harmless one wins.
std::optional<Explanation> Judge(std::span<const Explanation> explanations);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_EXPLANATION_H_
