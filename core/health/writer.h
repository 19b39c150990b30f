// Writes findings, each once, and decides which of two IMUs a fault is in.
#ifndef RIGCAL_CORE_HEALTH_WRITER_H_
#define RIGCAL_CORE_HEALTH_WRITER_H_

#include <span>
#include <string>
#include <vector>

#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/input/input_monitor.h"

namespace rigcal {

struct FindingWriter {
  // The IMU that a disagreement is blamed on, and the one that it was measured
  // against. Unless it is `sure`, it may as well be that one.
  struct Blame {
    int imu = 0;
    int other = 0;
    bool sure = true;
  };

  int count() const { return std::ssize(inputs); }
  const std::string& id(int imu) const { return config.imus[imu].id; }
  const GravityCheck& gravity(int imu) const {
    return inputs[imu].checks().gravity();
  }
  void Add(FindingCode code, int imu, std::string message) const;
  void Add(FindingCode code, const Blame& blame, std::string message) const;

  // A third IMU decides, or else gravity: by the force's size, or by how well
  // each gyro holds it still.
  Blame BlameByForce(int imu, int other) const;
  Blame BlameByTurning(int imu, int other) const;
  // That the blamed IMU's sensor reads `factor` times as much as the other's.
  void WrongFactor(Sensor sensor, int imu, int other, double factor) const;

  const RigConfig& config;
  const Estimator& estimator;
  std::span<const InputMonitor> inputs;
  // The last second's, which hold on until they clearly end.
  std::span<const Finding> before;
  std::vector<Finding>& findings;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_WRITER_H_
