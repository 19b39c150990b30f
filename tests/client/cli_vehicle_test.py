"""The rigcal command with a vehicle: its flags, tables, saved rigs and exports."""

import csv
import json
import unittest
from xml.etree import ElementTree

import yaml
from cli_support import DATA, Case, anonymous, needs_data, run, run_json
from servers import Server

CAR = ("--vehicle", "car")
ANY = (0, 3)


def xyz(*values):
    return dict(zip("xyzw", values))


def placed(name, position, relative=(0, 0, 0)):
    """An IMU that faces left in the vehicle, with its height unobserved."""
    identity = xyz(0, 0, 0, 1)
    return {
        "imu_id": name,
        "position_m": xyz(*relative),
        "orientation": identity,
        "gyro_misalignment": identity,
        "in_vehicle": {
            "position_m": xyz(*position),
            "orientation": xyz(0, 0, 0.5**0.5, 0.5**0.5),
            "position_unobserved": xyz(False, False, True),
        },
    }


class Usage(Case):
    def assert_refused(self, status, text, *arguments):
        self.assertIn(text, run("calibrate", *arguments, status=status).stderr)

    def test_one_imu_needs_a_vehicle_from_the_flag_or_the_rig_file(self):
        imu = self.files[0]
        self.assert_refused(1, "--vehicle car", imu)
        self.assertIn("--vehicle car", run("inspect", imu).stdout)
        rig = self.folder / "rig.yaml"
        rig.write_text("rigcal:\n  vehicle: car\n")
        [by_flag] = run_json("calibrate", imu, *CAR, status=3)
        self.assertIn("in_vehicle", by_flag["imus"][0])
        self.assertEqual(run_json("calibrate", imu, "--rig", rig, status=3), [by_flag])
        self.assert_refused(2, "online", *self.files, "--rig", rig, "--method", "batch")

    def test_flags_that_do_not_fit_are_wrong_usage(self):
        self.assert_refused(2, "car", *self.files, "--vehicle", "boat")
        self.assert_refused(2, "--vehicle car", *self.files, "--odometry", "a.csv")
        self.assert_refused(2, "pipe", *self.files, *CAR, "--odometry", "-")
        self.assert_refused(2, "online", *self.files, *CAR, "--method", "paper")

    def test_a_saved_rig_keeps_its_vehicle_and_gains_none(self):
        car = ["--state", self.folder / "car", self.files[0]]
        run("calibrate", *car, *CAR, "--end", 10, status=3)
        rig = self.folder / "rig.yaml"
        rig.write_text("rigcal:\n  tolerances: {position_m: 0.01}\n")
        [later] = run_json("calibrate", *car, "--rig", rig, status=3)
        self.assertIn("in_vehicle", later["imus"][0])
        self.assert_refused(1, "share that IMU", *car[:2], self.files[1])

        plain = ["--state", self.folder / "plain", *self.files]
        run("calibrate", *plain, "--end", 5, status=ANY)
        self.assert_refused(1, "without a vehicle", *plain, *CAR)
        self.assert_refused(2, "no vehicle", *plain, "--odometry", "a.csv")


class Exports(unittest.TestCase):
    imus = [placed("imu1", (1, 0.5, 0)), placed("imu2", (1, 0.7, 0), (0.2, 0, 0))]

    def export(self, imus, *flags, **options):
        text = json.dumps({"imus": imus, "health": {"state": "CALIBRATED"}})
        return run("export", "-", "--format", *flags, input=text, **options)

    def test_every_imu_hangs_on_base_link_with_its_height_marked(self):
        for imus in (self.imus, self.imus[:1]):
            urdf = self.export(imus, "urdf")
            joints = ElementTree.fromstring(urdf.stdout).findall("joint")
            for joint, imu in zip(joints, imus, strict=True):
                self.assertEqual(joint.find("parent").get("link"), "base_link")
                origin = joint.find("origin")
                self.assertEqual(
                    xyz(*map(float, origin.get("xyz").split())),
                    imu["in_vehicle"]["position_m"],
                )
                self.assertAlmostEqual(float(origin.get("rpy").split()[2]), 1.5708, 4)
            self.assertEqual(urdf.stdout.count("base_link: position_z"), len(imus))
            self.assertIn("position_z", urdf.stderr)
            launch = self.export(imus, "ros2").stdout
            self.assertEqual(launch.count('"--frame-id", "base_link"'), len(imus))
        clash = self.export([placed("base_link", (0, 0, 0))], "urdf", status=1)
        self.assertIn("vehicle's frame", clash.stderr)

    def test_kalibr_keeps_the_vehicle(self):
        rig = yaml.safe_load(self.export(self.imus[:1], "kalibr").stdout)
        self.assertEqual(rig["rigcal"], {"vehicle": "car"})
        pose = rig["imu1"]["rigcal"]["in_vehicle"]
        self.assertEqual(pose["position_m"], [1, 0.5, 0])
        self.assertEqual(pose["unobserved"], ["position_z"])

    def test_ardupilot_counts_forward_right_and_down(self):
        lines = self.export(self.imus, "ardupilot").stdout
        self.assertIn("\nINS_POS2_X,1.0000\nINS_POS2_Y,-0.7000\n# UNOBSERVED", lines)
        lines = self.export(self.imus, "ardupilot", "--base-position", "2,1,3").stdout
        self.assertIn("\nINS_POS2_X,2.0000\nINS_POS2_Y,0.8000\nINS_POS2_Z,3.0", lines)


@needs_data
class RealDrive(unittest.TestCase):
    drive = [DATA / "car_drive", *CAR, "--odometry", DATA / "car_drive/speed.csv"]
    drive += ["--end", 240]

    def test_the_table_shows_the_pose_in_the_vehicle_and_the_speed(self):
        table = run("calibrate", *self.drive, status=ANY).stdout
        self.assertRegex(table, r"In the vehicle(.|\n)*\n  imu .* unobserved\n")
        self.assertRegex(table, r"Speed signal.*\n +[01]\.\d+ ± .* ms\n")
        self.assertNotIn("frame of the base", table)

    def test_a_server_ends_alike_and_its_history_has_the_vehicle(self):
        server = self.enterContext(Server())
        rig = ["--server", server.address, "--id", "car"]
        [local] = run_json("calibrate", *self.drive, status=ANY)
        [served] = run_json("stream", *rig, *self.drive)
        self.assertEqual(anonymous(served), local)
        *_, row = csv.DictReader(run("history", *rig, "--csv").stdout.splitlines())
        self.assertEqual(row["vehicle_z_m"], "")
        self.assertAlmostEqual(float(row["speed_scale"]), 1, delta=0.05)


if __name__ == "__main__":
    unittest.main()
