// Numbers, times and states as people read them.

const AXES = ['x', 'y', 'z'];
const MM_PER_M = 1000;
const MS_PER_S = 1000;
const PPM = 1e6;
const DEG_PER_RAD = 180 / Math.PI;
const SECONDS_PER_DAY = 86400;
const NS_PER_MS = 1000000n;
// Stamps from 2001 to 2200 are taken for dates, others for a count of seconds.
const DATE_RANGE_S = [1e9, 7.3e9];
const IMU_COLORS = ['#64748b', '#2f7fe0', '#e8790c', '#12a184', '#a457d6', '#d6497e', '#9a8a10',
  '#1aa3c4'];

function imuColor(index) {
  return IMU_COLORS[index === 0 ? 0 : 1 + (index - 1) % (IMU_COLORS.length - 1)];
}

function imuLabel(id, index) {
  return [h('i', {class: 'swatch', style: `background:${imuColor(index)}`}), userText(id)];
}

function fixed(value, decimals) {
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, '').replace('-', '−');
}

// Three significant digits, without an exponent.
function level(value) {
  return value.toLocaleString('en-US', {maximumSignificantDigits: 3}).replace('-', '−');
}

function count(value) {
  return value.toLocaleString('en-US');
}

function plural(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? '' : 's'}`;
}

// How many decimals show two digits of a standard deviation.
function decimalsFor(stddev) {
  return stddev > 0 ? Math.min(6, Math.max(0, 1 - Math.floor(Math.log10(stddev)))) : 2;
}

function withStddev(value, stddev) {
  const decimals = decimalsFor(stddev);
  return `${fixed(value, decimals)} ± ${fixed(stddev, decimals)}`;
}

function withUnit(text, unit) {
  return unit === '°' ? `${text}°` : `${text} ${unit}`;
}

// Stamps arrive as strings, because a number cannot hold 64 bits.
function stampSeconds(stampNs) {
  return Number(BigInt(stampNs) / NS_PER_MS) / MS_PER_S;
}

function utc(seconds) {
  return new Date(seconds * MS_PER_S).toISOString().slice(0, 19).replace('T', ' ');
}

function isDate(seconds) {
  return seconds >= DATE_RANGE_S[0] && seconds <= DATE_RANGE_S[1];
}

function dataTime(seconds) {
  return isDate(seconds) ? `${utc(seconds)} UTC` : `${fixed(seconds, 0)} s`;
}

function shortDataTime(seconds, showDay) {
  if (!isDate(seconds)) return dataTime(seconds);
  return showDay ? utc(seconds).slice(5, 16) : utc(seconds).slice(11);
}

function duration(seconds) {
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${whole % 60} s` : `${whole} s`;
}

function age(seconds) {
  for (const [length, unit] of [[SECONDS_PER_DAY, 'd'], [3600, 'h'], [60, 'min']]) {
    if (seconds >= 2 * length) return `${Math.floor(seconds / length)} ${unit} ago`;
  }
  return seconds < 2 ? 'just now' : `${Math.floor(seconds)} s ago`;
}

function stateBadge(state) {
  return h('span', {class: `badge ${state.toLowerCase()}`}, state);
}

// A drift, given as [size, threshold], with a bar that is half full at the
// threshold. Past that without an alarm, it is suspected.
function driftMeter([size, threshold], scale, unit, isAlarm) {
  const share = size / threshold;
  const tone = share <= 1 ? 'good' : isAlarm ? 'alarm' : 'warning';
  const text = (value) => withUnit(fixed(value * scale, unit === '°' ? 2 : 1), unit);
  return h('span', {class: `meter ${tone}`, title: `Threshold ${text(threshold)}`},
    h('span', {class: 'track'}, h('span', {style: `width:${Math.min(100, 50 * share)}%`})),
    text(size));
}
