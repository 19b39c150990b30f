// The charts' shared x axis. It runs over sequence numbers, one for each second
// of data, and is only labelled with data time, which may step either way.

// Between two points, data time that departs from the count of estimates by
// more than both of these shows a clock step or a pause.
const BREAK_MIN_S = 5;
const BREAK_MIN_SHARE = 0.1;
const MARKED_EVENTS = {MOUNT_MOVED: 'alarm', ACCEPTED: 'good', RESET: 'muted',
  IMU_ADDED: 'part', IMU_REMOVED: 'part', IMU_REPLACED: 'part', BASE_CHANGED: 'part'};

class Timeline {
  constructor(rig, points) {
    this.rig = rig;
    this.points = points;
    this.trips = tripsOf(points);
    this.seconds = points.map((point) => stampSeconds(point.data_time_ns));
    this.last = points.at(-1).sequence;
    this.first = Math.min(points[0].sequence, this.last - 1);
    this.breaks = points.filter((_, i) => i > 0 && this.breaksBefore(i)).map((p) => p.sequence);
    this.marks = rig.events
      .filter((event) => event.type in MARKED_EVENTS && event.sequence >= this.first)
      .map((event) => ({sequence: event.sequence, color: MARKED_EVENTS[event.type]}));
    this.showsDay = Math.max(...this.seconds) - Math.min(...this.seconds) > SECONDS_PER_DAY / 2;
  }

  // The time between two trips is no break.
  breaksBefore(i) {
    if (this.points[i].trip.number !== this.points[i - 1].trip.number) return false;
    const expected = this.points[i].sequence - this.points[i - 1].sequence;
    const excess = Math.abs(this.seconds[i] - this.seconds[i - 1] - expected);
    return excess > Math.max(BREAK_MIN_S, BREAK_MIN_SHARE * expected);
  }

  // The time at any sequence number, counted from a point of the same trip.
  timeAt(sequence, format) {
    let i = Math.max(0, this.points.findLastIndex((point) => point.sequence <= sequence));
    if (this.trips.some(({first}) => this.points[i].sequence < first && first <= sequence)) i++;
    const seconds = this.seconds[i] + sequence - this.points[i].sequence;
    return timeInTrip(format(seconds), seconds, this.points[i].trip.number, this.rig);
  }

  label(sequence) {
    return this.timeAt(sequence, (seconds) => shortDataTime(seconds, this.showsDay));
  }

  // The stretches, as [from, to], over which `holds(point)` is true.
  stretchesWhere(holds) {
    const stretches = [];
    let isOpen = false;
    this.points.forEach((point, i) => {
      if (holds(point) && !isOpen) stretches.push([i ? point.sequence : this.first, 0]);
      isOpen = holds(point);
      if (isOpen) stretches.at(-1)[1] = this.points[i + 1]?.sequence ?? this.last;
    });
    return stretches;
  }
}
