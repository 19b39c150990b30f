"""The messages of rigcal.v1, and their conversions to and from our types."""

import dataclasses
import functools
import importlib
from datetime import timezone
from typing import Any

import numpy as np

from . import _descriptors
from ._types import (
    Axes,
    Drift,
    Estimate,
    Event,
    Finding,
    FloatArray,
    Health,
    ImuConfig,
    ImuEstimate,
    ImuHealth,
    LowPassFilter,
    Rig,
    RigConfig,
    SampleTally,
    SpeedSignal,
    Trip,
    VehiclePose,
)

Message = Any


def _protobuf(module: str) -> Any:
    """Protobuf has no types of its own, and its messages are made at run time."""
    return importlib.import_module(f"google.protobuf.{module}")


@functools.cache
def _pool() -> Any:
    files = _protobuf("descriptor_pb2").FileDescriptorSet.FromString(
        _descriptors.load()
    )
    # Not the default pool, where the user may have put their own rigcal.v1.
    pool = _protobuf("descriptor_pool").DescriptorPool()
    for file in files.file:
        pool.AddSerializedFile(file.SerializeToString())
    return pool


@functools.cache
def message_class(name: str) -> Any:
    descriptor = _pool().FindMessageTypeByName(f"rigcal.v1.{name}")
    factory = _protobuf("message_factory")
    if hasattr(factory, "GetMessageClass"):
        return factory.GetMessageClass(descriptor)
    return factory.MessageFactory(_pool()).GetPrototype(descriptor)


def message(name: str, **fields: Any) -> Message:
    return message_class(name)(**fields)


def _numbers(value: Any, shape: tuple[int, ...], name: str) -> list[float]:
    array = np.asarray(value, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, expected {shape}")
    return [float(number) for number in array.ravel()]


def imu_fields(imu: ImuConfig | str) -> dict[str, Any]:
    if isinstance(imu, str):
        return {"id": imu}
    fields = {key: value for key, value in vars(imu).items() if value is not None}
    for key in fields.keys() & {"accelerometer_scale", "gyroscope_scale"}:
        fields[key] = _numbers(fields[key], (3, 3), f"{imu.id}'s {key}")
    for key, axes in (("position_m", "xyz"), ("orientation", "xyzw")):
        if key in fields:
            numbers = _numbers(fields[key], (len(axes),), f"{imu.id}'s {key}")
            fields[key] = dict(zip(axes, numbers))
    return fields


def config_message(config: RigConfig) -> Message:
    if config.vehicle not in (None, "car"):
        raise ValueError(f"vehicle is {config.vehicle!r}, expected 'car' or None")
    return message(
        "RigConfig",
        imus=[imu_fields(imu) for imu in config.imus],
        estimate_gyro_misalignment=config.estimate_gyro_misalignment,
        tolerances=dataclasses.asdict(config.tolerances),
        drift_thresholds=dataclasses.asdict(config.drift_thresholds),
        vehicle=config.vehicle and config.vehicle.upper(),
    )


def _vector(v: Message) -> FloatArray:
    return np.array([v.x, v.y, v.z])


def _quaternion(q: Message) -> FloatArray:
    return np.array([q.x, q.y, q.z, q.w])


def _square(numbers: Any, size: int) -> FloatArray:
    return np.array(numbers, dtype=np.float64).reshape(size, size)


def _axes(axes: Message) -> Axes:
    return (axes.x, axes.y, axes.z)


def _enum_name(m: Message, field: str) -> str:
    values = m.DESCRIPTOR.fields_by_name[field].enum_type.values_by_number
    number = getattr(m, field)
    return str(values[number].name if number in values else number)


def _fields(kind: Any, m: Message, **converted: Any) -> dict[str, Any]:
    """The dataclass's fields: those given, and the others as the message has them."""
    return {f.name: getattr(m, f.name) for f in dataclasses.fields(kind)} | converted


def _filter(m: Message) -> LowPassFilter:
    return LowPassFilter(**_fields(LowPassFilter, m))


def _pose_fields(m: Message) -> dict[str, Any]:
    return {
        "position_m": _vector(m.position_m),
        "orientation": _quaternion(m.orientation),
        "position_stddev_m": _vector(m.position_stddev_m),
        "orientation_stddev_rad": _vector(m.orientation_stddev_rad),
        "pose_covariance": _square(m.pose_covariance, 6),
        "position_unobserved": _axes(m.position_unobserved),
        "orientation_unobserved": _axes(m.orientation_unobserved),
    }


def _vehicle_pose(imu: Message) -> VehiclePose | None:
    if not imu.HasField("in_vehicle"):
        return None
    return VehiclePose(**_pose_fields(imu.in_vehicle))


def _imu_estimate(m: Message) -> ImuEstimate:
    excitation = _vector(m.health.excitation_rad_s)
    fields = _fields(
        ImuEstimate,
        m,
        **_pose_fields(m),
        gyro_misalignment=_quaternion(m.gyro_misalignment),
        gyro_misalignment_stddev_rad=_vector(m.gyro_misalignment_stddev_rad),
        accelerometer_bias_m_s2=_vector(m.accelerometer_bias_m_s2),
        gyro_bias_rad_s=_vector(m.gyro_bias_rad_s),
        accelerometer_scale=_square(m.accelerometer_scale, 3),
        gyroscope_scale=_square(m.gyroscope_scale, 3),
        drift=Drift(**_fields(Drift, m.drift)),
        health=ImuHealth(**_fields(ImuHealth, m.health, excitation_rad_s=excitation)),
        accelerometer_filter=_filter(m.accelerometer_filter),
        gyroscope_filter=_filter(m.gyroscope_filter),
        in_vehicle=_vehicle_pose(m),
    )
    return ImuEstimate(**fields)


def estimate(m: Message) -> Estimate:
    health = Health(
        state=_enum_name(m.health, "state"),
        findings=tuple(Finding(**_fields(Finding, f)) for f in m.health.findings),
        monitored=m.health.monitored,
    )
    speed = SpeedSignal(**_fields(SpeedSignal, m.speed))
    fields = _fields(
        Estimate,
        m,
        imus=tuple(_imu_estimate(imu) for imu in m.imus),
        health=health,
        angular_acceleration_rad_s2=_vector(m.angular_acceleration_rad_s2),
        trip=Trip(**_fields(Trip, m.trip)),
        speed=speed if m.HasField("speed") else None,
    )
    return Estimate(**fields)


def tally(m: Message) -> SampleTally:
    return SampleTally(**_fields(SampleTally, m))


def event(m: Message) -> Event:
    fields = _fields(
        Event,
        m,
        type=_enum_name(m, "type"),
        state=_enum_name(m, "state"),
        record_time=m.record_time.ToDatetime().replace(tzinfo=timezone.utc),
    )
    return Event(**fields)


def rig(m: Message) -> Rig:
    fields = _fields(
        Rig,
        m,
        estimate=estimate(m.estimate),
        accepted=estimate(m.accepted) if m.HasField("accepted") else None,
        last_upload_time=m.last_upload_time.ToDatetime().replace(tzinfo=timezone.utc),
    )
    return Rig(**fields)
