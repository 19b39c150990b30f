"""Three replicas on one PostgreSQL, behind HAProxy."""

import subprocess
import unittest

from api import Api, Code, Upload, failure, hand_held, plain_config, v1
from servers import HaProxy, Postgres, Server, program, server_environment, wait_until
from vehicle import NEVER_SILENT, RIG, Vehicle, assert_undisturbed, sequence_at


def has_opened(server):
    return any(line.get("message") == "upload opened" for line in server.log)


class ReplicaTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.postgres = cls.enterClassContext(Postgres())

    def setUp(self):
        self.url = self.postgres.new_database()
        self.replicas = [
            self.enterContext(Server(*NEVER_SILENT, store=self.url)) for _ in range(3)
        ]

    def survive(self, disturb):
        """Calls disturb(vehicle, owner, other) in the middle of an upload."""
        proxy = self.enterContext(HaProxy(self.replicas))
        vehicle = self.enterContext(Vehicle(proxy.address))
        vehicle.drive_until(100)
        [owner] = wait_until(lambda: list(filter(has_opened, self.replicas)))
        other = self.replicas[self.replicas.index(owner) - 1]
        # One stream that never reconnects.
        watch = Api(other.address).watch(rig_id=RIG, after_event_id=0)
        responses = [next(watch)]
        vehicle.drive_until(190)
        wait_until(lambda: sequence_at(other.address) > 110)

        disturb(vehicle, owner, other)

        assert_undisturbed(vehicle.finish(), other.address)
        api = Api(other.address)
        history, events = api.history(RIG), api.events(RIG)
        while (responses[-1].event_cursor < events[-1].event_id
               or not any(history[-1] in r.estimates for r in responses)):
            responses.append(next(watch))
        self.assertEqual([event for r in responses for event in r.events], events)
        seen = [e for r in responses for e in r.estimates if e.sequence > 0]
        self.assertEqual(seen, [estimate for estimate in history if estimate in seen])

    def test_killing_the_owner_changes_nothing(self):
        def disturb(vehicle, owner, _):
            vehicle.drive_until(250)
            owner.kill()

        self.survive(disturb)

    def test_freezing_the_owner_and_thawing_it_later_changes_nothing(self):
        def disturb(vehicle, owner, other):
            vehicle.drive_until(230)
            owner.freeze()
            vehicle.drive_until(300)
            wait_until(lambda: sequence_at(other.address) > 290, "another owner")
            owner.thaw()
            owner.wait_for_log("upload ended")

        self.survive(disturb)

    def test_a_crash_of_postgres_stops_readiness_and_changes_nothing(self):
        def disturb(vehicle, *_):
            apis = [Api(replica.address) for replica in self.replicas]
            vehicle.drive_until(230)
            self.postgres.stop("immediate")
            try:
                vehicle.drive_until(300)
                wait_until(lambda: not any(api.is_serving() for api in apis))
                self.assertEqual(failure(apis[0].ListRigs)[0], Code.UNAVAILABLE)
            finally:
                self.postgres.start()
            wait_until(lambda: all(api.is_serving() for api in apis))

        self.survive(disturb)

    def test_commands_and_takeovers_work_across_replicas(self):
        first, second, third = [Api(replica.address) for replica in self.replicas]
        config, batches = hand_held()
        upload = Upload(first).open(RIG, config).deliver(batches[:50])
        watch = third.watch(rig_id=RIG)
        next(watch)
        accepted = second.AcceptCalibration(rig_id=RIG)
        self.assertEqual(accepted.sequence, upload.estimates[-1].sequence + 1)
        events = next(response.events for response in watch if response.events)
        self.assertIn(v1.Event.ACCEPTED, [event.type for event in events])
        upload.deliver(batches[50:])
        self.assertEqual(len(third.history(RIG)), upload.estimates[-1].sequence)

        newer = Upload(second).open(RIG)
        self.assertEqual(upload.end()[0], Code.ABORTED)
        third.DeleteRig(rig_id=RIG)
        self.assertEqual(newer.end()[0], Code.ABORTED)
        Upload(first).open(RIG, plain_config())

    def test_a_bad_url_is_refused_without_its_password(self):
        host = f"127.0.0.1:{self.postgres.port}"
        for url in (f"postgresql://nobody:hunter2@{host}/none",
                    f"postgresql://rigcal:hunter2%zz@{host}/postgres"):
            run = subprocess.run(
                [program("rigcal-server"), "--listen", "127.0.0.1:0", "--store", url],
                capture_output=True, text=True, env=server_environment(),
            )
            self.assertEqual(run.returncode, 1)
            self.assertIn("--store", run.stderr)
            self.assertNotIn("hunter2", run.stderr)


if __name__ == "__main__":
    unittest.main()
