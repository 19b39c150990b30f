// The parts of a rig's page that are tables, and its events.

function unobserved(text = 'not observed') {
  return h('em', {class: 'unobserved'}, text);
}

function faint(text) {
  return h('span', {class: 'faint'}, text);
}

// Lines of [name, value].
function namedLines(lines) {
  return h('dl', {}, lines.map(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]));
}

function readingText(parameter, rig, index) {
  const now = reading(parameter, rig.latest, index);
  if (!now) return unobserved();
  return now.stddev ? withStddev(now.value, now.stddev) : faint('not estimated');
}

function axisLines(makeParameter, rig, index) {
  return namedLines(AXES.map((name, axis) =>
    [name, readingText(makeParameter(axis, rig.tolerances), rig, index)]));
}

// Roll, pitch and yaw mix the base's axes, so one blind axis spoils all three,
// and each is given the largest standard deviation.
function orientationCell(rig, index) {
  const imu = rig.latest.imus[index];
  if (rig.latest.state === 'INITIALIZING') return unobserved();
  if (imu.q_blind) return unobserved(`not observed about ${[...imu.q_blind].join(', ')}`);
  const stddev = Math.max(...imu.q_sd) * DEG_PER_RAD;
  return namedLines(rollPitchYaw(imu.q).map((angle, i) =>
    [['roll', 'pitch', 'yaw'][i], withStddev(angle * DEG_PER_RAD, stddev)]));
}

function clockCell(rig, index) {
  const imu = rig.latest.imus[index];
  if (rig.latest.state === 'INITIALIZING' || isUnknown(imu)) return unobserved();
  const offset = Math.abs(imu.t) > LARGE_OFFSET_S ? `${withStddev(imu.t, imu.t_sd)} s` :
    `${withStddev(imu.t * MS_PER_S, imu.t_sd * MS_PER_S)} ms`;
  const skew = imu.skew_sd ? `${withStddev(imu.skew * PPM, imu.skew_sd * PPM)} ppm` :
    faint('not estimated');
  return namedLines([['offset', offset], ['skew', skew]]);
}

function suspectedTag() {
  return h('span', {class: 'tag warning'}, 'suspected');
}

function driftCell(imu, isAlarm) {
  if (!imu.p_drift || !isWatched(imu)) return faint('none accepted');
  return [imu.p_drift[1] > 0 && driftMeter(imu.p_drift, MM_PER_M, 'mm', isAlarm),
    imu.q_drift[1] > 0 && driftMeter(imu.q_drift, DEG_PER_RAD, '°', isAlarm)];
}

function imuCell(rig, index) {
  return [h('strong', {}, imuLabel(rig.sensors[index].id, index)),
    index === 0 && !isLone(rig) && h('span', {class: 'tag'}, 'base'),
    hasMoved(rig, index) && h('span', {class: 'tag alarm'}, 'moved'),
    !hasMoved(rig, index) && isSuspected(rig.latest, index) && suspectedTag()];
}

function calibrationTable(rig) {
  const unlessBase = (text, cell) => (index) => index === 0 ? faint(text) : cell(index);
  return table([
    {title: 'IMU', cell: (i) => imuCell(rig, i)},
    {title: 'Position, mm', cell: unlessBase('the origin', (i) => axisLines(positionParameter, rig, i))},
    {title: 'Orientation, °', cell: unlessBase('the base frame', (i) => orientationCell(rig, i))},
    {title: 'Gyro misalignment, °', cell: (i) => axisLines(misalignmentParameter, rig, i)},
    {title: 'Clock', cell: unlessBase('the base clock', (i) => clockCell(rig, i))},
    {title: 'From accepted', cell: (i) => driftCell(rig.latest.imus[i], hasMoved(rig, i))},
  ], [...rig.sensors.keys()]);
}

function lossesCell(sensor) {
  const losses = [['gaps', sensor.gaps], ['clock steps', sensor.clock_steps],
    ['clipped', sensor.clipped], ['late', sensor.dropped_late],
    ['lost', sensor.lost_samples], ['held', sensor.repeated_readings],
    ['zeros', sensor.zero_readings],
    ['duplicate', sensor.dropped_duplicate], ['not finite', sensor.dropped_non_finite],
  ].filter(([, number]) => number > 0);
  return losses.length ? namedLines(losses.map(([name, n]) => [name, count(n)])) : faint('none');
}

// One line for each IMU with a sensor that is slower than the rig's fastest.
function filterNotes(rig) {
  return rig.sensors.map((sensor, index) => {
    const filters = [['gyro', sensor.gyro_filter], ['accelerometer', sensor.accelerometer_filter]]
      .filter(([, filter]) => filter.order)
      .map(([name, filter]) => `${name} ${fixed(filter.cutoff_hz, 1)} Hz, order ${filter.order}`);
    const delay = `accelerometer delay ${fixed(sensor.accelerometer_delay_s * MS_PER_S, 1)} ms`;
    return filters.length > 0 && h('p', {class: 'faint filters'}, imuLabel(sensor.id, index),
      ` low-pass: ${[...filters, delay].join('; ')}`);
  });
}

function healthTable(rig) {
  const ofSensor = (cell) => (index) => cell(rig.sensors[index]);
  const vector = (key, scale, decimals) => ofSensor((sensor) =>
    namedLines(AXES.map((name, axis) => [name, fixed(sensor[key][axis] * scale, decimals)])));
  return table([
    {title: 'IMU', cell: (i) => [h('strong', {}, imuLabel(rig.sensors[i].id, i)),
      !rig.sensors[i].in_use && h('span', {class: 'tag warning'}, 'not in use')]},
    {title: 'Samples', cell: ofSensor((s) => namedLines([['rate', `${fixed(s.rate_hz, 1)} Hz`],
      ['jitter', `${fixed(s.jitter_s * MS_PER_S, 3)} ms`], ['count', count(s.samples)]]))},
    {title: 'Faults', cell: ofSensor(lossesCell)},
    {title: 'Residual per √Hz', cell: ofSensor((s) => namedLines([
      ['accel.', `${level(s.accelerometer_noise)} m/s²`],
      ['gyro', `${level(s.gyro_noise * DEG_PER_RAD)} °/s`]]))},
    {title: 'Accel. bias, m/s²', cell: vector('accelerometer_bias', 1, 3)},
    {title: 'Gyro bias, °/s', cell: vector('gyro_bias', DEG_PER_RAD, 3)},
    {title: 'Excitation, °/s', cell: vector('excitation', DEG_PER_RAD, 1)},
  ], [...rig.sensors.keys()]);
}

// Of the events that the charts do not mark.
const EVENT_TONES = {CONFIG_CHANGED: 'part', BATCHES_LOST: 'warning', DAMAGED: 'fault'};

function eventTag(event) {
  if (event.type === 'STATE_CHANGED') return stateBadge(event.state);
  const style = MARKED_EVENTS[event.type] ?? EVENT_TONES[event.type] ?? '';
  const text = {FINDING_RAISED: event.code, FINDING_CLEARED: `${event.code} cleared`}[event.type];
  return h('span', {class: `tag ${style}`}, text ?? event.type);
}

function eventList(rig) {
  if (!rig.events.length) return h('p', {class: 'faint'}, 'None yet.');
  return [h('ol', {class: 'events'}, rig.events.map((event) => h('li', {},
    h('time', {title: event.time_ms && `Recorded ${utc(event.time_ms / MS_PER_S)} UTC`},
      event.type !== 'DAMAGED' && eventTime(event, rig)),
    h('span', {}, eventTag(event)),
    h('span', {}, event.message)))),
  rig.has_older_events && h('p', {class: 'faint'}, 'Older events are left out.')];
}
