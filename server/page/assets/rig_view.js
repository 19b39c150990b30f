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
    latest.trip.number > 0 && tripName(latest.trip),
    latest.sequence > 0 && `data time ${dataTime(stampSeconds(latest.data_time_ns))}`,
    rig.silent_s !== undefined && `last data ${age(rig.silent_s)}`,
    accepted ? `accepted at ${pointTime(accepted, rig)}` : 'no accepted calibration',
    rig.thresholds_pinned && 'thresholds pinned',
  ].filter(Boolean).map((fact) => h('span', {}, fact));
}

// Until the viewer picks one: the IMU that moved or may have, or else the first
// after the base of which something is known.
function imuOfInterest(rig) {
  if (isLone(rig)) return 0;
  const others = [...rig.sensors.keys()].slice(1);
  return others.find((index) => hasMoved(rig, index)) ??
    others.find((index) => isSuspected(rig.latest, index)) ??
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
      'scale', 'key', 'health', 'trips', 'events', 'above', 'poses'].map((id) => [id, h('div', {id})]));
    this.element = this.layOut();
    const choose = (name, apply) => onChoice(this.element, name, (value) => {
      apply(value);
      this.draw();
    });
    choose('imu', (index) => { this.chosenId = this.rig.sensors[index].id; });
    choose('scale', (scale) => { this.fitsLimits = scale === 'limits'; });
    choose('span', (span) => {
      this.span = Number(span);
      onSpan?.();
    });
  }

  layOut() {
    const {parts, drawing} = this;
    const deviation = () => h('small', {}, '± one standard deviation');
    this.vehicleCards = h('div', {class: 'pair'},
      card('The vehicle from above', null, parts.above), card('In the vehicle', deviation(), parts.poses));
    // What is relative to the base says nothing of a lone IMU.
    this.relativeCards = [card('Where the IMUs sit', drawing.controls, drawing.picture, drawing.key),
      card('Calibration', deviation(), parts.calibration)];
    return h('div', {}, parts.heading, parts.advice, this.vehicleCards,
      h('div', {class: 'pair'},
        this.relativeCards[0],
        card('Distance from the accepted calibration', parts.spans, this.driftFigures.element,
          parts.legend)),
      this.relativeCards[1],
      card('Over time', parts.scale, parts.imus, this.parameterFigures.element, parts.key),
      card('Health', null, parts.health),
      card('Trips', h('small', {}, 'newest first'), parts.trips),
      card('Events', h('small', {}, 'newest first'), parts.events));
  }

  // `history` holds points in the order of their sequence numbers.
  show(rig, history) {
    const inOrder = (point) => inOrderOf(rig, point);
    this.rig = {...rig, accepted: rig.accepted && inOrder(rig.accepted)};
    this.history = history.map(inOrder);
    document.title = `${rig.id} · ${rig.latest.state} · rigcal`;
    this.draw();
  }

  draw() {
    const {rig, parts} = this;
    const chosen = rig.sensors.findIndex(({id}) => id === this.chosenId);
    const selected = chosen < 0 ? imuOfInterest(rig) : chosen;
    const timeline = this.timeline();
    patch(parts.heading, h('h1', {}, userText(rig.id), stateBadge(rig.latest.state)),
      h('p', {class: 'facts'}, rigFacts(rig)));
    patch(parts.advice, adviceList(rig, timeline.points));
    patch(parts.calibration, calibrationTable(rig));
    patch(parts.health, healthTable(rig), filterNotes(rig));
    patch(parts.trips, tripList(timeline));
    patch(parts.events, eventList(rig));
    this.drawControls(selected);
    this.drawing.show(rig, selected);
    for (const element of this.relativeCards) element.hidden = isLone(rig);
    this.vehicleCards.hidden = !hasVehicle(rig);
    patch(parts.above, hasVehicle(rig) && vehiclePlan(rig, selected));
    patch(parts.poses, hasVehicle(rig) && [vehicleTable(rig), speedNote(rig)]);
    this.drawCharts(selected, timeline);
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
      ['suspected', 'move suspected'],
      ['mark alarm', 'mount moved'],
      ['mark good', 'accepted'],
      ['mark part', 'part changed'],
      ['mark trip', 'new trip'],
      ['mark break', 'clock step or pause'],
    ].map(([style, text]) => h('span', {}, h('i', {class: style}), text)),
    h('span', {}, `Turns are from the ${acceptedPose(rig, selected) ? 'accepted' : 'latest'} orientation.`)));
  }

  timeline() {
    const {rig} = this;
    const {sequence} = rig.latest;
    const isShown = (point) => point.sequence > 0 && point.sequence < sequence &&
      (this.span === 0 || point.sequence >= sequence - this.span);
    return new Timeline(rig, [...this.history.filter(isShown), rig.latest]);
  }

  drawCharts(selected, timeline) {
    const {rig} = this;
    this.driftFigures.show(driftPlots(rig, selected, timeline));
    this.parameterFigures.show(parametersOf(rig, selected).map((parameter) =>
      parameterPlot(parameter, rig, selected, timeline, this.fitsLimits)));
  }

  close() {
    this.driftFigures.show([]);
    this.parameterFigures.show([]);
  }
}
