"""Vehicles that are knocked while off, get new units, and upload out of order."""

import json
import math
import unittest

import numpy as np
from cli_support import make_case, needs_data, run, run_json, vector
from servers import Server

FAULTS = {"NOT_RIGID", "CLOCK_STEPPED", "UNRELATED_MOTION", "SAMPLES_DROPPED"}


def turn_rad(found, true):
    """The small rotation vector that, on the left, takes one to the other."""
    a, b = vector(found), vector(true)
    sign = math.copysign(1, a @ b)
    return 2 * sign * (b[3] * a[:3] - a[3] * b[:3] - np.cross(a[:3], b[:3]))


def poses(estimate):
    return [(imu["position_m"], imu["orientation"]) for imu in estimate["imus"]]


@needs_data
class TripCases(unittest.TestCase):
    def make(self, name):
        self.folder = make_case(self, name)
        server = self.enterContext(Server("--silent-after", "1h"))
        self.rig = ["--server", server.address, "--id", name]

    def stream(self, number):
        """The log's last estimate. `said` and `events` are then the log's too."""
        log = self.folder / str(number)
        rig_file = ["--rig", log / "rig.yaml"] if (log / "rig.yaml").exists() else []
        known = len(run_json("events", *self.rig[:2]))
        result = run(
            "stream", *self.rig, *sorted(log.glob("*.csv")), *rig_file, "--json"
        )
        self.said = result.stderr
        self.events = run_json("events", *self.rig)[known:]
        self.assertFalse({event["code"] for event in self.events} & FAULTS)
        return json.loads(result.stdout)

    def alarms(self):
        return [event for event in self.events if event["type"] == "MOUNT_MOVED"]

    def test_a_knock_while_off_is_reported_within_180_s_of_the_next_trip(self):
        self.make("knock_while_off")
        self.assertTrue(self.stream(1)["health"]["monitored"])
        self.assertEqual(self.alarms(), [])
        last = self.stream(2)
        self.assertEqual(last["health"]["state"], "DRIFTED")
        self.assertEqual(last["trip"]["number"], "2")
        [alarm] = self.alarms()
        self.assertEqual(alarm["imu_id"], "imu1")
        after_ns = int(alarm["data_time_ns"]) - int(last["trip"]["start_time_ns"])
        self.assertLess(after_ns, 180e9)

    def test_a_unit_swapped_without_notice_leaves_the_poses_right(self):
        self.make("replaced_imu")
        self.stream(1)
        last = self.stream(2)
        self.assertEqual(last["health"]["state"], "CALIBRATED")
        replaced = [e["imu_id"] for e in self.events if e["type"] == "IMU_REPLACED"]
        self.assertEqual((replaced, self.alarms()), (["imu1"], []))
        truth = json.loads((self.folder / "2/truth.json").read_text())
        for imu, true in zip(last["imus"][1:], truth["imus"][1:], strict=True):
            turn = turn_rad(imu["orientation"], true["orientation"])
            move = vector(imu["position_m"]) - vector(true["position_m"])
            for error, stddev in [
                (turn, "orientation_stddev_rad"), (move, "position_stddev_m")
            ]:
                self.assertLess(np.abs(error / vector(imu[stddev])).max(), 3, stddev)

    def test_a_chunk_that_is_sent_again_costs_no_later_trip(self):
        self.make("resent_chunk")
        for number in range(1, 8):
            before = self.stream(number)
            self.assertIn("used all 18000 samples", self.said)
        self.assertEqual(before["trip"]["number"], "1")
        self.assertEqual(poses(self.stream(8)), poses(before))
        self.assertIn("used 0 of 18000 samples: 18000 seen before", self.said)
        last = self.stream(9)
        self.assertIn("used all 90000 samples", self.said)
        self.assertEqual(last["health"]["state"], "DRIFTED")
        self.assertEqual([alarm["imu_id"] for alarm in self.alarms()], ["imu2"])

    def test_a_late_log_brings_no_old_pose_back(self):
        self.make("late_log")
        self.stream(1)
        self.stream(2)
        self.assertEqual([alarm["imu_id"] for alarm in self.alarms()], ["imu2"])
        [accepted] = run_json("accept", *self.rig)
        last = self.stream(3)
        self.assertIn("used 0 of 35400 samples: 35400 older", self.said)
        self.assertEqual([event["type"] for event in self.events], ["SAMPLES_IGNORED"])
        self.assertEqual(last["health"]["state"], "CALIBRATED")
        self.assertEqual(poses(last), poses(accepted))


if __name__ == "__main__":
    unittest.main()
