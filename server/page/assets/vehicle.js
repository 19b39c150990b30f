// Where the IMUs sit in their vehicle: a plan from above, and a table.

// The vehicle's size is not known. It is drawn as a car, or larger if the IMUs
// need the room.
const OUTLINE_M = {rear: -0.9, front: 3.5, halfWidth: 0.9, clearance: 0.4};
const PLAN_MARGIN_PX = 24;
const WHEEL_PX = [46, 12];
const HEADING_PX = 42;

function isPlaced(pose) {
  return !pose.p_blind.includes('x');
}

// Forward is to the right, and the vehicle's left is up.
function planView(poses) {
  const {rear, front, halfWidth, clearance} = OUTLINE_M;
  const xs = poses.map(({p}) => p[0]);
  const ys = poses.filter(({p_blind}) => !p_blind.includes('y')).map(({p}) => Math.abs(p[1]));
  const [low, high] = [Math.min(rear, ...xs.map((x) => x - clearance)),
    Math.max(front, ...xs.map((x) => x + clearance))];
  const side = Math.max(halfWidth, ...ys.map((y) => y + clearance));
  const [width, height] = DRAWING_SIZE;
  const pxPerM = Math.min((width - 2 * PLAN_MARGIN_PX) / (high - low),
    (height - 4 * PLAN_MARGIN_PX) / (2 * side));
  const toScreen = ([x, y]) => [width / 2 + pxPerM * (x - (low + high) / 2), height / 2 - pxPerM * y];
  const line = (from, to, style) => {
    const [[x1, y1], [x2, y2]] = [from, to].map(toScreen);
    return svg('line', {x1, y1, x2, y2, class: style});
  };
  return {toScreen, line, pxPerM, low, high, side, step: gridStep(high - low)};
}

function vehicleOutline(view) {
  const {low, high, side, step, pxPerM} = view;
  const [left, top] = view.toScreen([low, side]);
  const [right, bottom] = view.toScreen([high, -side]);
  const [axle] = view.toScreen([0, 0]);
  const first = Math.ceil(low / step);
  const marks = Array.from({length: Math.floor(high / step) - first + 1}, (_, i) => (first + i) * step);
  const captionY = top - WHEEL_PX[1];
  return svg('g', {},
    marks.map((x) => [view.line([x, side], [x, -side], 'floor'),
      svg('text', {x: axle + x * pxPerM, y: bottom + PLAN_MARGIN_PX, class: 'empty'}, `${level(x)} m`)]),
    view.line([low, 0], [high, 0], 'floor'),
    svg('rect', {x: left, y: top, width: right - left, height: bottom - top, rx: 22, class: 'outline'}),
    view.line([0, side], [0, -side], 'axle'),
    [top, bottom].map((y) => svg('rect', {x: axle - WHEEL_PX[0] / 2, y: y - WHEEL_PX[1] / 2,
      width: WHEEL_PX[0], height: WHEEL_PX[1], rx: 4, class: 'wheel'})),
    svg('text', {x: axle, y: captionY, class: 'empty'}, 'unsteered axle'),
    svg('text', {x: right - 2 * PLAN_MARGIN_PX, y: captionY, class: 'empty'}, 'forward →'));
}

// A fan of one standard deviation of yaw around the IMU's x axis, or around its
// y axis if x is the steeper of the two.
function headingFan(pose, [cx, cy], fill) {
  const [x, y] = [0, 1].map((axis) => rotate(pose.q, unitVector(axis)));
  const axis = Math.abs(x[2]) < Math.SQRT1_2 ? x : y;
  const [from, to] = [-1, 1].map((sign) => {
    const angle = Math.atan2(axis[1], axis[0]) + sign * Math.min(pose.q_sd[2], Math.PI / 2);
    return `${cx + HEADING_PX * Math.cos(angle)} ${cy - HEADING_PX * Math.sin(angle)}`;
  });
  return svg('path', {d: `M ${cx} ${cy} L ${from} A ${HEADING_PX} ${HEADING_PX} 0 0 0 ${to} Z`,
    fill, stroke: fill, class: 'spread heading'});
}

function planMarker(view, rig, index, isSelected, labels) {
  const pose = rig.latest.imus[index].v;
  const {id} = rig.sensors[index];
  const fill = imuColor(index);
  const isBand = pose.p_blind.includes('y');
  const p = [pose.p[0], isBand ? 0 : pose.p[1], 0];
  const [cx, cy] = view.toScreen(p);
  const [rx, ry] = pose.p_sd.map((stddev) => stddev * view.pxPerM);
  const [halfWidth, halfHeight] = [Math.max(rx, 2), view.side * view.pxPerM];
  return svg('g', {'data-imu': index, class: isSelected ? 'imu selected' : 'imu'},
    svg('title', {}, id),
    hasMoved(rig, index) && svg('circle', {cx, cy, r: 17, class: 'moved'}),
    isBand ? svg('rect', {x: cx - halfWidth, y: cy - halfHeight, width: 2 * halfWidth,
      height: 2 * halfHeight, fill, class: 'spread band'}) :
      svg('ellipse', {cx, cy, rx, ry, fill, class: 'spread'}),
    !pose.q_blind && [headingFan(pose, [cx, cy], fill), triad(view, {p, q: pose.q})],
    !isBand && svg('circle', {cx, cy, r: isSelected ? 4 : 3, fill, stroke: fill, class: 'body'}),
    placeLabel(id, [cx, cy], labels));
}

function vehiclePlan(rig, selected) {
  const poses = rig.latest.imus.map(({v}) => v);
  const placed = [...poses.keys()].filter((index) => isPlaced(poses[index]));
  const view = planView(placed.map((index) => poses[index]));
  const labels = [];
  return [
    svg('svg', {id: 'plan', viewBox: `0 0 ${DRAWING_SIZE.join(' ')}`, role: 'img',
      'aria-label': 'Where the IMUs sit in the vehicle, seen from above'},
    vehicleOutline(view),
    placed.map((index) => planMarker(view, rig, index, index === selected, labels))),
    h('p', {class: 'key'}, AXES.map((name) => h('span', {}, h('i', {class: `axis ${name}`}), name)),
      h('span', {}, h('i', {class: 'band'}), '± one standard deviation'),
      placed.some((index) => poses[index].p_blind.includes('y')) &&
        h('span', {}, 'a band across: y is not observed'),
      h('span', {}, 'the outline is only a sketch'),
      rig.sensors.map(({id}, index) => !placed.includes(index) &&
        h('span', {}, userText(id), ' is not placed yet'))),
  ];
}

// Roll, pitch and yaw mix the vehicle's axes, about which the standard
// deviations differ too much for one to stand for all.
function vehicleTable(rig) {
  const ofPose = (cell) => (index) => cell(rig.latest.imus[index].v);
  const perAxis = (blind, text) => namedLines(AXES.map((name, axis) =>
    [name, blind.includes(name) ? unobserved() : text(axis)]));
  const angles = ({q, q_blind}) => q_blind ?
    unobserved(`not observed about ${[...q_blind].join(', ')}`) :
    namedLines(rollPitchYaw(q).map((angle, i) =>
      [['roll', 'pitch', 'yaw'][i], fixed(angle * DEG_PER_RAD, 2)]));
  return table([
    {title: 'IMU', cell: (i) => imuCell(rig, i)},
    {title: 'Position, m', cell: ofPose(({p, p_sd, p_blind}) =>
      perAxis(p_blind, (axis) => withStddev(p[axis], p_sd[axis])))},
    {title: 'Orientation, °', cell: ofPose(angles)},
    {title: 'About vehicle axes, °', cell: ofPose(({q_sd, q_blind}) =>
      perAxis(q_blind, (axis) => `± ${level(q_sd[axis] * DEG_PER_RAD)}`))},
    isLone(rig) && {title: 'From accepted', cell: (i) => driftCell(rig.latest.imus[i], hasMoved(rig, i))},
  ].filter(Boolean), [...rig.sensors.keys()]);
}

function speedNote({speed}) {
  return h('p', {class: 'faint'}, speed ?
    `Speed signal: scale ${withStddev(speed.scale, speed.scale_sd)}, ` +
      `delay ${withStddev(speed.delay_s * MS_PER_S, speed.delay_sd * MS_PER_S)} ms.` :
    'No speed signal has entered the estimate.');
}
