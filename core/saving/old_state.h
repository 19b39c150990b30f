// Reads states of versions 1 and 2: positional dumps of stages that no longer
// exist. Those formats are frozen, so nothing here may follow today's stages.
#ifndef RIGCAL_CORE_SAVING_OLD_STATE_H_
#define RIGCAL_CORE_SAVING_OLD_STATE_H_

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/input/lasting.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/core/rig_config.h"

namespace rigcal {

// One IMU's unknowns, in the rig's frame and time.
struct OldValues {
  Vec3 position_m = Vec3::Zero();
  Mat3 rig_from_imu = Mat3::Identity();
  Mat3 gyro_from_imu = Mat3::Identity();
  // The inverses of the scale matrices.
  Mat3 accel_unscale = Mat3::Identity();
  Mat3 gyro_unscale = Mat3::Identity();
  Vec3 accel_bias = Vec3::Zero();
  Vec3 gyro_bias = Vec3::Zero();
  double offset_s = 0;
  double skew = 0;
  // Version 1 has none.
  double accel_offset_s = 0;
};

// Relative to the base.
struct OldPose {
  Vec3 position_m = Vec3::Zero();
  Mat3 rotation = Mat3::Identity();
  Mat3 position_covariance = Mat3::Zero();
  Mat3 rotation_covariance = Mat3::Zero();
};

struct OldMember {
  int standing = 0;
  double since_s = 0;
  int verdict = 0;
  int reference = 0;
  double rate_ratio = 1;
  int failures = 0;
  double clock_event_s = 0;
  bool pose_in_doubt = false;
  bool offset_in_doubt = false;
  bool not_rigid = false;
  double stepped_s = 0;
  double small_jump_s = 0;
};

struct OldImu {
  LastingInput input;
  OldValues values;
  OldMember member;
  // Six bands of six channels.
  std::vector<double> noise_levels;
  // Whether its upper bands were left out.
  bool flexes = false;
  // Of position and orientation.
  Eigen::Vector2d chi2 = Eigen::Vector2d::Zero();
  Eigen::Vector2d freedom = Eigen::Vector2d::Zero();
  double lively_s = 0;

  // The pose that it was watched against, which the base has none of.
  std::optional<OldPose> reference;
  // Absent while in doubt.
  std::optional<OldPose> pose;
  bool watchable = false;
  // Whether the estimator has let go of its pose or of the base's since it was
  // accepted, and whether an alarm stands.
  bool changed = false;
  bool moved = false;
  Drift drift;
};

struct OldState {
  uint32_t version = 0;
  RigConfig config;
  int64_t second = 0;
  std::vector<OldImu> imus;

  bool started = false;
  int anchor = 0;
  // The rig time at which the values hold.
  double time_s = 0;
  // The cost of a change of all IMUs' values, with `stride` columns for each
  // and then padding. The information is square, row by row.
  bool with_scale = false;
  int stride = 0;
  std::vector<double> information;
  std::vector<double> pull;
  bool accel_offsets_freed = false;
  bool gyro_scale_freed = false;

  bool calibrated = false;
  bool provisional = false;
  std::optional<Estimate> accepted;
  Estimate estimate;
};

// Empty unless the contents have that version's layout, with a valid config,
// sizes that agree and finite numbers.
std::optional<OldState> ReadOldState(uint32_t version,
                                     std::string_view contents);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_OLD_STATE_H_
