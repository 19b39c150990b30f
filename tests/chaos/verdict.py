"""Judges what a run has observed at one site."""

import collections

UNDISTURBED = "ended with the undisturbed estimate"
ENDED_IN_SETBACK = "did so too, just before a setback took that from the store"
TOLD = "were told what a setback lost"
WRONG = "did neither"
# An uploader's end is noted this long after its last acknowledgement, at most.
ENDING_S = 3


def judge(lives, sights, stored_events, setbacks):
    """Returns the count of rigs by their fate, and all that is wrong."""
    events_of = collections.defaultdict(list)
    for event in stored_events:
        events_of[event.rig_id].append(event)
    fates, problems = collections.Counter(), []
    for life in lives:
        fate, problem = _judge_rig(life, events_of[life.rig_id], setbacks)
        fates[WRONG if problem else fate] += 1
        if problem:
            problems.append(f"rig {life.rig_id} {problem}")
    if 2 * (fates[UNDISTURBED] + fates[ENDED_IN_SETBACK]) <= len(lives):
        problems.append("no more than half of the rigs ended undisturbed")
    for sight in sights:
        due = events_of[sight.rig_id] if sight.rig_id else stored_events
        problems += [f"watcher {sight.name} {p}" for p in _judge_watcher(sight, due)]
    named = {}
    for event in [*stored_events, *(e for sight in sights for e in sight.events)]:
        if named.setdefault(event.event_id, event) != event:
            problems.append(f"one id names {named[event.event_id]} and {event}")
    return fates, list(dict.fromkeys(problems))


def _judge_rig(life, events, setbacks):
    types = {event.type for event in events}
    met = [(a, b) for a, b in setbacks if a <= life.ended and life.began <= b]
    if life.failure:
        return WRONG, f"stopped: {life.failure}"
    if life.lost_batches:
        if not met:
            return TOLD, "was told of a loss, though no setback fell in its life"
        # A second setback may take the event of the first.
        if len(met) == 1 and "BATCHES_LOST" not in types:
            return TOLD, "was told of a loss, but has no BATCHES_LOST event"
        return TOLD, ""
    if not life.ends_undisturbed:
        return WRONG, "ended with another estimate, and was told of no loss"
    if life.stored_undisturbed:
        return UNDISTURBED, "" if "MOUNT_MOVED" in types else "has no MOUNT_MOVED event"
    if any(life.ended <= end + ENDING_S for _, end in met):
        return ENDED_IN_SETBACK, ""
    return WRONG, "has another estimate in the store than it was acknowledged"


def _judge_watcher(sight, due):
    if sight.failure:
        yield f"stopped: {sight.failure}"
        return
    got = set(sight.events)
    if missed := [event for event in due if event not in got]:
        alarms = sum(event.type == "MOUNT_MOVED" for event in missed)
        yield f"missed {len(missed)} events, {alarms} of them alarms: {missed[0]}"
    if len(got) < len(sight.events):
        yield "got an event twice"
    # The watcher of one rig may have ended before the setback.
    if not sight.rig_id and got - set(due) and not sight.told_of_setback:
        yield "got events that the store has lost, and was not told"
