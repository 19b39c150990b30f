#include "rigcal/core/estimate.h"

namespace rigcal {

std::string_view Name(CalibrationState state) {
  switch (state) {
    case CalibrationState::kInitializing:
      return "INITIALIZING";
    case CalibrationState::kConverging:
      return "CONVERGING";
    case CalibrationState::kCalibrated:
      return "CALIBRATED";
    case CalibrationState::kDrifted:
      return "DRIFTED";
  }
  return "UNKNOWN";
}

std::string_view Name(FindingCode code) {
  switch (code) {
    case FindingCode::kMountMoved:
      return "MOUNT_MOVED";
    case FindingCode::kNeedsMotion:
      return "NEEDS_MOTION";
    case FindingCode::kPositionUnobserved:
      return "POSITION_UNOBSERVED";
    case FindingCode::kOrientationUnobserved:
      return "ORIENTATION_UNOBSERVED";
    case FindingCode::kStampJitter:
      return "STAMP_JITTER";
    case FindingCode::kStampBursts:
      return "STAMP_BURSTS";
    case FindingCode::kClockStepped:
      return "CLOCK_STEPPED";
    case FindingCode::kClockEpochDiffers:
      return "CLOCK_EPOCH_DIFFERS";
    case FindingCode::kImuSilent:
      return "IMU_SILENT";
    case FindingCode::kRateMismatch:
      return "RATE_MISMATCH";
    case FindingCode::kRateTooLow:
      return "RATE_TOO_LOW";
    case FindingCode::kSamplesDropped:
      return "SAMPLES_DROPPED";
    case FindingCode::kAccelerometerUnits:
      return "ACCELEROMETER_UNITS";
    case FindingCode::kGyroUnits:
      return "GYRO_UNITS";
    case FindingCode::kGravityRemoved:
      return "GRAVITY_REMOVED";
    case FindingCode::kLeftHandedAxes:
      return "LEFT_HANDED_AXES";
    case FindingCode::kStuckAxis:
      return "STUCK_AXIS";
    case FindingCode::kClipping:
      return "CLIPPING";
    case FindingCode::kHighNoise:
      return "HIGH_NOISE";
    case FindingCode::kNotRigid:
      return "NOT_RIGID";
    case FindingCode::kUnrelatedMotion:
      return "UNRELATED_MOTION";
    case FindingCode::kScaleUnknown:
      return "SCALE_UNKNOWN";
    case FindingCode::kDuplicateImu:
      return "DUPLICATE_IMU";
    case FindingCode::kRigSilent:
      return "RIG_SILENT";
    case FindingCode::kScaleContradicted:
      return "SCALE_CONTRADICTED";
    case FindingCode::kAxesDiffer:
      return "AXES_DIFFER";
    case FindingCode::kColumnsSwapped:
      return "COLUMNS_SWAPPED";
    case FindingCode::kOpposesNominal:
      return "OPPOSES_NOMINAL";
    case FindingCode::kReadingsRepeated:
      return "READINGS_REPEATED";
    case FindingCode::kZeroReadings:
      return "ZERO_READINGS";
    case FindingCode::kSamplesLost:
      return "SAMPLES_LOST";
    case FindingCode::kAccelerometerLate:
      return "ACCELEROMETER_LATE";
    case FindingCode::kNotDriving:
      return "NOT_DRIVING";
    case FindingCode::kSpeedAbsent:
      return "SPEED_ABSENT";
    case FindingCode::kSpeedStuck:
      return "SPEED_STUCK";
    case FindingCode::kSpeedUnits:
      return "SPEED_UNITS";
    case FindingCode::kSpeedDisagrees:
      return "SPEED_DISAGREES";
  }
  return "UNKNOWN";
}

std::string_view Name(EventType type) {
  switch (type) {
    case EventType::kStateChanged:
      return "STATE_CHANGED";
    case EventType::kMountMoved:
      return "MOUNT_MOVED";
    case EventType::kAccepted:
      return "ACCEPTED";
    case EventType::kReset:
      return "RESET";
    case EventType::kFindingRaised:
      return "FINDING_RAISED";
    case EventType::kFindingCleared:
      return "FINDING_CLEARED";
    case EventType::kTripStarted:
      return "TRIP_STARTED";
    case EventType::kSamplesIgnored:
      return "SAMPLES_IGNORED";
    case EventType::kImuAdded:
      return "IMU_ADDED";
    case EventType::kImuRemoved:
      return "IMU_REMOVED";
    case EventType::kImuReplaced:
      return "IMU_REPLACED";
    case EventType::kBaseChanged:
      return "BASE_CHANGED";
  }
  return "UNKNOWN";
}

}  // namespace rigcal
