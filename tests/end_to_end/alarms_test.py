"""Only an admin ends an alarm or drops what was accepted, and configs leave events."""

import functools
import math
import tempfile
import unittest
from pathlib import Path

from api import Api, Code, Recording, Upload, failure, v1
from lives import IMUS, OnPostgres, OnSqlite, config_of, ids
from servers import Server, make_token
from vehicle import NEVER_SILENT

KNOCK_S = 40
HUGE = {"position_m": 1000, "orientation_rad": 1000}


@functools.cache
def seconds():
    """A batch for each second in the hand. imu2 is knocked."""
    knock = f"knock:imu=imu2,at={KNOCK_S},deg=2"
    made = Recording("--duration", "100", "--imus", "3", "--fault", knock)
    return made.batches(span_s=1)


def stretch(start_s, end_s, imus=3):
    return [
        v1.Batch(number=number, imus=batch.imus[:imus])
        for number, batch in enumerate(seconds()[start_s:end_s], 1)
    ]


def noisier(**limits):
    """A config that takes a reset."""
    config = v1.RigConfig(imus=config_of(IMUS).imus, **limits)
    config.imus[1].gyroscope_noise_density = 2e-4
    return config


def moved(estimate):
    return [f.imu_id for f in estimate.health.findings if f.code == "MOUNT_MOVED"]


class Alarms:
    """self.api is an admin's, and uploads are a vehicle's."""

    @classmethod
    def setUpClass(cls):
        file = Path(cls.enterClassContext(tempfile.TemporaryDirectory()), "tokens")
        cls.tokens = {
            role: make_token(file, role, name=name)
            for role, name in (("upload", "truck"), ("admin", "garage"))
        }
        cls.server = cls.enterClassContext(
            Server(*NEVER_SILENT, "--tokens", file, store=cls.new_store())
        )

    def connect(self):
        self.api = Api(self.server.address, self.tokens["admin"])
        self.vehicle = Api(self.server.address, self.tokens["upload"])
        self.addCleanup(self.api.close)
        self.addCleanup(self.vehicle.close)

    def upload(self, config=None, api=None, **fields):
        return Upload(api or self.vehicle).open(
            self.rig, config or config_of(IMUS), reset_if_changed=True, **fields
        )

    def stored(self):
        return self.api.GetRig(rig_id=self.rig)

    def learn(self, until_s):
        self.upload().deliver(stretch(0, until_s))
        self.accepted = self.api.history(self.rig, accepted_only=True)
        return self.stored().estimate

    def assert_accepted_stays(self):
        self.assertEqual(self.stored().accepted, self.accepted[-1])
        self.assertEqual(self.api.history(self.rig, accepted_only=True), self.accepted)

    def events_of(self, kind):
        return [event for event in self.api.events(self.rig) if event.type == kind]

    def changes(self):
        return [event.message for event in self.events_of(v1.Event.CONFIG_CHANGED)]

    def test_an_alarm_outlasts_all_that_an_uploader_can_do(self):
        drifted = self.learn(55)
        self.assertEqual(moved(drifted), ["imu2"])
        loose = v1.RigConfig(
            imus=config_of((*IMUS, "new")).imus, drift_thresholds=HUGE, tolerances=HUGE
        )
        trip = stretch(55, 60)
        trip[0].trip_id = "another"
        self.upload(loose).deliver(trip)
        self.accepted = self.api.history(self.rig, accepted_only=True)
        afresh = self.upload(config_of(IMUS[:2])).deliver(stretch(60, 65, imus=2))
        self.assertEqual(afresh.opening_estimate.imus[1].position_m, v1.Vector3())
        self.crash()
        self.upload(config_of(("a", "b", "c"))).deliver(stretch(65, 100))
        self.crash()
        history = self.api.history(self.rig)
        self.assertEqual([e.sequence for e in history], [*range(1, len(history) + 1)])
        for estimate in history[drifted.sequence:]:
            self.assertEqual(estimate.health.state, v1.Health.DRIFTED)
            self.assertEqual(moved(estimate), ["imu2"])
        self.assert_accepted_stays()

        accepted = self.api.AcceptCalibration(rig_id=self.rig)
        self.assertEqual(accepted.health.state, v1.Health.CALIBRATED)
        self.assertEqual(self.stored().accepted, accepted)
        self.assertEqual(ids(accepted), ("a", "b", "c"))

    def test_a_move_around_a_reset_is_found(self):
        self.learn(KNOCK_S - 1)
        upload = self.upload(noisier())
        self.assertEqual(upload.opening_estimate.health.state, v1.Health.INITIALIZING)
        batches = stretch(KNOCK_S + 1, 90)
        upload.deliver(batches[:5])
        self.crash()
        last = self.upload(noisier(), upload_id=upload.upload_id).deliver(batches[5:])
        self.assertEqual(moved(last.estimates[-1]), ["imu2"])
        turn_rad = last.estimates[-1].imus[2].drift.orientation_rad
        self.assertAlmostEqual(math.degrees(turn_rad), 2, delta=0.3)
        self.assertEqual(len(self.events_of(v1.Event.MOUNT_MOVED)), 1)
        self.assert_accepted_stays()

    def test_an_unmoved_rig_is_not_accepted_again(self):
        self.learn(KNOCK_S - 1)
        last = self.upload(noisier()).deliver(stretch(0, KNOCK_S - 1)).estimates[-1]
        self.assertEqual(last.health.state, v1.Health.CALIBRATED)
        self.assertEqual(last.trip.number, 2)
        self.assertEqual(self.events_of(v1.Event.MOUNT_MOVED), [])
        self.assert_accepted_stays()

    def test_an_admins_upload_drops_both(self):
        self.learn(55)
        afresh = self.upload(noisier(), self.api).opening_estimate
        self.assertEqual(afresh.health.state, v1.Health.INITIALIZING)
        self.assertFalse(self.stored().HasField("accepted"))

    def test_each_change_of_config_is_one_event(self):
        last = self.upload().deliver(stretch(0, 5)).estimates[-1]
        self.upload(config_of(IMUS[::-1]))
        self.assertEqual(self.changes(), [])
        watch = self.api.watch(rig_id=self.rig)
        next(watch)
        loose = v1.RigConfig(imus=config_of(IMUS).imus, drift_thresholds=HUGE)
        self.upload(loose, upload_id=self.upload(loose).upload_id)
        event = next(event for response in watch for event in response.events)
        self.assertEqual([event], self.events_of(v1.Event.CONFIG_CHANGED))
        self.assertEqual(event.estimate_sequence, last.sequence)
        self.assertEqual(
            event.message,
            'an upload with the token "truck" changed drift_thresholds.position_m '
            "from 0.002 to 1000; drift_thresholds.orientation_rad from 0.00436 to 1000",
        )
        self.upload(noisier(drift_thresholds=HUGE, tolerances={"time_offset_s": 1}))
        unit = {"id": "imu1", "gyroscope_noise_density": 3e-4}
        for _ in range(2):
            self.api.ChangeParts(rig_id=self.rig, replace=["imu1"], settings=[unit])
        _, reset, settings = self.changes()
        self.assertIn("tolerances.time_offset_s from 0.002 to 1; imu1's", reset)
        self.assertIn("gyroscope_noise_density from unset to 0.0002", reset)
        self.assertIn("imu1's gyroscope_noise_density from 0.0002 to 0.0003", settings)

    def test_pinned_limits_are_passed_over_until_they_are_unpinned(self):
        self.upload()
        for _ in range(2):
            pinned = self.api.PinThresholds(
                rig_id=self.rig, drift_thresholds={"position_m": 0.001}
            )
        self.assertTrue(pinned.thresholds_pinned)
        (change,) = self.changes()
        self.assertIn("from 0.002 to 0.001; thresholds_pinned from false to", change)

        limits = {"drift_thresholds": HUGE, "tolerances": HUGE}
        loose = v1.RigConfig(imus=config_of(IMUS).imus, **limits)
        self.upload(loose)
        self.assertEqual(self.changes(), [change])
        self.upload(noisier(**limits))
        self.api.ResetRig(rig_id=self.rig)
        self.api.ChangeParts(rig_id=self.rig, add=["new"])
        self.crash()
        upload = self.upload(loose, self.api).deliver(stretch(0, 55))
        self.assertEqual(moved(upload.estimates[-1]), ["imu2"])
        self.assertEqual(self.stored().config, pinned.config)

        self.assertFalse(
            self.api.PinThresholds(rig_id=self.rig, unpin=True).thresholds_pinned
        )
        self.assertIn("thresholds_pinned from true to false", self.changes()[-1])
        self.upload(loose)
        self.assertEqual(self.stored().config.tolerances.position_m, 1000)

    def test_a_wrong_pin_names_the_field_and_changes_nothing(self):
        self.upload()
        before = self.stored()
        for field, value in [("tolerances", math.nan), ("drift_thresholds", 0)]:
            limits = {field: {"orientation_rad": value}}
            code, text = failure(self.api.PinThresholds, rig_id=self.rig, **limits)
            self.assertEqual(code, Code.INVALID_ARGUMENT)
            self.assertIn(f"{field}.orientation_rad", text)
        outcome = failure(self.vehicle.PinThresholds, rig_id=self.rig)
        self.assertEqual(outcome[0], Code.PERMISSION_DENIED)
        self.assertEqual(self.stored(), before)


class SqliteTest(Alarms, OnSqlite, unittest.TestCase):
    pass


class PostgresTest(Alarms, OnPostgres, unittest.TestCase):
    pass


if __name__ == "__main__":
    unittest.main()
