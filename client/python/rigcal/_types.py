"""Plain values, with the names of rigcal.v1's fields, which the .proto files define.

SI units and right-handed axes. Quaternions are x, y, z, w, as SciPy has them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
Axes = tuple[bool, bool, bool]


class Error(Exception):
    """A call failed. `code` is a gRPC status by name, such as "NOT_FOUND"."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


@dataclass(frozen=True, eq=False)
class Samples:
    """N raw readings of one IMU, in its own axes and on its own clock."""

    stamps_ns: ArrayLike  # N integers
    gyro_rad_s: ArrayLike  # N x 3
    accel_m_s2: ArrayLike  # N x 3; at rest it reads +g upward


@dataclass(frozen=True, eq=False)
class Speeds:
    """N readings of a vehicle's speed over the ground, at any rate."""

    stamps_ns: ArrayLike  # N integers, within about a second of the base's clock
    speed_m_s: ArrayLike  # N; negative when reversing, or without a sign


@dataclass(frozen=True, eq=False)
class ImuConfig:
    """What is known about one IMU. Only its name is needed."""

    id: str
    # Starting values and floors, in Kalibr's units.
    accelerometer_noise_density: float | None = None
    accelerometer_random_walk: float | None = None
    gyroscope_noise_density: float | None = None
    gyroscope_random_walk: float | None = None
    update_rate_hz: float | None = None
    # 3 x 3, true to measured: held while the data agree, and else estimated.
    accelerometer_scale: ArrayLike | None = None
    gyroscope_scale: ArrayLike | None = None
    accelerometer_range_m_s2: float | None = None
    gyroscope_range_rad_s: float | None = None
    # Nominal values: a starting point and a weak prior.
    position_m: ArrayLike | None = None
    orientation: ArrayLike | None = None
    time_offset_s: float | None = None


@dataclass(frozen=True)
class Tolerances:
    """When a rig counts as CALIBRATED. None takes the server's default."""

    position_m: float | None = None
    position_per_m: float | None = None
    orientation_rad: float | None = None
    gyro_misalignment_rad: float | None = None
    time_offset_s: float | None = None


@dataclass(frozen=True)
class DriftThresholds:
    """When a change raises MOUNT_MOVED. None takes the server's default."""

    position_m: float | None = None
    position_per_m: float | None = None
    orientation_rad: float | None = None


@dataclass(frozen=True, eq=False)
class RigConfig:
    """The first IMU is the base."""

    imus: Sequence[ImuConfig | str]
    estimate_gyro_misalignment: bool = True
    tolerances: Tolerances = Tolerances()
    drift_thresholds: DriftThresholds = DriftThresholds()
    # With "car", for anything that rolls on an unsteered axle, the IMUs are also
    # placed in it, and one is enough. None keeps the vehicle of a rig that exists.
    vehicle: str | None = None

    @property
    def imu_ids(self) -> list[str]:
        return [imu if isinstance(imu, str) else imu.id for imu in self.imus]


@dataclass(frozen=True)
class Finding:
    """Something that is true now, and what to do about it."""

    code: str
    imu_id: str
    message: str


@dataclass(frozen=True)
class Health:
    state: str  # INITIALIZING, CONVERGING, CALIBRATED or DRIFTED
    findings: tuple[Finding, ...]
    monitored: bool


@dataclass(frozen=True)
class Drift:
    """An IMU's distance from the accepted calibration."""

    position_m: float
    orientation_rad: float
    position_threshold_m: float
    orientation_threshold_rad: float
    suspected: bool = False  # Over a threshold, but not yet proven.


@dataclass(frozen=True)
class LowPassFilter:
    """What would make the rig's fastest sensor respond as this one does."""

    order: int = 0  # 1 or 2; 0 while no difference has been shown
    cutoff_hz: float = 0.0


@dataclass(frozen=True, eq=False)
class ImuHealth:
    in_use: bool
    rate_hz: float
    jitter_s: float
    samples: int
    gaps: int
    clock_steps: int
    clipped_samples: int
    dropped_non_finite: int
    dropped_duplicate: int
    dropped_late: int
    accelerometer_noise_density: float
    gyroscope_noise_density: float
    excitation_rad_s: FloatArray
    lost_samples: int = 0
    repeated_readings: int = 0
    zero_readings: int = 0


@dataclass(frozen=True, eq=False)
class VehiclePose:
    """x_vehicle = orientation * x_imu + position_m, with errors in ROS's base_link."""

    position_m: FloatArray
    orientation: FloatArray
    position_stddev_m: FloatArray
    orientation_stddev_rad: FloatArray
    pose_covariance: FloatArray  # 6 x 6, of position and orientation
    # The vehicle's axes whose values are not measurements.
    position_unobserved: Axes
    orientation_unobserved: Axes


@dataclass(frozen=True)
class SpeedSignal:
    """reading = scale * (the speed delay_s before its stamp)."""

    scale: float
    scale_stddev: float
    delay_s: float
    delay_stddev_s: float


@dataclass(frozen=True, eq=False)
class ImuEstimate:
    """x_base = orientation * x_imu + position_m; base time = stamp + time_offset_s."""

    imu_id: str
    position_m: FloatArray
    orientation: FloatArray
    gyro_misalignment: FloatArray
    time_offset_s: float
    clock_skew: float
    position_stddev_m: FloatArray
    orientation_stddev_rad: FloatArray
    gyro_misalignment_stddev_rad: FloatArray
    time_offset_stddev_s: float
    clock_skew_stddev: float
    pose_covariance: FloatArray  # 6 x 6, of position and orientation
    # Base-frame axes whose values are the prior's, not measurements.
    position_unobserved: Axes
    orientation_unobserved: Axes
    accelerometer_bias_m_s2: FloatArray
    gyro_bias_rad_s: FloatArray
    accelerometer_scale: FloatArray
    gyroscope_scale: FloatArray
    drift: Drift
    health: ImuHealth
    accelerometer_filter: LowPassFilter = LowPassFilter()
    gyroscope_filter: LowPassFilter = LowPassFilter()
    # How much later than the gyro the accelerometer shows slow motion.
    accelerometer_delay_s: float = 0.0
    in_vehicle: VehiclePose | None = None  # If the rig has a vehicle.


@dataclass(frozen=True)
class Trip:
    """The time from one power-up of a rig to the next."""

    number: int = 0  # From 1; 0 before the first sample.
    id: str = ""  # Empty unless a client declared the trip.
    start_time_ns: int = 0  # On the base's clock.
    duration_s: float = 0.0  # So far.


@dataclass(frozen=True, eq=False)
class Estimate:
    rig_id: str
    sequence: int
    data_time_ns: int
    imus: tuple[ImuEstimate, ...]  # The base first.
    health: Health
    angular_acceleration_rad_s2: FloatArray
    angular_acceleration_time_ns: int
    angular_acceleration_span_s: float
    # The share of each lever arm that an assumed scale leaves uncertain.
    assumed_scale_stddev: float = 0.0
    trip: Trip = Trip()
    speed: SpeedSignal | None = None  # Once a speed signal has entered the estimate.

    def imu(self, imu_id: str) -> ImuEstimate:
        return {imu.imu_id: imu for imu in self.imus}[imu_id]


@dataclass(frozen=True)
class SampleTally:
    """What became of an upload's samples. `received` is the sum of the others."""

    received: int = 0
    used: int = 0
    repeated: int = 0  # The rig has seen them before.
    older: int = 0  # From before the newest log that it has seen.
    late: int = 0  # Stamped out of line, or sent long after the other IMUs' samples.
    non_finite: int = 0
    faulty: int = 0  # Clipped, or of a sensor that a finding rules out.
    waiting: int = 0  # Kept until later samples show where they belong.


@dataclass(frozen=True)
class Event:
    """Something that happened to a rig, which an operator must not miss."""

    event_id: int
    rig_id: str
    type: str
    record_time: datetime
    estimate_sequence: int
    data_time_ns: int
    state: str
    code: str
    imu_id: str
    message: str


@dataclass(frozen=True, eq=False)
class Rig:
    rig_id: str
    estimate: Estimate
    accepted: Estimate | None
    last_upload_time: datetime
    silent: bool
    damage: str
    # Whether uploads are kept from changing its tolerances and drift thresholds.
    thresholds_pinned: bool = False
