"""A client for rigcal-server, which keeps a fleet's IMUs calibrated to each other.

    client = rigcal.Client("127.0.0.1:50051")
    estimate = client.upload("truck-7", {
        "front": rigcal.Samples(front_stamps_ns, front_gyro, front_accel),
        "rear": rigcal.Samples(rear_stamps_ns, rear_gyro, rear_accel),
    })
    print(estimate.health.state, estimate.imu("rear").position_m)
"""

from ._client import Client
from ._types import (
    Drift,
    DriftThresholds,
    Error,
    Estimate,
    Event,
    Finding,
    Health,
    ImuConfig,
    ImuEstimate,
    ImuHealth,
    LowPassFilter,
    Rig,
    RigConfig,
    Samples,
    SampleTally,
    Speeds,
    SpeedSignal,
    Tolerances,
    Trip,
    VehiclePose,
)
from ._uploader import Uploader, UploadStatus
from ._watcher import Watcher

__all__ = [
    "Client",
    "Drift",
    "DriftThresholds",
    "Error",
    "Estimate",
    "Event",
    "Finding",
    "Health",
    "ImuConfig",
    "ImuEstimate",
    "ImuHealth",
    "LowPassFilter",
    "Rig",
    "RigConfig",
    "SampleTally",
    "Samples",
    "SpeedSignal",
    "Speeds",
    "Tolerances",
    "Trip",
    "UploadStatus",
    "Uploader",
    "VehiclePose",
    "Watcher",
]
