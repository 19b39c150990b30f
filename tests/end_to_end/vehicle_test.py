"""Rigs with a vehicle: their speeds, their config and their metrics."""

import json
import os
import re
import tempfile
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from uuid import uuid4

import numpy as np
import rigcal
from api import Api, Code, Upload, plain_config, still_batch, v1
from servers import DEADLINE_S, Server, make_token, wait_until
from web import Metrics, get

ROOT = Path(__file__).parents[2]
DRIVE = Path(os.environ.get("RIGCAL_DATA_DIR", "/nonexistent"), "car_drive")
LONE = rigcal.RigConfig(["imu"], vehicle="car")
VEHICLE_METRIC = re.compile(r"\brigcal_(?:imu_in_vehicle|rig_speed)_\w+")


def load_drive():
    def load(name):
        table = np.loadtxt(DRIVE / name, delimiter=",", skiprows=1)
        return np.round(table[:, 0] * 1e9).astype(np.int64), table[:, 1:]

    stamps, readings = load("imu.csv")
    speed_stamps, speeds = load("speed.csv")
    samples = rigcal.Samples(stamps, readings[:, :3], readings[:, 3:])
    return {"imu": samples}, rigcal.Speeds(speed_stamps, speeds[:, 0])


def car_config(imus):
    return v1.RigConfig(imus=plain_config(imus).imus, vehicle="CAR")


class Case(unittest.TestCase):
    def serve(self, *flags, token=None):
        self.server = self.enterContext(
            Server(*flags, store=self.folder / "store.db", http=True)
        )
        self.api = Api(self.server.address, token)
        self.addCleanup(self.api.close)
        self.client = rigcal.Client(
            self.server.address, token=token, timeout=DEADLINE_S
        )

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def history(self, rig_id):
        estimates = self.api.history(rig_id)
        for estimate in estimates:
            estimate.ClearField("rig_id")
        return estimates


@unittest.skipUnless(DRIVE.exists(), "needs RIGCAL_DATA_DIR")
class DriveTest(Case):
    def test_a_lone_imu_is_placed_alike_whether_or_not_the_server_is_killed(self):
        self.serve()
        samples, speeds = load_drive()
        last = self.client.upload("calm", samples, LONE, speeds=speeds)
        pose = last.imu("imu").in_vehicle
        self.assertEqual(pose.orientation_unobserved[1:], (False, False))
        self.assertEqual(pose.position_unobserved, (False, False, True))
        self.assertAlmostEqual(last.speed.scale, 1, delta=0.1)

        with (
            self.assertLogs("rigcal", "WARNING"),
            self.client.uploader("killed", LONE, buffer_samples=4000) as uploader,
        ):
            self.assertTrue(uploader.add_speeds(speeds.stamps_ns, speeds.speed_m_s))
            with ThreadPoolExecutor(1) as pool:
                adding = pool.submit(uploader.add_blocking, samples)
                for count in (15_000, 40_000):
                    wait_until(lambda: uploader.status.acknowledged_samples > count)
                    self.server.kill()
                    self.server.start()
                adding.result()
            uploader.flush(DEADLINE_S)
        self.assertEqual(self.history("killed"), self.history("calm"))

    def test_speeds_count_in_an_upload_of_another_order_that_names_no_vehicle(self):
        self.serve()
        samples, speeds = load_drive()
        config = rigcal.RigConfig(["imu", "silent"], vehicle="car")
        self.client.upload("car", {}, config)
        other = rigcal.RigConfig(["silent", "imu"])
        last = self.client.upload("car", samples, other, speeds=speeds)
        self.assertIsNotNone(last.speed)

    def test_metrics_show_the_observed_axes_and_are_documented(self):
        self.serve()
        samples, speeds = load_drive()
        last = self.client.upload("car", samples, LONE, speeds=speeds)
        uploaded = time.time()
        read = "rigcal_fleet_read_timestamp_seconds"
        wait_until(lambda: (Metrics(self.server).value(read) or 0) > uploaded)
        metrics = Metrics(self.server)
        name = "rigcal_imu_in_vehicle_position_stddev_meters"
        np.testing.assert_allclose(
            [metrics.value(name, axis=axis) for axis in "xy"],
            last.imu("imu").in_vehicle.position_stddev_m[:2],
        )
        self.assertIsNone(metrics.value(name, axis="z"))
        self.assertIsNone(metrics.value("rigcal_imu_position_drift_meters"))
        self.assertIsNotNone(metrics.value("rigcal_imu_orientation_drift_radians"))
        delay_s = metrics.value("rigcal_rig_speed_delay_seconds")
        self.assertAlmostEqual(delay_s, last.speed.delay_s)
        for file in ("docs/monitoring.md", "deploy/grafana/dashboards/rigcal.json"):
            self.assertEqual(
                set(VEHICLE_METRIC.findall((ROOT / file).read_text())),
                set(VEHICLE_METRIC.findall(metrics.text)),
            )


class ConfigTest(Case):
    def open(self, config, resets=False):
        """The status with which an upload ends that only opens."""
        upload = Upload(self.api)
        opening = v1.OpenRig(rig_id="rig", config=config, reset_if_changed=resets)
        opening.upload_id = uuid4().hex
        upload.send(open=opening)
        return upload.finish()

    def test_a_vehicle_is_added_only_by_starting_afresh_and_never_dropped(self):
        tokens = self.folder / "tokens"
        admin, token = (make_token(tokens, r, name=r) for r in ("admin", "upload"))
        self.serve("--tokens", tokens, token=token)
        reader = Api(self.server.address, admin)
        self.addCleanup(reader.close)
        self.assertEqual(self.open(plain_config()), (Code.OK, ""))
        rig = reader.GetRig(rig_id="rig")
        self.assertFalse(rig.estimate.imus[0].HasField("in_vehicle"))

        code, text = self.open(car_config(2))
        self.assertEqual(code, Code.FAILED_PRECONDITION)
        self.assertIn("vehicle differs", text)
        self.assertEqual(self.open(car_config(2), resets=True), (Code.OK, ""))
        [changed] = [e for e in reader.events("rig") if e.type == e.CONFIG_CHANGED]
        self.assertIn("vehicle from unset to CAR", changed.message)

        other = plain_config()
        other.estimate_gyro_misalignment = False
        for config, resets in ((plain_config(), False), (other, True)):
            self.assertEqual(self.open(config, resets), (Code.OK, ""))
            rig = reader.GetRig(rig_id="rig")
            self.assertEqual(rig.config.vehicle, v1.RigConfig.CAR)
            self.assertTrue(rig.estimate.imus[0].HasField("in_vehicle"))

    def test_parts_go_down_to_one_imu_whose_page_is_served(self):
        self.serve()
        self.open(car_config(2))
        self.client.change_parts("rig", remove=["imu1"])
        self.server.kill()
        self.server.start()
        page = json.loads(get(self.server, "/dashboard/rig?id=rig").text)
        [imu] = page["latest"]["imus"]
        self.assertEqual((imu["id"], imu["v"]["p_blind"]), ("imu0", "xyz"))

    def test_a_lone_imu_needs_a_known_vehicle(self):
        self.serve()
        unknown = v1.RigConfig(imus=[{"id": "imu"}], vehicle=7)
        cases = (plain_config(1), "imus has 1"), (unknown, "vehicle is 7")
        for config, cause in cases:
            code, text = self.open(config)
            self.assertEqual(code, Code.INVALID_ARGUMENT)
            self.assertIn(cause, text)
        with self.assertRaisesRegex(ValueError, "vehicle is 'boat'"):
            self.client.uploader("rig", rigcal.RigConfig(["imu"], vehicle="boat"))

    def test_malformed_speeds_are_named(self):
        self.serve()
        batch = still_batch(1, imus=1)
        batch.speeds.stamps_ns.append(0)
        upload = Upload(self.api).open("rig", car_config(1))
        upload.send(batch=batch)
        code, text = upload.end()
        self.assertEqual(code, Code.INVALID_ARGUMENT)
        self.assertIn("batch.speeds.speed_m_s has 0 numbers", text)

    def test_any_number_of_speeds_is_cut_into_batches_or_refused(self):
        self.serve()
        stamps = np.arange(70_000)
        still = rigcal.Samples([0], [0, 0, 0], [0, 0, 9.81])
        with self.client.uploader("rig", LONE, buffer_samples=10) as uploader:
            self.assertFalse(uploader.add_speeds(stamps, stamps * 0.0))
            with self.assertRaisesRegex(ValueError, "speed_m_s has shape"):
                uploader.add_speeds([1, 2], 3.0)
            speeds = rigcal.Speeds(stamps, stamps * np.nan)
            uploader.add_blocking({"imu": still}, speeds)
            self.assertIsNone(uploader.flush(DEADLINE_S).speed)


if __name__ == "__main__":
    unittest.main()
