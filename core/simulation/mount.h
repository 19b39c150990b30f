// How the vehicle's motion reaches one IMU.
#ifndef RIGCAL_CORE_SIMULATION_MOUNT_H_
#define RIGCAL_CORE_SIMULATION_MOUNT_H_

#include <vector>

#include "rigcal/core/simulation/curves.h"
#include "rigcal/core/simulation/imu_faults.h"
#include "rigcal/core/simulation/kinematics.h"

namespace rigcal::simulation {

// The quick rocking of the whole vehicle that comes with a flex fault.
class Rocking {
 public:
  explicit Rocking(const ImuFault& flex);
  void AddTo(Kinematics& vehicle, double time_s);
  // The acceleration of the flexing IMU against the vehicle.
  Vec3 SwayAt(const Kinematics& vehicle, double time_s);

 private:
  Jet Strength(const Kinematics& vehicle, double time_s) const;

  ImuFault flex_;
  RandomTone roll_;
  RandomTone pitch_;
};

class Mount {
 public:
  struct Placement {
    Vec3 position_m;
    Mat3 vehicle_from_imu;
  };

  Mount(const Scenario& scenario, int imu);

  // After knocks and creep, and at the middle of any swing or vibration.
  Placement PlacementAt(double time_s) const;
  // The rate, specific force and up direction in the IMU's axes.
  Kinematics Sense(Kinematics vehicle, double time_s);

 private:
  struct Move {
    ImuFault fault;
    Vec3 shift_m;
    Vec3 turn_rad;
  };
  struct Hinge {
    ImuFault fault;
    Vec3 axis;
    RandomCurve angle;
  };
  // Accelerometer axes, then gyro axes: six tones or six curves.
  struct Vibration {
    ImuFault fault;
    std::vector<RandomTone> tones;
    std::vector<RandomCurve> curves;
  };

  void AddVibration(const ImuFault& fault);
  void Vibrate(Kinematics& imu, double time_s);

  Placement built_;
  std::vector<Move> moves_;
  std::vector<Hinge> hinges_;
  std::vector<Rocking> flexes_;
  std::vector<Vibration> vibrations_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_MOUNT_H_
