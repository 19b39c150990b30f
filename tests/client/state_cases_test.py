"""Logs of several trips, given to one `rigcal calibrate --state` in turn."""

import json
import unittest

import numpy as np
from cli_support import make_case, needs_data, run, run_json, vector
from scipy.spatial.transform import Rotation


def moved(estimate):
    findings = estimate["health"]["findings"]
    return [f["imu_id"] for f in findings if f["code"] == "MOUNT_MOVED"]


def poses(estimate):
    return [(imu["position_m"], imu["orientation"]) for imu in estimate["imus"]]


def rotation(imu, field):
    return Rotation.from_quat(vector(imu[field]))


class Log:
    """What one run printed."""

    def __init__(self, result):
        self.notes = result.stderr
        self.all = [json.loads(line) for line in result.stdout.splitlines()]
        self.last = self.all[-1]

    def alarms(self):
        return [estimate for estimate in self.all if moved(estimate)]


@needs_data
class TripCases(unittest.TestCase):
    def make(self, name):
        self.folder = make_case(self, name)
        self.state = ("--state", self.folder / "state")

    def take(self, number):
        folder = self.folder / str(number)
        rig = folder / "rig.yaml"
        return Log(
            run(
                *("calibrate", *self.state, *sorted(folder.glob("*.csv"))),
                *(["--rig", rig] if rig.exists() else []),
                *("--updates", "--json"),
                status=(0, 3),
            )
        )

    def assert_poses_within(self, sigmas, estimate, number):
        truth = json.loads((self.folder / f"{number}/truth.json").read_text())
        for imu, true in zip(estimate["imus"][1:], truth["imus"][1:], strict=True):
            shift = vector(imu["position_m"]) - vector(true["position_m"])
            turn = rotation(imu, "orientation") * rotation(true, "orientation").inv()
            for error, stddev in [
                (shift, imu["position_stddev_m"]),
                (turn.as_rotvec(), imu["orientation_stddev_rad"]),
            ]:
                np.testing.assert_array_less(np.abs(error), sigmas * vector(stddev))

    def test_a_knock_while_off_is_reported_within_three_minutes(self):
        self.make("knock_while_off")
        self.assertEqual(self.take(1).alarms(), [])
        second = self.take(2)
        self.assertEqual(second.last["health"]["state"], "DRIFTED")
        trip = second.alarms()[0]["trip"]
        self.assertEqual(trip["number"], "2")
        self.assertLess(trip["duration_s"], 180)

    def test_a_swapped_unit_changes_its_misalignment_alone(self):
        self.make("replaced_imu")
        before, after = self.take(1), self.take(2)
        self.assertEqual(after.alarms(), [])
        self.assertRegex(after.notes, "IMU_REPLACED.*imu1")
        self.assert_poses_within(3, after.last, 2)
        old, new = (log.last["imus"][1] for log in (before, after))
        turn = rotation(new, "gyro_misalignment")
        turn *= rotation(old, "gyro_misalignment").inv()
        stddevs = [vector(imu["gyro_misalignment_stddev_rad"]) for imu in (old, new)]
        np.testing.assert_array_less(
            np.abs(turn.as_rotvec() - np.radians([0.6, 0, 0.8])), 3 * np.hypot(*stddevs)
        )

    def test_a_resent_chunk_is_counted_and_the_next_trip_is_used(self):
        self.make("resent_chunk")
        *_, seventh, resent, next_trip = (self.take(n) for n in range(1, 10))
        self.assertEqual(seventh.last["trip"]["number"], "1")
        self.assertIn("used 0 of 18000 samples: 18000 seen before", resent.notes)
        self.assertEqual(poses(resent.last), poses(seventh.last))
        self.assertIn("used all 90000 samples", next_trip.notes)
        self.assertEqual(next_trip.last["trip"]["number"], "2")
        self.assertEqual(moved(next_trip.last), ["imu2"])

    def test_a_late_log_brings_no_old_pose_back(self):
        self.make("late_log")
        self.take(1)
        self.assertEqual(moved(self.take(2).last), ["imu2"])
        (accepted,) = run_json("calibrate", *self.state, "--accept")
        late = self.take(3)
        self.assertEqual(late.alarms(), [])
        self.assertIn("used 0 of 35400 samples", late.notes)
        self.assertEqual(poses(late.last), poses(accepted))
        self.assert_poses_within(4, late.last, 2)


if __name__ == "__main__":
    unittest.main()
