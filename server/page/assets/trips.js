// A rig's trips, as the points of its history show them.

// Each trip among `points`, the oldest first, with the sequence numbers `first`
// and `last` and its last point. Points from before trips were counted have none.
function tripsOf(points) {
  const trips = [];
  points.forEach((point, i) => {
    const {number, duration_s} = point.trip;
    if (number === 0) return;
    if (number !== points[i - 1]?.trip.number) {
      // Between points, there has been an estimate for each second.
      const counted = point.sequence - Math.max(0, Math.round(duration_s) - 1);
      trips.push({first: Math.max(counted, (points[i - 1]?.sequence ?? 0) + 1)});
    }
    Object.assign(trips.at(-1), point.trip, {last: point.sequence, point});
  });
  return trips;
}

function tripName({number, id}) {
  return [`trip ${number}`, id && [' “', userText(id), '”']];
}

// A clock that counts from boot shows the same time in every trip.
function timeInTrip(text, seconds, number, rig) {
  return isDate(seconds) || !number || rig.latest.trip.number < 2 ? text : `trip ${number}, ${text}`;
}

function pointTime(point, rig) {
  const seconds = stampSeconds(point.data_time_ns);
  return timeInTrip(dataTime(seconds), seconds, point.trip.number, rig);
}

// The rig's events are the newest, so their trips can be counted back, as far
// as a reset.
function eventTime(event, rig) {
  const later = rig.events.filter(({sequence}) => sequence > event.sequence).map(({type}) => type);
  const number = later.includes('RESET') ? 0 :
    Math.max(0, rig.latest.trip.number - later.filter((type) => type === 'TRIP_STARTED').length);
  return pointTime({data_time_ns: event.data_time_ns, trip: {number}}, rig);
}

function tripList(timeline) {
  const trips = [...timeline.trips].reverse();
  if (!trips.length) return h('p', {class: 'faint'}, 'None yet.');
  const began = ({start_time_ns}) => {
    const seconds = stampSeconds(start_time_ns);
    return isDate(seconds) ? dataTime(seconds) : faint(`undated, at ${dataTime(seconds)}`);
  };
  const ending = ({point}) => [stateBadge(point.state), ' ', hasSuspect(point) && suspectedTag()];
  return [table([
    {title: 'Trip', cell: ({number, id}) => [h('strong', {}, String(number)), id && userText(id)]},
    {title: 'Began', cell: began},
    {title: 'Length', cell: (trip) => duration(trip.duration_s)},
    {title: 'Last state', cell: ending},
  ], trips),
  trips.length < trips[0].number &&
    h('p', {class: 'faint'}, 'Trips that the charts do not show are left out.')];
}
