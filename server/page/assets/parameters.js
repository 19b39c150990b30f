// What is estimated for an IMU, and each such parameter as a series to chart.
//
// A point holds, for each IMU: position p, orientation q, gyro misalignment g,
// time offset t and clock skew. X_sd is X's standard deviation, X_blind lists
// its unobserved axes, and X_drift is [distance from the accepted, threshold].
// If the rig has a vehicle, v holds the IMU's p and q in it.

// A time offset that jumps by more than this was found again after a clock
// stepped, and one that is larger than it is charted without its whole seconds.
const LARGE_OFFSET_S = 2;

// The point with its IMUs in the order that the rig has now. One that it lacks
// is undefined, and those that have left since are dropped.
function inOrderOf(rig, point) {
  return {...point, hasOtherBase: point.imus[0]?.id !== rig.sensors[0].id,
    imus: rig.sensors.map(({id}) => point.imus.find((imu) => imu.id === id))};
}

// Undefined unless one was accepted, in the frame of the present base.
function acceptedPose({accepted}, index) {
  return accepted && !accepted.hasOtherBase ? accepted.imus[index] : undefined;
}

function hasVehicle(rig) {
  return rig.latest.imus.every((imu) => imu.v);
}

// Whether its only IMU has just the vehicle to be calibrated against.
function isLone(rig) {
  return rig.sensors.length === 1;
}

// Whether the IMU has an accepted pose to drift from.
function isWatched(imu) {
  return imu?.p_drift[1] > 0 || imu?.q_drift[1] > 0;
}

// Estimates that an earlier release stored have the drift, but not the verdict.
function isSuspected(point, index) {
  const imu = point.imus[index];
  return isWatched(imu) && (imu.suspected || point.state !== 'DRIFTED' &&
    [imu.p_drift, imu.q_drift].some(([size, threshold]) => size > threshold));
}

function hasSuspect(point) {
  return point.imus.some((_, index) => isSuspected(point, index));
}

// Whether nothing is known of the IMU, as when its data were never usable.
function isUnknown(imu) {
  return imu.p_blind.length === AXES.length && imu.q_blind.length === AXES.length;
}

// Each parameter reads `value`, `stddev` and `isBlind` from an IMU of a point.
// `threshold` is how far it may move from the accepted calibration, and
// `tolerance` the standard deviation that CALIBRATED allows. It is relative to
// the base unless `isOwn`, and begins anew with each trip if `isPerTrip`.
function positionParameter(axis, tolerances) {
  return {
    title: `Position ${AXES[axis]}`, unit: 'mm', scale: MM_PER_M,
    value: (imu) => imu.p[axis],
    stddev: (imu) => imu.p_sd[axis],
    isBlind: (imu) => imu.p_blind.includes(AXES[axis]),
    threshold: (imu) => imu.p_drift[1],
    tolerance: (imu) => tolerances.position_m + tolerances.position_per_m * norm(imu.p),
  };
}

function orientationParameter(axis, tolerances, reference) {
  return {
    title: `Turn about ${AXES[axis]}`, unit: '°', scale: DEG_PER_RAD,
    value: (imu) => turnBetween(reference.q, imu.q)[axis],
    stddev: (imu) => imu.q_sd[axis],
    isBlind: (imu) => imu.q_blind.includes(AXES[axis]),
    threshold: (imu) => imu.q_drift[1],
    tolerance: () => tolerances.orientation_rad,
  };
}

function misalignmentParameter(axis, tolerances) {
  return {
    title: `Gyro misalignment ${AXES[axis]}`, unit: '°', scale: DEG_PER_RAD,
    isOwn: true,
    value: (imu) => rotationVector(imu.g)[axis],
    stddev: (imu) => imu.g_sd[axis],
    tolerance: () => tolerances.gyro_misalignment_rad,
  };
}

function clockParameters(tolerances, latest) {
  const whole = Math.abs(latest.t) > LARGE_OFFSET_S ? Math.round(latest.t) : 0;
  return [{
    title: whole ? `Time offset beyond ${fixed(whole, 0)} s` : 'Time offset',
    unit: 'ms', scale: MS_PER_S,
    isPerTrip: true,
    value: (imu) => imu.t - whole,
    stddev: (imu) => imu.t_sd,
    tolerance: () => tolerances.time_offset_s,
    isOffScale: (imu) => Math.abs(imu.t - latest.t) > LARGE_OFFSET_S,
  }, {
    title: 'Clock skew', unit: 'ppm', scale: PPM,
    value: (imu) => imu.skew,
    stddev: (imu) => imu.skew_sd,
  }];
}

// Height is never observed.
function vehicleParameters(rig, index) {
  const accepted = acceptedPose(rig, index)?.v;
  const reference = accepted && !accepted.q_blind.includes('z') ? accepted : rig.latest.imus[index].v;
  const ofPose = (key, axis) => ({
    isOwn: true,
    stddev: (imu) => imu.v[`${key}_sd`][axis],
    isBlind: (imu) => !imu.v || imu.v[`${key}_blind`].includes(AXES[axis]),
  });
  return [
    ...AXES.map((name, axis) => ({...ofPose('q', axis),
      title: `Turn about the vehicle’s ${name}`, unit: '°', scale: DEG_PER_RAD,
      value: (imu) => turnBetween(reference.q, imu.v.q)[axis]})),
    ...AXES.slice(0, 2).map((name, axis) => ({...ofPose('p', axis),
      title: `Position ${name} in the vehicle`, unit: 'm', scale: 1,
      value: (imu) => imu.v.p[axis]})),
  ];
}

// The base defines the frame and the clock, which leaves its misalignment.
function parametersOf(rig, index) {
  const perAxis = (make, ...rest) => AXES.map((_, axis) => make(axis, rig.tolerances, ...rest));
  const misalignment = perAxis(misalignmentParameter);
  const inVehicle = hasVehicle(rig) ? vehicleParameters(rig, index) : [];
  if (isLone(rig)) return inVehicle;
  if (index === 0) return [...misalignment, ...inVehicle];
  return [
    ...perAxis(positionParameter),
    ...perAxis(orientationParameter, acceptedPose(rig, index) ?? rig.latest.imus[index]),
    ...misalignment,
    ...clockParameters(rig.tolerances, rig.latest.imus[index]),
    ...inVehicle,
  ];
}

// Why a point has no value of a parameter, or nothing if it has one.
function whyBlank(parameter, point, index) {
  const imu = point.imus[index];
  if (!imu) return 'not in the rig';
  if (point.hasOtherBase && !parameter.isOwn) return 'another base';
  const isBlind = point.state === 'INITIALIZING' || isUnknown(imu) || parameter.isBlind?.(imu);
  return isBlind ? 'not observed' : '';
}

// A parameter at one point, in its unit, or null if the data say nothing of it.
function reading(parameter, point, index) {
  if (whyBlank(parameter, point, index)) return null;
  const imu = point.imus[index];
  return {
    value: parameter.value(imu) * parameter.scale,
    stddev: parameter.stddev(imu) * parameter.scale,
    isOffScale: parameter.isOffScale?.(imu) ?? false,
  };
}

// The two lines drawn around a parameter: the drift threshold around its
// accepted value or, where there is none, the tolerance around its latest.
function limitOf(parameter, rig, index) {
  const latest = rig.latest.imus[index];
  const accepted = rig.accepted && reading(parameter, rig.accepted, index);
  if (accepted && parameter.threshold?.(latest)) {
    return {name: 'threshold', center: accepted.value, stddev: accepted.stddev,
      since: rig.accepted.sequence, width: parameter.threshold(latest) * parameter.scale};
  }
  const now = reading(parameter, rig.latest, index);
  if (!now?.stddev || !parameter.tolerance) return null;
  return {name: 'tolerance', center: now.value, since: 0,
    width: parameter.tolerance(latest) * parameter.scale};
}
