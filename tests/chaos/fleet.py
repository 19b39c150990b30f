"""The sound rigs of a site and their watchers, which come and go during a run."""

import collections
import itertools
import random
import threading
import time

import grpc
from api import Code
from records import Event, Life
from trips import stored_estimate
from uploaders import UPLOADERS
from watchers import WATCHERS

LANES = 4
# Of the short trips, and of the long one.
TRIP_WEIGHTS = (10, 10, 1)
# For a watcher to catch up while the faults go on: a timeout and many backoffs.
CATCH_UP_S = 60


class Lane:
    """One rig after the other, each with a watcher, under the same two tokens."""

    def __init__(self, site, number):
        self.number, self.rig_id, self.uploader = number, self.name(number, 0), None
        rigs = f"lane{number}-*"
        self.upload_key = site.keyring.issue(f"up{number}", "upload", rigs, True)
        self.watch_key = site.keyring.issue(f"watch{number}", "read", rigs, True)

    @staticmethod
    def name(number, generation):
        return f"lane{number}-rig{generation}"


class Fleet:
    def __init__(self, site, trips, seed):
        self._site, self._trips, self._seed = site, trips, seed
        self.lanes = [Lane(site, number) for number in range(LANES)]
        self.lives, self.sights = [], []
        self._expected = {}
        self._ending = threading.Event()
        self._watchers = []
        for kind in WATCHERS:
            key = site.keyring.issue(kind.__name__, "read", "*", rotates=True)
            self._watchers.append(self._begin(kind, key, ""))

    def rig_ids(self):
        return [lane.rig_id for lane in self.lanes]

    def progress(self):
        """Each upload that is under way, with a figure that grows while it works."""
        uploaders = [lane.uploader for lane in self.lanes]
        return {uploader: uploader.progress() for uploader in uploaders if uploader}

    def run_lane(self, lane, fewest_rigs):
        chance = random.Random(f"{self._seed} lane {lane.number}")
        # A rig's watcher has the next rig's life to catch up in.
        watchers = collections.deque()
        for generation in itertools.count():
            if generation >= fewest_rigs and self._ending.is_set():
                break
            lane.rig_id = lane.name(lane.number, generation)
            [trip] = chance.choices(self._trips, TRIP_WEIGHTS[:len(self._trips)])
            kind = chance.choice(WATCHERS)
            watchers.append(self._begin(kind, lane.watch_key, lane.rig_id))
            # Each lane keeps to one library, so that both are always at work.
            self._live(lane, trip, UPLOADERS[lane.number % 2])
            if len(watchers) > 1:
                self._end_watch(watchers.popleft())
        self._end_watch(watchers.popleft())

    def end_lanes(self):
        """No further rig begins."""
        self._ending.set()

    def read_store(self):
        """Once the lanes have ended. Returns the stored events."""
        for watcher in self._watchers:
            self._end_watch(watcher)
        stored = {rig.rig_id: rig for rig in self._site.ask(lambda api: api.rigs())}
        for life in self.lives:
            life.stored_undisturbed = life.rig_id in stored and (
                stored_estimate(stored[life.rig_id]) == self._expected[life.rig_id]
            )
        return self._stored_events("")

    def _begin(self, kind, *arguments):
        with self._site.keyring.calm:
            client = kind(self._site, *arguments)
            self._site.callback(client.close)
            self._site.bound.until(client.has_begun, f"a {kind.__name__} to begin")
        return client

    def _live(self, lane, trip, kind):
        life = Life(lane.rig_id, time.monotonic())
        self._expected[life.rig_id] = trip.stored
        uploader = self._begin(kind, lane.upload_key, life.rig_id, trip, trip.speed)
        lane.uploader = uploader
        life.ends_undisturbed = uploader.finish(life) == trip.last[kind]
        life.ended = time.monotonic()
        lane.uploader = None
        uploader.close()
        self.lives.append(life)

    def _stored_events(self, rig_id):
        try:
            events = self._site.ask(lambda api: api.events(rig_id))
        except grpc.RpcError as error:
            # A setback may have taken the whole rig.
            if error.code() != Code.NOT_FOUND:
                raise
            events = []
        return list(map(Event.of_message, events))

    def _end_watch(self, watcher):
        """Gives the watcher time. What it still lacks is for the verdict to find."""
        give_up_at = time.monotonic() + CATCH_UP_S
        while time.monotonic() < give_up_at:
            sight = watcher.sight()
            due = set(self._stored_events(sight.rig_id))
            if sight.failure or due <= set(sight.events):
                break
            self._site.bound.sleep(0.2, f"{sight.name} to catch up")
        self.sights.append(watcher.sight())
        watcher.close()
