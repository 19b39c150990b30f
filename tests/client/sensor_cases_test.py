"""Recordings with faulty sensors and drivers, and sound ones that look as if."""

import json
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np
from cli_support import DATA, needs_data, program, run, run_json, vector

IN_G_AND_DEGREES = ("--gyro-unit", "deg/s", "--accel-unit", "g")
ADVICE = {"NEEDS_MOTION", "POSITION_UNOBSERVED", "ORIENTATION_UNOBSERVED"}


class Result:
    """Every estimate of one run."""

    def __init__(self, *arguments, truth=None):
        lines = run_json("calibrate", *arguments, "--updates", status=(0, 3))
        self.all = [line for line in lines if "imus" in line]
        self.last = self.all[-1]
        self.state = self.last["health"]["state"]
        self.truth = truth

    def ever(self):
        return {f["code"] for e in self.all for f in e["health"]["findings"]} - ADVICE

    def named(self, code):
        findings = self.last["health"]["findings"]
        return {f["imu_id"]: f["message"] for f in findings if f["code"] == code}

    def errors_m(self):
        pairs = zip(self.last["imus"][1:], self.truth["imus"][1:])
        return np.array(
            [vector(a["position_m"]) - vector(b["position_m"]) for a, b in pairs]
        )

    def sigmas(self, slack_m=0):
        stddevs = [vector(imu["position_stddev_m"]) for imu in self.last["imus"][1:]]
        return ((np.abs(self.errors_m()) - slack_m) / stddevs).max()


def number_before(unit, message):
    return float(re.search(r"([\d.]+) " + unit, message)[1])


@needs_data
class FaultyCases(unittest.TestCase):
    def case(self, name):
        with tempfile.TemporaryDirectory() as scratch:
            maker = DATA.parent / "cases/make.py"
            subprocess.run(
                [sys.executable, "-B", maker, program("rigcal"), scratch, name],
                check=True,
            )
            folder = Path(scratch, name)
            rig = folder / "rig.yaml"
            result = Result(
                *sorted(folder.glob("*.csv")),
                *(["--rig", rig] if rig.exists() else []),
                truth=json.loads((folder / "truth.json").read_text()),
            )
        self.assertFalse(result.ever() & {"MOUNT_MOVED", "NOT_RIGID"})
        return result

    def assert_right(self, result):
        self.assertEqual(result.state, "CALIBRATED")
        self.assertLess(result.sigmas(), 4)

    def test_doubled_accelerometers_are_named_with_their_factor(self):
        result = self.case("accelerometers_doubled")
        named = result.named("ACCELEROMETER_UNITS")
        self.assertEqual(len(named), 5)
        self.assertAlmostEqual(number_before("times", named["imu3"]), 2, delta=0.1)
        self.assertNotEqual(result.state, "CALIBRATED")

    def test_a_pose_survives_its_accelerometer_being_halved(self):
        result = self.case("accelerometer_halved_late")
        (imu_id, message), *others = result.named("ACCELEROMETER_UNITS").items()
        self.assertEqual((imu_id, others), ("imu1", []))
        self.assertAlmostEqual(number_before("times", message), 0.5, delta=0.03)
        self.assertLess(vector(result.last["imus"][1]["position_stddev_m"]).max(), 0.04)
        self.assertLess(result.sigmas(), 4)

    def test_halved_gyros_contradict_the_stated_scale(self):
        result = self.case("gyros_halved")
        self.assertTrue(result.named("SCALE_CONTRADICTED"))
        self.assertLess(result.sigmas(slack_m=0.002), 3)
        self.assertNotIn("CALIBRATED", [e["health"]["state"] for e in result.all])

    def test_kalibrs_default_model_is_no_worse_than_no_rig_file(self):
        result = self.case("kalibr_default")
        self.assertTrue(result.named("SCALE_CONTRADICTED"))
        self.assertLess(result.sigmas(slack_m=0.002), 3)
        self.assertLess(np.linalg.norm(result.errors_m(), axis=1).max(), 0.015)

    def test_negated_gyros_are_left_handed(self):
        result = self.case("gyros_negated")
        self.assertEqual(len(result.named("LEFT_HANDED_AXES")), 5)
        self.assertNotIn("CALIBRATED", [e["health"]["state"] for e in result.all])

    def test_negated_accelerometers_oppose_the_nominal_position(self):
        result = self.case("accelerometers_negated")
        self.assertIn("negated", result.named("OPPOSES_NOMINAL")["imu5"])
        self.assertNotIn("CALIBRATED", [e["health"]["state"] for e in result.all])

    def test_a_turned_accelerometer_is_named_with_its_axes(self):
        named = self.case("accelerometer_turned").named("AXES_DIFFER")
        self.assertEqual(list(named), ["imu2"])
        self.assertIn("x, y, z are the gyro's -y, x, z", named["imu2"])

    def test_a_copy_among_five_is_found(self):
        result = self.case("copied_imu")
        self.assertIn("imu2's", result.named("DUPLICATE_IMU")["imu5"])
        self.assertNotEqual(result.state, "CALIBRATED")

    def test_a_held_accelerometer_is_allowed_for(self):
        result = self.case("accelerometer_held")
        self.assertEqual(result.ever(), {"READINGS_REPEATED"})
        self.assertIn("12.5 Hz", result.named("READINGS_REPEATED")["imu1"])
        self.assert_right(result)

    def test_an_accelerometer_that_begins_to_lag_is_timed(self):
        result = self.case("accelerometer_lags_late")
        message = result.named("ACCELEROMETER_LATE")["imu1"]
        self.assertAlmostEqual(number_before("ms", message), 50, delta=4)
        self.assert_right(result)

    def test_zeros_are_dropped_and_counted(self):
        result = self.case("zeros_for_missing_late")
        self.assertEqual(result.ever(), {"ZERO_READINGS"})
        # 30 % of the last 160 s at 100 Hz.
        zeros = int(result.last["imus"][1]["health"]["zero_readings"])
        self.assertAlmostEqual(zeros, 4800, delta=200)
        self.assert_right(result)

    def test_a_slow_filter_calibrates_within_a_millimetre(self):
        result = self.case("low_pass")
        self.assertEqual(result.state, "CALIBRATED")
        self.assertLess(np.linalg.norm(result.errors_m(), axis=1).max(), 0.001)

    def test_heavy_loss_is_no_clock_step(self):
        result = self.case("heavy_loss")
        self.assertEqual(result.ever(), {"SAMPLES_LOST"})
        message = result.named("SAMPLES_LOST")["imu1"]
        self.assertAlmostEqual(number_before("%", message), 40, delta=3)
        self.assert_right(result)

    def test_regular_holes_are_named_and_bridged(self):
        result = self.case("regular_holes")
        message = result.named("SAMPLES_LOST")["imu1"]
        self.assertAlmostEqual(number_before("holes", message), 1 / 0.3, delta=0.3)
        self.assert_right(result)

    def test_a_late_start_on_another_clock_calibrates(self):
        self.assert_right(self.case("late_start_other_clock"))

    def test_a_board_that_is_spun_hard_only_clips(self):
        self.assertEqual(self.case("whole_board_run").ever(), {"CLIPPING"})

    def test_swapped_columns_are_named(self):
        result = Result(DATA / "rockets/drone_flight_2.csv", *IN_G_AND_DEGREES)
        self.assertEqual(result.ever(), {"COLUMNS_SWAPPED"})
        self.assertEqual(len(result.named("COLUMNS_SWAPPED")), 2)


@needs_data
class SoundRecordings(unittest.TestCase):
    def test_boost_and_coast_are_not_wrong_units(self):
        piccard = Result(DATA / "rockets/piccard.csv", *IN_G_AND_DEGREES)
        # It ends in a spin beyond the gyros' range.
        self.assertEqual(piccard.ever(), {"CLIPPING"})
        constanca = Result(DATA / "rockets/constanca.csv", *IN_G_AND_DEGREES)
        self.assertEqual(constanca.ever(), set())
        imu = constanca.last["imus"][1]
        error_m = abs(imu["position_m"]["y"]) - 0.00637
        self.assertLess(abs(error_m), 3 * imu["position_stddev_m"]["y"])

    def test_each_draws_only_the_faults_that_it_has(self):
        rig = ("--rig", DATA / "magpie2/rig.yaml")
        degrees = ("--gyro-unit", "deg/s")
        for folder, flags, faults in (
            ("magpie2/walk", rig, {"STAMP_JITTER"}),
            ("magpie2/walk", (), {"STAMP_JITTER", "SCALE_UNKNOWN"}),
            ("magpie2/ground_robot", rig, {"STAMP_JITTER"}),
            ("mimu4444", (), {"CLIPPING"}),
            ("quadrotor/flight9", degrees, {"HIGH_NOISE"}),
            ("quadrotor/flight11", degrees, {"HIGH_NOISE"}),
        ):
            with self.subTest(folder=folder, flags=flags):
                result = Result(*sorted((DATA / folder).glob("*.csv")), *flags)
                self.assertLessEqual(result.ever(), faults)

    def test_imus_that_share_their_stamps_are_timed_closely(self):
        log = DATA / "formats/ardupilot_three_imus.bin"
        for start in ("0", "0.5"):
            with self.subTest(start=start):
                result = Result(log, "--start", start)
                self.assertFalse(result.ever() & {"MOUNT_MOVED", "CLOCK_STEPPED"})
                for imu in result.last["imus"]:
                    self.assertLess(imu["time_offset_stddev_s"], 0.0005)
        table = run("calibrate", log, status=3).stdout
        self.assertEqual(table.count("NEEDS_MOTION"), 1)


if __name__ == "__main__":
    unittest.main()
