// The thresholds that more than one rule of the signal path rests on.
#ifndef RIGCAL_CORE_INPUT_THRESHOLDS_H_
#define RIGCAL_CORE_INPUT_THRESHOLDS_H_

namespace rigcal {

// In standard deviations. Noise goes so far once in 150,000 tries.
inline constexpr double kBeyondChance = 4.5;
// One odd sample or second may be a glitch, and so may two.
inline constexpr int kConfirmations = 3;
// Fewer show neither a rate nor a level.
inline constexpr int kFewestSamples = 10;
// What a running level remembers: a few seconds, or so many of its updates if
// each of them says little.
inline constexpr int kMemoryS = 8;
inline constexpr int kLongMemory = 64;

// How far one IMU's samples may arrive behind another's.
inline constexpr double kAllowedLagS = 5;
// A forward jump up to this long is taken for a gap, and the search for a time
// offset reaches as far. The order of arrival tells longer gaps from steps.
inline constexpr double kLongestBlindJumpS = 2 * kAllowedLagS;
// How far a batch may arrive out of turn and still be only a late batch.
inline constexpr double kLateBatchS = 1.2;
// The signal is followed across a pause up to this long. A longer one may be
// one wild stamp, so it waits for confirmation.
inline constexpr double kMomentS = 0.107;
// Steps of clocks that differ by less are the same, or none.
inline constexpr double kSmallestStepS = 1e-4;
// Times that are less than this many periods apart are one instant.
inline constexpr double kSameInstantPeriods = 0.21;
// Beyond any crystal, so stamps that are counted from a nominal rate.
inline constexpr double kWrongSkew = 0.003;
// Beyond any IMU. It bounds the queues when stamps stand still.
inline constexpr double kHighestRateHz = 40'000;

// A rate that varies by this much is motion, not noise or vibration.
inline constexpr double kClearRateRadS = 0.05;

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_THRESHOLDS_H_
