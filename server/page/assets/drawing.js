// Draws where the IMUs sit in the base frame, in a view that can be turned.

const DRAWING_SIZE = [440, 340];
const DRAWING_MARGIN_PX = 58;
const TRIAD_PX = 28;
const LABEL_LINE_PX = 15;
const LABEL_CHARACTER_PX = 7.5;
const LABEL_CHARACTERS = 16;
const RADIANS_PER_PX = 0.01;
// A rig smaller than this is drawn as if it were this large.
const MIN_EXTENT_M = 0.01;
// Where the viewer stands, as [azimuth, elevation].
const VIEWS = {
  '3D': [0.6, 0.5],
  'x–y': [-Math.PI / 2, Math.PI / 2],
  'x–z': [-Math.PI / 2, 0],
  'y–z': [0, 0],
};

function gridStep(extent) {
  const power = 10 ** Math.floor(Math.log10(extent / 4));
  return power * [1, 2, 5, 10].find((factor) => power * factor * 6 >= extent);
}

// An orthographic projection that fits `positions` into the drawing.
function projection([azimuth, elevation], positions) {
  const right = [-Math.sin(azimuth), Math.cos(azimuth), 0];
  const toViewer = addScaled([0, 0, Math.sin(elevation)],
    [Math.cos(azimuth), Math.sin(azimuth), 0], Math.cos(elevation));
  const screenAxes = [right, cross(right, toViewer)];
  const spans = screenAxes.map((axis) => {
    const values = positions.map((position) => dot(position, axis));
    return [Math.min(...values), Math.max(...values)];
  });
  const extent = Math.max(MIN_EXTENT_M, ...positions.map(norm));
  const pxPerM = Math.min(...spans.map(([low, high], i) =>
    (DRAWING_SIZE[i] - 2 * DRAWING_MARGIN_PX) / Math.max(high - low, extent / 2)));
  const toScreen = (position) => screenAxes.map((axis, i) =>
    DRAWING_SIZE[i] / 2 + pxPerM * (dot(position, axis) - (spans[i][0] + spans[i][1]) / 2));
  const line = (from, to, style) => {
    const [[x1, y1], [x2, y2]] = [from, to].map(toScreen);
    return svg('line', {x1, y1, x2, y2, class: style});
  };
  return {toScreen, line, pxPerM, step: gridStep(extent)};
}

// A grid on the plane z = 0, under the IMUs.
function floorGrid(view, positions) {
  const [xs, ys] = [0, 1].map((axis) => {
    const cells = positions.map((position) => position[axis] / view.step);
    const [low, high] = [Math.round(Math.min(...cells)) - 1, Math.round(Math.max(...cells)) + 1];
    return Array.from({length: high - low + 1}, (_, i) => (low + i) * view.step);
  });
  return [
    xs.map((x) => view.line([x, ys[0], 0], [x, ys.at(-1), 0], 'floor')),
    ys.map((y) => view.line([xs[0], y, 0], [xs.at(-1), y, 0], 'floor')),
  ];
}

function triad(view, imu) {
  return AXES.map((name, axis) => view.line(imu.p,
    addScaled(imu.p, rotate(imu.q, unitVector(axis)), TRIAD_PX / view.pxPerM), `axis ${name}`));
}

// Dashes along each axis on which the IMU could be anywhere.
function blindAxes(view, imu) {
  return [...imu.p_blind].map((name) => view.line(...[-1, 1].map((sign) =>
    addScaled(imu.p, unitVector(AXES.indexOf(name)), 2 * sign * TRIAD_PX / view.pxPerM)), 'blind'));
}

// A label beside [x, y], moved down until it clears those in `taken`.
function placeLabel(id, [x, y], taken) {
  const characters = [...id];
  const text = characters.length > LABEL_CHARACTERS ?
    `…${characters.slice(1 - LABEL_CHARACTERS).join('')}` : id;
  const width = text.length * LABEL_CHARACTER_PX;
  const box = {x: Math.min(x + 10, DRAWING_SIZE[0] - width), y: y + 20, width};
  const overlaps = (other) => Math.abs(other.y - box.y) < LABEL_LINE_PX &&
    other.x < box.x + box.width && box.x < other.x + other.width;
  while (taken.some(overlaps)) box.y += LABEL_LINE_PX;
  taken.push(box);
  return svg('text', {x: box.x, y: box.y}, text);
}

function imuMarker(view, rig, index, isSelected, labels) {
  const imu = rig.latest.imus[index];
  const {id} = rig.sensors[index];
  const [cx, cy] = view.toScreen(imu.p);
  const moved = hasMoved(rig, index);
  const accepted = acceptedPose(rig, index);
  return svg('g', {'data-imu': index, class: isSelected ? 'imu selected' : 'imu'},
    svg('title', {}, id),
    view.line([imu.p[0], imu.p[1], 0], imu.p, 'drop'),
    view.line([0, 0, 0], imu.p, 'arm'),
    moved && svg('circle', {cx, cy, r: 17, class: 'moved'}),
    moved && accepted && svg('g', {class: 'accepted'}, triad(view, accepted)),
    blindAxes(view, imu),
    !imu.q_blind && triad(view, imu),
    svg('circle', {cx, cy, r: isSelected ? 7 : 5.5, stroke: imuColor(index),
      fill: imu.p_blind ? 'var(--card)' : imuColor(index), class: 'body'}),
    placeLabel(id, [cx, cy], labels));
}

class Drawing {
  constructor() {
    this.viewName = '3D';
    this.angles = VIEWS[this.viewName];
    this.controls = h('div');
    this.picture = svg('svg', {id: 'drawing', viewBox: `0 0 ${DRAWING_SIZE.join(' ')}`, role: 'img',
      'aria-label': 'Where the IMUs sit in the base frame'});
    this.key = h('p', {class: 'key'});
    onChoice(this.controls, 'view', (name) => this.turnTo(VIEWS[name], name));
    this.picture.addEventListener('pointermove', (event) => {
      if (event.buttons !== 1) return;
      const elevation = this.angles[1] + event.movementY * RADIANS_PER_PX;
      this.turnTo([this.angles[0] - event.movementX * RADIANS_PER_PX,
        Math.max(-Math.PI / 2, Math.min(Math.PI / 2, elevation))]);
    });
  }

  turnTo(angles, name) {
    this.angles = angles;
    this.viewName = name;
    this.show(this.rig, this.selected);
  }

  show(rig, selected) {
    Object.assign(this, {rig, selected});
    patch(this.controls, choices('view', Object.keys(VIEWS).map((n) => [n, n]), this.viewName));
    if (rig.latest.state === 'INITIALIZING') {
      patch(this.picture, svg('text', {x: '50%', y: '50%', class: 'empty'}, 'No positions yet'));
      patch(this.key);
      return;
    }
    const {imus} = rig.latest;
    const placed = [...imus.keys()].filter((index) => index === 0 || !isUnknown(imus[index]));
    const unplaced = rig.sensors.filter((_, index) => !placed.includes(index));
    const positions = placed.map((index) => imus[index].p);
    const view = projection(this.angles, [...positions, ...positions.map(([x, y]) => [x, y, 0])]);
    const labels = [];
    patch(this.picture, svg('g', {}, floorGrid(view, positions)),
      placed.map((index) => imuMarker(view, rig, index, index === selected, labels)));
    patch(this.key, AXES.map((name) => h('span', {}, h('i', {class: `axis ${name}`}), name)),
      h('span', {}, `grid ${level(view.step * MM_PER_M)} mm`),
      placed.some((index) => imus[index].p_blind) &&
        h('span', {}, h('i', {class: 'blind'}), 'not observed'),
      h('span', {}, 'drag to turn'),
      unplaced.map(({id}) => h('span', {}, userText(id), ' is not placed yet')));
  }
}
