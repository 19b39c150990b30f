// Charts over a Timeline, drawn by Chart.js.

// The first, wide bands of a run would flatten all that follows: points more
// uncertain than this many times the median do not set a chart's range.
const RANGE_STDDEV_FACTOR = 5;
// A tolerance more than this many times the standard deviation is off the chart.
const RANGE_TOLERANCE_FACTOR = 10;
const RANGE_MARGIN = 0.08;
const TRIP_LABEL_PX = 14;

// Shades the stretches without a value or under suspicion, and marks trips,
// events and breaks in time.
const annotations = {
  id: 'annotations',
  beforeDatasetsDraw({ctx, chartArea: area, scales: {x}, notes}) {
    if (!notes) return;
    ctx.save();
    ctx.textAlign = 'center';
    ctx.font = `12px ${Chart.defaults.font.family}`;
    const shade = (stretch, color, text, y) => {
      const [left, right] = stretch.map((sequence) => x.getPixelForValue(sequence));
      ctx.fillStyle = cssColor(color);
      ctx.fillRect(left, area.top, Math.max(right - left, 1), area.height);
      ctx.fillStyle = cssColor('muted');
      if (ctx.measureText(text).width < right - left) ctx.fillText(text, (left + right) / 2, y);
    };
    for (const [text, stretches] of Object.entries(notes.blank)) {
      for (const stretch of stretches) shade(stretch, 'shade', text, area.top + area.height / 2);
    }
    for (const stretch of notes.suspected) shade(stretch, 'suspected', 'suspected', area.bottom - 6);
    const verticalLine = (sequence, color, dash) => {
      ctx.strokeStyle = cssColor(color);
      ctx.setLineDash(dash);
      ctx.beginPath();
      ctx.moveTo(x.getPixelForValue(sequence), area.top);
      ctx.lineTo(x.getPixelForValue(sequence), area.bottom);
      ctx.stroke();
    };
    ctx.font = `10px ${Chart.defaults.font.family}`;
    ctx.fillStyle = cssColor('muted');
    notes.timeline.trips.forEach(({first, number}, i, trips) => {
      const left = Math.max(area.left, x.getPixelForValue(first));
      const right = x.getPixelForValue(trips[i + 1]?.first ?? notes.timeline.last);
      if (first > notes.timeline.first) verticalLine(first, 'trip', []);
      const text = [`trip ${number}`, `${number}`].find((t) => ctx.measureText(t).width + 4 < right - left);
      if (text && trips.length > 1) ctx.fillText(text, (left + right) / 2, area.top - 4);
    });
    for (const sequence of notes.timeline.breaks) verticalLine(sequence, 'muted', [1, 3]);
    for (const {sequence, color} of notes.timeline.marks) verticalLine(sequence, color, []);
    ctx.restore();
  },
};

function chartOptions({timeline, range, unit}) {
  const color = cssColor('muted');
  const grid = {color: cssColor('grid'), drawBorder: false, tickLength: 4};
  return {
    animation: false,
    maintainAspectRatio: false,
    parsing: false,
    layout: {padding: {top: timeline.trips.length > 1 ? TRIP_LABEL_PX : 0}},
    interaction: {mode: 'index', intersect: false},
    elements: {point: {radius: 0}, line: {borderWidth: 1.75}},
    scales: {
      x: {type: 'linear', min: timeline.first, max: timeline.last,
        grid: {...grid, drawOnChartArea: timeline.trips.length < 2},
        ticks: {color, maxTicksLimit: 5, maxRotation: 0, precision: 0, includeBounds: false,
          autoSkipPadding: 12, callback: (sequence) => timeline.label(sequence)}},
      y: {min: range?.[0], max: range?.[1], grid,
        ticks: {color: range ? color : 'transparent', maxTicksLimit: 6, includeBounds: false},
        afterFit: (scale) => { scale.width = Math.max(scale.width, 44); }},
    },
    plugins: {
      legend: {display: false},
      tooltip: {
        filter: (item) => item.raw.y !== null && item.dataset.label !== undefined,
        callbacks: {
          title: ([item]) => item && timeline.timeAt(item.raw.x, dataTime),
          label: ({dataset, raw}) => `${dataset.label}: ` +
            withUnit(raw.stddev ? withStddev(raw.y, raw.stddev) : level(raw.y), unit),
        },
      },
    },
  };
}

// A chart with its caption.
class Figure {
  constructor() {
    this.caption = h('figcaption');
    this.canvas = h('canvas', {role: 'img'});
    this.element = h('figure', {}, this.caption, h('div', {class: 'plot'}, this.canvas));
  }

  show(plot) {
    patch(this.caption, h('strong', {}, plot.title), h('span', {}, plot.summary));
    this.canvas.setAttribute('aria-label', `${plot.title} over time, in ${plot.unit}`);
    this.chart ??= new Chart(this.canvas, {type: 'line', plugins: [annotations]});
    this.chart.notes = plot;
    this.chart.data.datasets = plot.datasets;
    this.chart.options = chartOptions(plot);
    this.chart.update();
  }
}

// Keeps one Figure in `element` for each plot shown.
class FigureGrid {
  constructor(id) {
    this.element = h('div', {id, class: 'figures'});
    this.figures = [];
  }

  show(plots) {
    for (const figure of this.figures.splice(plots.length)) {
      figure.chart.destroy();
      figure.element.remove();
    }
    while (this.figures.length < plots.length) {
      this.figures.push(new Figure());
      this.element.append(this.figures.at(-1).element);
    }
    plots.forEach((plot, i) => this.figures[i].show(plot));
  }
}

function padded(values) {
  if (!values.length) return null;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = RANGE_MARGIN * (high - low) || 1;
  return [low - margin, high + margin];
}

// The band's ends that the chart of a parameter must show.
function valuesToShow(readings) {
  const known = readings.filter((r) => r && !r.isOffScale);
  const median = known.map((r) => r.stddev).sort((a, b) => a - b)[known.length >> 1];
  return known.filter((r) => r.stddev <= RANGE_STDDEV_FACTOR * median || r === known.at(-1))
    .flatMap((r) => [r.value - r.stddev, r.value + r.stddev]);
}

function limitLine(data, name) {
  return {data, borderColor: cssColor(name === 'threshold' ? 'alarm' : 'muted'), borderWidth: 1,
    borderDash: [5, 4], pointHoverRadius: 0};
}

function parameterSummary(parameter, now, limit) {
  if (!now) return h('em', {class: 'unobserved'}, 'not observed');
  if (!now.stddev) return h('em', {}, 'not estimated');
  return [withUnit(withStddev(now.value, now.stddev), parameter.unit),
    limit && h('small', {}, `${limit.name} ${withUnit(level(limit.width), parameter.unit)}`)];
}

// One parameter of one IMU, with a band of one standard deviation.
function parameterPlot(parameter, rig, index, timeline, fitsLimits) {
  const color = imuColor(index);
  const readings = timeline.points.map((point) => reading(parameter, point, index));
  const series = (sign) => readings.map((r, i) =>
    ({x: timeline.points[i].sequence, y: r && r.value + sign * r.stddev, stddev: r?.stddev}));
  const limit = limitOf(parameter, rig, index);
  const bounds = limit ? [limit.center - limit.width, limit.center + limit.width] : [];
  const showsLimit = fitsLimits && (limit?.name === 'threshold' ||
    limit?.width < RANGE_TOLERANCE_FACTOR * readings.at(-1)?.stddev);
  const since = parameter.isPerTrip ? timeline.trips.at(-1)?.first ?? 0 : limit?.since;
  const why = (point) => whyBlank(parameter, point, index);
  const reasons = [...new Set(timeline.points.map(why))].filter(Boolean);
  const edge = {borderWidth: 0, pointHoverRadius: 0};
  return {
    title: parameter.title,
    unit: parameter.unit,
    summary: parameterSummary(parameter, readings.at(-1), limit),
    timeline,
    blank: Object.fromEntries(reasons.map((reason) =>
      [reason, timeline.stretchesWhere((point) => why(point) === reason)])),
    suspected: parameter.threshold ? timeline.stretchesWhere((point) => isSuspected(point, index)) : [],
    range: padded([...valuesToShow(readings), ...(showsLimit ? bounds : [])]),
    datasets: [
      {label: rig.sensors[index].id, data: series(0), borderColor: color, backgroundColor: color},
      {...edge, data: series(-1)},
      {...edge, data: series(1), fill: '-1', backgroundColor: `${color}40`},
      ...bounds.map((y) => limitLine(timeline.points.map(
        ({sequence}) => ({x: sequence, y: sequence >= since ? y : null})), limit.name)),
    ],
  };
}

// Every IMU's distance from the accepted calibration, and one IMU's threshold.
function driftPlot({title, key, scale, unit}, rig, index, timeline) {
  const series = (imu, part) => timeline.points.map((point) =>
    ({x: point.sequence, y: isWatched(point.imus[imu]) ? point.imus[imu][key][part] * scale : null}));
  const datasets = rig.sensors.map(({id}, imu) => ({label: id, data: series(imu, 0),
    borderColor: imuColor(imu), backgroundColor: imuColor(imu), order: imu === index ? 0 : 1}));
  datasets.push(limitLine(series(index, 1), 'threshold'));
  const top = Math.max(...datasets.map(({data}) => Math.max(...data.map(({y}) => y ?? 0))));
  const threshold = withUnit(level(rig.latest.imus[index][key][1] * scale), unit);
  return {
    title: `${title}, ${unit}`,
    unit,
    summary: isWatched(rig.latest.imus[index]) &&
      h('small', {}, 'threshold of ', userText(rig.sensors[index].id), `: ${threshold}`),
    timeline,
    blank: {'no accepted calibration': timeline.stretchesWhere((point) => !point.monitored)},
    suspected: timeline.stretchesWhere(hasSuspect),
    range: top > 0 ? [0, top * (1 + RANGE_MARGIN)] : null,
    datasets,
  };
}

// A lone IMU is watched only for turns.
function driftPlots(rig, index, timeline) {
  return [
    !isLone(rig) && {title: 'Position', key: 'p_drift', scale: MM_PER_M, unit: 'mm'},
    {title: 'Orientation', key: 'q_drift', scale: DEG_PER_RAD, unit: '°'},
  ].filter(Boolean).map((kind) => driftPlot(kind, rig, index, timeline));
}
