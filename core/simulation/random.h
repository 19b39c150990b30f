// Seeded random numbers that are the same with every standard library.
#ifndef RIGCAL_CORE_SIMULATION_RANDOM_H_
#define RIGCAL_CORE_SIMULATION_RANDOM_H_

#include <cstdint>

#include "rigcal/core/math/rotation.h"

namespace rigcal::simulation {

// A seed for the stream numbered `label`, unrelated to its siblings'.
uint64_t Subseed(uint64_t seed, uint64_t label);

// SplitMix64, with normal deviates by the ziggurat method.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  uint64_t Bits();
  double Uniform(double low, double high);
  bool Chance(double probability) { return Uniform(0, 1) < probability; }
  // From 0 to count - 1.
  int Index(int count) { return static_cast<int>(Uniform(0, count)); }
  double Normal();
  Vec3 Normal3();
  Vec3 Direction() { return Normal3().normalized(); }
  // Uniform over all rotations.
  Mat3 Rotation();

 private:
  uint64_t state_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_RANDOM_H_
