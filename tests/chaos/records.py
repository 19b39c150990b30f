"""What a run observes, as plain values."""

from dataclasses import dataclass, field
from typing import NamedTuple

from api import v1


class Event(NamedTuple):
    event_id: int
    rig_id: str
    type: str
    record_time_ms: int
    estimate_sequence: int
    message: str

    @classmethod
    def of_message(cls, event):
        return cls(
            event.event_id, event.rig_id, v1.Event.Type.Name(event.type),
            event.record_time.ToMilliseconds(), event.estimate_sequence, event.message,
        )


@dataclass
class Life:
    """One sound rig's upload. Times are of time.monotonic()."""

    rig_id: str
    began: float
    ended: float = 0
    # Why the uploader stopped early.
    failure: str = ""
    lost_batches: int = 0
    # Whether the uploader's last estimate is that of the undisturbed run.
    ends_undisturbed: bool = False
    # The same for the store's, at the end of the whole run.
    stored_undisturbed: bool = False


@dataclass
class Sight:
    """What one watcher got."""

    name: str
    # Empty for the whole fleet.
    rig_id: str
    events: list = field(default_factory=list)
    told_of_setback: bool = False
    # Why it stopped early.
    failure: str = ""
