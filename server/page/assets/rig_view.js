// One rig's page, on the dashboard and in a report.

// The stretches of history on offer, in seconds of data; 0 is all of it.
const SPANS = [[300, '5 min'], [3600, '1 h'], [SECONDS_PER_DAY, '24 h'], [0, 'All']];

function card(title, controls, ...content) {
  return h('section', {class: 'card'}, h('header', {}, h('h2', {}, title), controls), content);
}

function rigFacts(rig) {
  const {latest, accepted} = rig;
  return [
    plural(rig.sensors.length, 'IMU'),
    latest.sequence > 0 && `data time ${dataTime(stampSeconds(latest.data_time_ns))}`,
    rig.silent_s !== undefined && `last data ${age(rig.silent_s)}`,
    accepted ? `accepted at ${dataTime(stampSeconds(accepted.data_time_ns))}` :
      'no accepted calibration',
  ].filter(Boolean).map((fact) => h('span', {}, fact));
}

// Until the viewer picks one: the IMU that moved, or else the first after the
// base of which something is known.
function imuOfInterest(rig) {
  const others = [...rig.sensors.keys()].slice(1);
  return others.find((index) => hasMoved(rig, index)) ??
    others.find((index) => !isUnknown(rig.latest.imus[index])) ?? 1;
}

class RigView {
  // `onSpan` is called when the viewer wants another stretch of history.
  constructor(onSpan) {
    this.span = 0;
    this.fitsLimits = true;
    this.drawing = new Drawing();
    this.driftFigures = new FigureGrid('drift');
    this.parameterFigures = new FigureGrid('parameters');
    this.parts = Object.fromEntries(['heading', 'advice', 'spans', 'legend', 'calibration', 'imus',
      'scale', 'key', 'health', 'events'].map((id) => [id, h('div', {id})]));
    this.element = this.layOut();
    const choose = (name, apply) => onChoice(this.element, name, (value) => {
      apply(value);
      this.draw();
    });
    choose('imu', (index) => { this.chosenImu = Number(index); });
    choose('scale', (scale) => { this.fitsLimits = scale === 'limits'; });
    choose('span', (span) => {
      this.span = Number(span);
      onSpan?.();
    });
  }

  layOut() {
    const {parts, drawing} = this;
    return h('div', {}, parts.heading, parts.advice,
      h('div', {class: 'pair'},
        card('Where the IMUs sit', drawing.controls, drawing.picture, drawing.key),
        card('Distance from the accepted calibration', parts.spans, this.driftFigures.element,
          parts.legend)),
      card('Calibration', h('small', {}, '± one standard deviation'), parts.calibration),
      card('Over time', parts.scale, parts.imus, this.parameterFigures.element, parts.key),
      card('Health', null, parts.health),
      card('Events', h('small', {}, 'newest first'), parts.events));
  }

  // `history` holds points in the order of their sequence numbers.
  show(rig, history) {
    Object.assign(this, {rig, history});
    document.title = `${rig.id} · ${rig.latest.state} · rigcal`;
    this.draw();
  }

  draw() {
    const {rig, parts} = this;
    const selected = this.chosenImu < rig.sensors.length ? this.chosenImu : imuOfInterest(rig);
    patch(parts.heading, h('h1', {}, userText(rig.id), stateBadge(rig.latest.state)),
      h('p', {class: 'facts'}, rigFacts(rig)));
    patch(parts.advice, adviceList(rig));
    patch(parts.calibration, calibrationTable(rig));
    patch(parts.health, healthTable(rig), filterNotes(rig));
    patch(parts.events, eventList(rig));
    this.drawControls(selected);
    this.drawing.show(rig, selected);
    this.drawCharts(selected);
  }

  drawControls(selected) {
    const {rig, parts} = this;
    const labels = () => rig.sensors.map(({id}, index) => imuLabel(id, index));
    patch(parts.spans, choices('span', SPANS, this.span));
    patch(parts.legend, h('p', {class: 'key'}, labels().map((label) => h('span', {}, label))));
    patch(parts.imus, choices('imu', [...labels().entries()], selected));
    patch(parts.scale, choices('scale', [['limits', 'Fit limits'], ['data', 'Fit data']],
      this.fitsLimits ? 'limits' : 'data'));
    patch(parts.key, h('p', {class: 'key'}, [
      ['band', '± one standard deviation'],
      ['threshold', 'drift threshold'],
      ['tolerance', 'tolerance of the standard deviation'],
      ['mark alarm', 'mount moved'],
      ['mark good', 'accepted'],
      ['mark break', 'clock step or pause'],
    ].map(([style, text]) => h('span', {}, h('i', {class: style}), text)),
    h('span', {}, `Turns are from the ${rig.accepted ? 'accepted' : 'latest'} orientation.`)));
  }

  drawCharts(selected) {
    const {rig} = this;
    const {sequence} = rig.latest;
    const isShown = (point) => point.sequence < sequence && point.imus.length === rig.sensors.length &&
      (this.span === 0 || point.sequence >= sequence - this.span);
    const timeline = new Timeline([...this.history.filter(isShown), rig.latest], rig.events);
    this.driftFigures.show(driftPlots(rig, selected, timeline));
    this.parameterFigures.show(parametersOf(rig, selected).map((parameter) =>
      parameterPlot(parameter, rig, selected, timeline, this.fitsLimits)));
  }

  close() {
    this.driftFigures.show([]);
    this.parameterFigures.show([]);
  }
}
