"""A watch of one rig or all from the first event on, through either library.

Each has `has_begun()` once it was admitted or has failed, and `sight()`, so far.
"""

import json
import threading

import rigcal
from api import v1
from command import Command
from google.protobuf import json_format
from records import Event, Sight

# A quiet watch has a heartbeat every 5 s.
TIMEOUT_S = 8


class CppWatcher:
    """`rigcal watch`."""

    def __init__(self, site, key, rig_id):
        name = f"{rig_id or 'fleet'}-watch"
        self._sight = Sight(name, rig_id)
        self._command = Command(
            site.folder / name, "watch", "--server", site.address,
            "--token-file", key.file, *(["--id", rig_id] if rig_id else []),
            "--events", "--json", "--after-event", 0, "--wait", 600,
            "--timeout", TIMEOUT_S,
        )

    def has_begun(self):
        return "watching" in self._command.err.read_text() or self._command.has_ended()

    def sight(self):
        sight, command = self._sight, self._command
        for line in command.lines()[len(sight.events):]:
            event = json_format.ParseDict(json.loads(line), v1.Event())
            sight.events.append(Event.of_message(event))
        sight.told_of_setback = "store went back" in command.err.read_text()
        if command.has_ended():
            sight.failure = command.last_words()
        return sight

    def close(self):
        self._command.close()


class PythonWatcher:
    def __init__(self, site, key, rig_id):
        self._sight = Sight(f"{rig_id or 'fleet'}-python", rig_id)
        self._client = rigcal.Client(
            site.address, token_file=key.file, timeout=TIMEOUT_S
        )
        self._watcher = None

    def has_begun(self):
        """Makes one attempt, since a Python watch fails if the server is away."""
        try:
            self._watcher = self._client.watch(
                self._sight.rig_id, after_event_id=0, on_store_went_back=self._tell
            )
        except rigcal.Error as error:
            if error.code in ("UNAUTHENTICATED", "PERMISSION_DENIED"):
                self._sight.failure = str(error)
            return bool(self._sight.failure)
        threading.Thread(target=self._follow, daemon=True).start()
        return True

    def _tell(self):
        self._sight.told_of_setback = True

    def _follow(self):
        try:
            for e in self._watcher:
                if isinstance(e, rigcal.Event):
                    time_ms = round(e.record_time.timestamp() * 1e6) // 1000
                    self._sight.events.append(Event(
                        e.event_id, e.rig_id, e.type, time_ms, e.estimate_sequence,
                        e.message,
                    ))
        except Exception as error:
            self._sight.failure = repr(error)

    def sight(self):
        return self._sight

    def close(self):
        if self._watcher is not None:
            self._watcher.close()


WATCHERS = (CppWatcher, PythonWatcher)
