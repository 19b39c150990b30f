"""`rigcal calibrate --state`: a rig's life without a server."""

import json
import resource
import shutil
import signal
import stat
import struct
import tempfile
import unittest
from pathlib import Path

import numpy as np
from cli_support import Running, run, run_json, vector
from servers import wait_until


def names(estimate):
    return [imu["imu_id"] for imu in estimate["imus"]]


def findings(estimate):
    return [(f["code"], f["imu_id"]) for f in estimate["health"]["findings"]]


def position(estimate, name):
    return vector(estimate["imus"][names(estimate).index(name)]["position_m"])


def with_version(state, version):
    """The same bytes, as if a release with that format version had sealed them."""
    body = state[:4] + struct.pack("<I", version) + state[8:-8]
    total = len(body)
    for (word,) in struct.iter_unpack("<Q", body + bytes(-len(body) % 8)):
        mixed = (total ^ word) * 0x9E3779B97F4A7C15 % 2**64
        total = (mixed << 31 | mixed >> 33) % 2**64
    return body + struct.pack("<Q", total)


class StateCase(unittest.TestCase):
    """Has four trips of four hand-held IMUs, and a file that knows three of them
    from the first trip. imu2 is knocked before the last."""

    @classmethod
    def setUpClass(cls):
        cls.life = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        run(
            *("simulate", "--out", cls.life, "--trips", 4, "--duration", 60),
            *("--incident", "knock:before=4,imu=imu2,deg=2"),
        )
        cls.truth = json.loads((cls.life / "1/truth.json").read_text())
        run("calibrate", "--state", cls.life / "first", *cls.trip(1))
        cls.first = (cls.life / "first").read_bytes()

    @classmethod
    def trip(cls, number, imus=(0, 1, 2)):
        return [cls.life / f"{number}/imu{imu}.csv" for imu in imus]

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.file = self.folder / "van.rigcal"
        self.file.write_bytes(self.first)

    def calibrate(self, *arguments, **options):
        return run("calibrate", "--state", self.file, *arguments, **options)

    def estimate(self, *arguments, **options):
        return json.loads(self.calibrate(*arguments, "--json", **options).stdout)

    def assert_refused(self, named, *arguments, status=1, **options):
        before = self.file.read_bytes()
        others = set(self.folder.iterdir())
        result = self.calibrate(*arguments, status=status, **options)
        self.assertIn(named, result.stderr)
        self.assertEqual(self.file.read_bytes(), before)
        self.assertEqual(set(self.folder.iterdir()), others)


class Trips(StateCase):
    def test_a_new_file_gives_what_a_run_without_one_gives(self):
        self.file.unlink()
        (plain,) = run_json("calibrate", *self.trip(1))
        result = self.calibrate(*self.trip(1), "--json")
        self.assertEqual(json.loads(result.stdout), plain)
        self.assertIn("starting a new rig", result.stderr)
        rows = sum(len(file.read_text().splitlines()) - 1 for file in self.trip(1))
        self.assertRegex(result.stderr, rf"used .*\b{rows} samples.*\n$")
        self.assertEqual(list(self.folder.iterdir()), [self.file])

    def test_the_next_trip_goes_on_and_may_be_named(self):
        before = self.estimate()
        after = self.estimate(*self.trip(2), "--trip", "to the dépôt")
        self.assertEqual(after["trip"]["number"], "2")
        self.assertEqual(after["trip"]["id"], "to the dépôt")
        self.assertGreater(int(after["sequence"]), int(before["sequence"]) + 20)
        self.assertEqual(findings(after), [])
        self.assertIn('Trip 2, "to the dépôt"', self.calibrate().stdout)

    def test_without_input_it_shows_the_rig_and_writes_nothing(self):
        inode = self.file.stat().st_ino
        self.assertEqual(self.estimate(), run_json("calibrate", *self.trip(1))[0])
        self.assertEqual(self.file.stat().st_ino, inode)

    def test_a_log_given_twice_is_counted_and_changes_no_pose(self):
        before = self.estimate()
        result = self.calibrate(*self.trip(1), "--json")
        self.assertRegex(result.stderr, r"used 0 of (\d+) samples: \1 seen before")
        for name in names(before):
            np.testing.assert_array_equal(
                position(json.loads(result.stdout), name), position(before, name)
            )

    def test_a_knock_while_off_stays_an_alarm_until_it_is_accepted(self):
        result = self.calibrate(*self.trip(4), status=3)
        self.assertIn("MOUNT_MOVED: imu2", result.stderr)
        self.assertIn(f"rigcal calibrate --accept --state {self.file}", result.stdout)
        self.assertEqual(findings(self.estimate(status=3)), [("MOUNT_MOVED", "imu2")])
        export = ("export", "--state", self.file)
        self.assertNotEqual(run(*export).stdout, run(*export, "--accepted").stdout)

        self.assertIn("ACCEPTED", self.calibrate("--accept").stderr)
        accepted = self.calibrate("--json").stdout
        self.assertEqual(findings(json.loads(accepted)), [])
        self.assertEqual(
            run(*export, "--accepted").stdout, run("export", "-", input=accepted).stdout
        )

    def test_accepting_with_samples_still_tells_of_their_alarm(self):
        result = self.calibrate(*self.trip(4), "--accept")
        self.assertRegex(result.stderr, "(?s)MOUNT_MOVED.*ACCEPTED")

    def test_what_is_too_uncertain_is_not_accepted(self):
        self.file.unlink()
        self.calibrate(*self.trip(1), "--end", 0.5, status=3)
        self.assert_refused("cannot accept", "--accept")
        refused = run("export", "--state", self.file, "--accepted", status=1)
        self.assertIn("no accepted calibration", refused.stderr)

    def test_the_file_does_not_grow_with_the_trips(self):
        self.file.unlink()
        run(
            *("simulate", "--out", self.folder, "--trips", 10, "--duration", 50),
            *("--imus", 2, "--boot-clocks"),
        )
        sizes = []
        for trip in range(1, 11):
            inputs = sorted(self.folder.glob(f"{trip:02}/*.csv"))
            estimate = self.estimate(*inputs, status=(0, 3))
            sizes.append(self.file.stat().st_size)
        self.assertEqual(estimate["trip"]["number"], "10")
        self.assertLess(max(sizes[5:]), 1.1 * max(sizes[:5]))

    def test_a_report_shows_the_rig_also_without_new_samples(self):
        report = self.folder / "report.html"
        self.calibrate("--report", report)
        self.assertIn('"id":"van.rigcal"', report.read_text())
        self.assertIn('"state":"CALIBRATED"', report.read_text())


class Parts(StateCase):
    def assert_placed(self, estimate, name):
        error_m = position(estimate, name) - position(self.truth, name)
        self.assertLess(np.linalg.norm(error_m), 0.003)

    def test_imus_are_matched_by_name_and_the_base_stays(self):
        in_order = self.estimate(*self.trip(2))
        self.file.write_bytes(self.first)
        self.assertEqual(self.estimate(*self.trip(2, (2, 0, 1))), in_order)

    def test_an_imu_that_the_inputs_lack_is_silent(self):
        estimate = self.estimate(*self.trip(2, (0, 2)), status=(0, 3))
        self.assertEqual(findings(estimate), [("IMU_SILENT", "imu1")])
        self.assert_placed(estimate, "imu1")

    def test_a_new_imu_is_added_and_the_others_stay_watched(self):
        result = self.calibrate(*self.trip(2, (3, 2, 1, 0)), "--json")
        self.assertIn("IMU_ADDED", result.stderr)
        estimate = json.loads(result.stdout)
        self.assertEqual(names(estimate), ["imu0", "imu1", "imu2", "imu3"])
        self.assert_placed(estimate, "imu3")
        knocked = self.estimate(*self.trip(4, range(4)), status=3)
        self.assertEqual(findings(knocked), [("MOUNT_MOVED", "imu2")])

    def test_another_rigs_inputs_are_refused(self):
        self.assert_refused("share two IMUs", *self.trip(2, (0, 3)))

    def test_the_base_is_changed_and_removed(self):
        self.assert_refused("--base", "--remove", "imu0", status=2)
        result = self.calibrate("--remove", "imu0", "--base", "imu1")
        self.assertIn("BASE_CHANGED", result.stderr)
        self.assertIn("IMU_REMOVED", result.stderr)
        estimate = self.estimate(*self.trip(2, (2, 1)))
        self.assertEqual((names(estimate), findings(estimate)), (["imu1", "imu2"], []))
        # imu1 sits at (0.2, 0, 0), turned half a circle about x.
        np.testing.assert_allclose(
            position(estimate, "imu2"), [-0.2, -0.2, 0], atol=0.003
        )

    def test_a_replaced_unit_keeps_its_seat_and_is_learnt_anew(self):
        def stddev(estimate):
            return vector(estimate["imus"][1]["gyro_misalignment_stddev_rad"]).max()

        before = self.estimate()
        result = self.calibrate("--replace", "imu1", status=3)
        self.assertIn("IMU_REPLACED", result.stderr)
        after = self.estimate(*self.trip(2), "--end", 3, status=3)
        self.assertGreater(stddev(after), 3 * stddev(before))
        self.assert_placed(after, "imu1")

    def test_a_rig_files_thresholds_take_effect_and_last(self):
        rig = self.folder / "rig.yaml"
        rig.write_text("rigcal:\n  drift_thresholds:\n    orientation_rad: 0.1\n")
        self.assertIn("thresholds", self.calibrate("--rig", rig).stderr)
        estimate = self.estimate(*self.trip(4))
        self.assertEqual(estimate["imus"][2]["drift"]["orientation_threshold_rad"], 0.1)

    def test_a_rig_file_need_not_be_given_again_and_cannot_change_the_model(self):
        rig = self.life / "1/rig.yaml"
        self.assert_refused("scale", *self.trip(2), "--rig", rig)
        self.file.unlink()
        self.calibrate(*self.trip(1), "--rig", rig, status=(0, 3))
        copy = shutil.copy(self.file, self.folder / "copy")
        (with_file,) = run_json(
            "calibrate", "--state", copy, *self.trip(2), "--rig", rig
        )
        self.assertEqual(self.estimate(*self.trip(2)), with_file)

    def test_wrong_usage_changes_nothing(self):
        for named, *arguments in [
            ("--method batch", *self.trip(2), "--method", "batch"),
            ("--method paper", *self.trip(2), "--method", "paper"),
            ("--trip", *self.trip(2), "--trip", "x" * 129),
            ("--trip", *self.trip(2), "--trip", "not UTF-8 \udcff"),
            ("--trip needs an INPUT", "--trip", "x"),
            ("imu0, imu1, imu2", "--remove", "roof"),
            ("imu0, imu1, imu2", "--replace", "roof"),
            ("imu0, imu1, imu2", "--base", "roof"),
            ("among the inputs", *self.trip(2), "--remove", "imu1"),
            ("both removed and replaced", "--remove", "imu1", "--replace", "imu1"),
            ("needs two", "--remove", "imu1", "--remove", "imu2"),
            ("--report", "--report", self.file),
        ]:
            with self.subTest(arguments):
                self.assert_refused(named, *arguments, status=2)
        alone = run("calibrate", *self.trip(1), "--accept", status=2)
        self.assertIn("--state", alone.stderr)


class TheFile(StateCase):
    def test_one_that_cannot_be_read_is_named_and_left_alone(self):
        middle = len(self.first) // 2
        for named, content in [
            ("damaged", self.first[:middle]),
            ("damaged", self.first[:middle] + b"\xff" * 8 + self.first[middle + 8:]),
            ("not a calibrator's saved state", b""),
            ("not a calibrator's saved state", self.trip(1)[0].read_bytes()),
            ("upgrade rigcal", with_version(self.first, 99)),
        ]:
            with self.subTest(named):
                self.file.write_bytes(content)
                self.assert_refused(named, *self.trip(2))

    def test_a_path_that_cannot_hold_one_is_named(self):
        for path, inputs, named in [
            (self.folder, self.trip(1), "is not a file"),
            (self.folder / "no/such", self.trip(1), "No such file"),
            (self.folder / "new", ["--accept"], "does not exist"),
        ]:
            result = run("calibrate", "--state", path, *inputs, status=1)
            self.assertIn(named, result.stderr)
        self.assertEqual(list(self.folder.iterdir()), [self.file])

    def test_a_run_that_fails_halfway_leaves_it_as_it_was(self):
        base, other = self.trip(2, (0, 1))
        lines = other.read_text().splitlines(True)
        lines[-500] = lines[-500].rpartition(",")[0] + ",n/a\n"
        (self.folder / other.name).write_text("".join(lines))
        self.assert_refused("n/a", base, self.folder / other.name)

    def test_a_write_that_fails_leaves_it_as_it_was(self):
        def limit_file_size():
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

        self.assert_refused("cannot write", *self.trip(2), preexec_fn=limit_file_size)

    def test_its_permissions_and_a_link_to_it_stay(self):
        self.file.chmod(0o640)
        link = self.folder / "link"
        link.symlink_to(self.file.name)
        run("calibrate", "--state", link, *self.trip(2))
        self.assertTrue(link.is_symlink())
        self.assertEqual(stat.S_IMODE(self.file.stat().st_mode), 0o640)
        self.assertEqual(self.estimate()["trip"]["number"], "2")

    def test_a_live_run_keeps_others_out_and_its_last_minutes_outlast_a_kill(self):
        self.file.unlink()
        samples = run("simulate", "--out", "-", "--imus", 3, "--duration", 90).stdout
        live = Running(self, "calibrate", "--state", self.file, "-")
        live.send(samples)
        wait_until(self.file.exists, "the first save")
        self.assert_refused("in use by another run", "--accept")
        self.assertGreater(int(self.estimate()["sequence"]), 50)

        live.process.kill()
        live.wait()
        self.file.with_name("van.rigcal.saving").write_bytes(self.first[:100])
        self.calibrate("--accept")
        self.assertEqual(list(self.folder.iterdir()), [self.file])


if __name__ == "__main__":
    unittest.main()
