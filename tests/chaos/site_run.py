"""Takes one site through its schedule of faults."""

import collections
import random
import threading
import time
import traceback

from bad_callers import BadCallers
from bound import Abandoned
from fleet import Fleet
from schedule import schedule
from verdict import judge


class SiteRun:
    """
    faults    the count of those that were made, by kind
    uploads   the sum over those of the uploads that were under way
    fates     the count of sound rigs, by the verdict's words
    problems  empty if all went well
    """

    def __init__(self, site_kind, seed, fault_count):
        self.name, self._site_kind = site_kind.NAME, site_kind
        self._seed = f"{seed} {self.name}"
        self._kinds = schedule(
            self._seed, fault_count, site_kind.FAULTS, site_kind.SETBACK
        )
        self.faults, self.fates = collections.Counter(), collections.Counter()
        self.uploads = self.watchers = self.alarms = 0
        self.problems = []

    def start(self, folder, bound, trips):
        """Returns the thread that does it."""
        self._bound = bound
        folder.mkdir()
        return self._spawn(self._run, folder, trips)

    def _spawn(self, work, *arguments):
        def guarded():
            try:
                work(*arguments)
            except Abandoned:
                pass
            except TimeoutError as error:
                self.problems.append(str(error))
                self._bound.abandon()
            except Exception:
                self.problems.append(traceback.format_exc())
                self._bound.abandon()

        thread = threading.Thread(target=guarded)
        thread.start()
        return thread

    def _run(self, folder, trips):
        with self._site_kind(folder, self._bound) as site:
            site.start()
            fleet = Fleet(site, trips, self._seed)
            bad_callers = BadCallers(site, trips[0], fleet.rig_ids)
            # A setback hits one rig of a lane, and most are to be spared.
            fewest_rigs = 2 * self._kinds.count(site.SETBACK) + 1
            lanes = [self._spawn(fleet.run_lane, x, fewest_rigs) for x in fleet.lanes]
            try:
                self._disturb(site, fleet, bad_callers)
            except BaseException:
                self._bound.abandon()
                raise
            finally:
                fleet.end_lanes()
                for lane in lanes:
                    lane.join()
            self._bound.sleep(0)
            events = fleet.read_store()
        self.fates, problems = judge(fleet.lives, fleet.sights, events, site.setbacks)
        self.problems += problems
        self.watchers = len(fleet.sights)
        self.alarms = sum(event.type == "MOUNT_MOVED" for event in events)

    def _disturb(self, site, fleet, bad_callers):
        with (site.folder / "faults.log").open("w", buffering=1) as log:
            for number, kind in enumerate(self._kinds, 1):
                chance = random.Random(f"{self._seed} fault {number}")
                # The others come while the clients still recover from the last.
                if number == 1 or kind == site.SETBACK or chance.random() < 0.7:
                    self._await_progress(fleet)
                self._bound.sleep(chance.uniform(0, 0.1))
                self.uploads += len(fleet.progress())
                print(f"{time.time():.3f} {number} {kind}", file=log)
                try:
                    (getattr(site, kind, None) or getattr(bad_callers, kind))(chance)
                except AssertionError as error:
                    self.problems.append(f"fault {number}, {kind}: {error}")
                print(f"{time.time():.3f} {number} is over", file=log)
                site.check_servers()
                self.faults[kind] += 1

    def _await_progress(self, fleet):
        """Until half of the lanes have got an estimate."""
        before = fleet.progress()

        def has_recovered():
            now = fleet.progress()
            moved = [u for u, figure in now.items() if figure != before.get(u, 0)]
            return 2 * len(moved) >= len(fleet.lanes)

        self._bound.until(has_recovered, "the uploads to go on")
