// Vectors [x, y, z] and Hamilton quaternions [x, y, z, w].

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const norm = (a) => Math.sqrt(dot(a, a));
const cross = (a, b) =>
  [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const addScaled = (a, b, scale) => a.slice(0, 3).map((value, i) => value + scale * b[i]);
const unitVector = (axis) => [0, 1, 2].map((i) => Number(i === axis));

function rotate(q, v) {
  const u = cross(q, v);
  return addScaled(addScaled(v, u, 2 * q[3]), cross(q, u), 2);
}

function rotationVector(q) {
  const sine = norm(q);
  const scale = sine > 0 ? 2 * Math.atan2(sine, Math.abs(q[3])) / sine : 0;
  return addScaled([0, 0, 0], q, q[3] < 0 ? -scale : scale);
}

// The rotation vector that, applied on the left, turns `from` into `to`.
function turnBetween(from, to) {
  const vector = addScaled(addScaled(cross(from, to), to, from[3]), from, -to[3]);
  return rotationVector([...vector, dot(from, to) + from[3] * to[3]]);
}

// Turns about the fixed x, y and z axes, in that order. At a pitch of ±90°,
// where only their sum or difference is defined, the roll is zero.
function rollPitchYaw(q) {
  const [x, y, z] = [0, 1, 2].map((axis) => rotate(q, unitVector(axis)));
  const cosine = Math.hypot(x[0], x[1]);
  const pitch = Math.atan2(-x[2], cosine);
  if (cosine < 1e-6) return [0, pitch, Math.atan2(-y[0], y[1])];
  return [Math.atan2(y[2], z[2]), pitch, Math.atan2(x[1], x[0])];
}
