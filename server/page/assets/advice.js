// What an operator is to do about a rig. It never says "Nothing to do" above a
// chart in which a line has crossed a threshold since the last acceptance.

const SEVERITIES = ['alarm', 'fault', 'warning', 'note'];
const STATE_ADVICE = {
  INITIALIZING: 'Waiting for motion. Turn the rig about at least two axes.',
  CONVERGING: 'Still learning. Keep the rig moving, about as many axes as it allows.',
  CALIBRATED: 'Nothing to do. Every standard deviation is inside the rig’s tolerances.',
  DRIFTED: 'Check the mounts, then accept the new calibration.',
};
const DRIVING_ADVICE = {
  INITIALIZING: 'Waiting for the vehicle to drive.',
  CONVERGING: 'Still learning. Keep driving, with turns, braking and stops.',
};
// An accepted value may have been wrong by this many of its standard deviations.
const ACCEPTED_ERROR_SIGMAS = 3;

function hasMoved(rig, index) {
  return rig.findings.some((f) => f.code === 'MOUNT_MOVED' && f.imu_id === rig.sensors[index].id);
}

function bySeverity(findings) {
  return [...findings].sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}

function advice(tone, label, ...text) {
  return h('p', {class: `advice ${tone}`}, label && h('code', {}, label), text);
}

// How far the IMU's charts draw it outside their threshold lines at a point:
// {parameter, distance, limit} for each.
function crossings(rig, index, limits, point) {
  return limits.flatMap(({parameter, limit}) => {
    const now = reading(parameter, point, index);
    const distance = now ? Math.abs(now.value - limit.center) : 0;
    return distance > limit.width ? [{parameter, distance, limit}] : [];
  });
}

function driftText(imu) {
  return `${fixed(imu.p_drift[0] * MM_PER_M, 1)} mm and ${fixed(imu.q_drift[0] * DEG_PER_RAD, 2)}°`;
}

// An estimate also leaves a rough accepted value by getting better.
function crossingAdvice(name, found) {
  const isUnexplained = ({distance, limit}) => distance > ACCEPTED_ERROR_SIGMAS * limit.stddev;
  const crossing = found.find(isUnexplained) ?? found[0];
  const {parameter, distance, limit} = crossing;
  const size = (value) => withUnit(fixed(value, decimalsFor(limit.stddev)), parameter.unit);
  const fact = [name, `: “${parameter.title}” is ${size(distance)} from the accepted value, over ` +
    `the threshold. That value was known to ± ${size(limit.stddev)}`];
  return isUnexplained(crossing) ?
    advice('warning', 'SUSPECTED', fact, ', but no move is proven. Keep the rig moving, or check the mount.') :
    advice('note', '', fact, ', and no move was found. Accept again to keep the better estimate.');
}

// What the charts show of an IMU that has raised no alarm, or nothing.
function driftAdvice(rig, index, points) {
  const {latest} = rig;
  const name = userText(rig.sensors[index].id);
  if (isSuspected(latest, index) && !hasMoved(rig, index)) {
    return advice('warning', 'SUSPECTED', name, ` may have moved by ${driftText(latest.imus[index])}. ` +
      'That is over its threshold, but not yet proven. More motion will confirm or clear it.');
  }
  if (latest.state === 'DRIFTED') return null;
  const limits = parametersOf(rig, index)
    .map((parameter) => ({parameter, limit: limitOf(parameter, rig, index)}))
    .filter(({limit}) => limit?.name === 'threshold');
  const found = crossings(rig, index, limits, latest);
  if (found.length) return crossingAdvice(name, found);
  const earlier = points.findLast((point) => point.sequence >= rig.accepted?.sequence &&
    (isSuspected(point, index) || crossings(rig, index, limits, point).length > 0));
  return earlier && advice('note', '', name,
    ` was over a threshold until ${pointTime(earlier, rig)}, and is inside again. No move was proven.`);
}

// `points` are those that the charts show.
function adviceList(rig, points) {
  const {state} = rig.latest;
  if (rig.damage) return advice('fault', '', `The stored record is damaged: ${rig.damage}`);
  const drifts = rig.sensors.map((_, index) => driftAdvice(rig, index, points)).filter(Boolean);
  if (!rig.findings.length && !drifts.length) {
    return advice(state === 'CALIBRATED' ? 'good' : 'note', '',
      (hasVehicle(rig) && DRIVING_ADVICE[state]) || STATE_ADVICE[state]);
  }
  const findings = bySeverity(rig.findings).map((f) => advice(f.severity, f.code, f.message));
  const severity = (element) => SEVERITIES.findIndex((tone) => element.classList.contains(tone));
  return [...drifts, ...findings].sort((a, b) => severity(a) - severity(b));
}
