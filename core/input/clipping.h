// Finds the level at which a sensor saturates, and the samples that reach it.
#ifndef RIGCAL_CORE_INPUT_CLIPPING_H_
#define RIGCAL_CORE_INPUT_CLIPPING_H_

#include <array>
#include <optional>

#include "rigcal/core/input/reading.h"
#include "rigcal/core/input/thresholds.h"

namespace rigcal {

// A signal that is not clipped never returns to exactly its extreme, or only
// creeps up to it. One that runs into the same extreme again and again is,
// unless it is quantized and meets the levels just below as often.
class ClippingDetector {
 public:
  ClippingDetector() = default;
  ClippingDetector(std::optional<double> gyro_range,
                   std::optional<double> accel_range);

  bool IsClipped(const Reading& reading);

  void Serialize(Archive& archive) {
    archive(rails_, stated_range_, previous_, started_);
    if (archive.version() >= 2) archive(quantum_);
  }

 private:
  // One end of one channel, seen as a maximum.
  struct Rail {
    float extreme = 0;
    // Values from here on need a closer look.
    float near = 0;
    int hits = 0;
    bool entered_steeply = false;
    // Samples on the few levels below the extreme.
    int misses = 0;
    bool confirmed() const { return hits >= kConfirmations + misses; }
    void Serialize(Archive& archive) {
      archive(extreme, near, hits, entered_steeply);
      if (archive.version() >= 2) archive(misses);
    }
  };
  bool Reaches(int channel, int end, float value, float previous);

  std::array<std::array<Rail, 2>, kChannels> rails_;
  Reading stated_range_ = {};
  Reading previous_ = {};
  // The smallest step seen, or zero before the first.
  Reading quantum_ = {};
  bool started_ = false;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_CLIPPING_H_
