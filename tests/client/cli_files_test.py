"""The commands of rigcal that need no server."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
import unittest

import yaml
from cli_support import DATA, ROOT, Case, Running, command, needs_data, run, run_json

COMMANDS = (
    "calibrate inspect export simulate stream watch get list history events accept "
    "reset delete"
).split()


class Usage(Case):
    def test_each_command_has_help_with_an_example_and_its_flags_are_documented(self):
        manual = (ROOT / "docs/cli.md").read_text()
        overview = run("--help").stdout
        for name in COMMANDS:
            text = run(name, "--help").stdout
            self.assertIn(f"\n  {name} ", overview)
            self.assertRegex(text, rf"(?s)Examples?:\n.*rigcal {name} ")
            for flag in re.findall(r"(?m)^  (--(?!help)[a-z-]+)", text):
                self.assertRegex(manual, rf"`{flag}[ `]")
        self.assertEqual(run("help", "get").stdout, run("get", "-h").stdout)
        self.assertRegex(run("--version").stdout, r"^rigcal \d+\.\d+\.\d+\n$")

    def test_wrong_usage_exits_2_and_names_what_is_wrong(self):
        # Should a check be lost, the command meets nobody's server.
        nobody = self.enterContext(socket.socket())
        nobody.bind(("127.0.0.1", 0))
        env = {"RIGCAL_SERVER": f"127.0.0.1:{nobody.getsockname()[1]}"}
        out = ["simulate", "--out", self.folder]
        for arguments, named in [
            ([], "command"),
            (["calibrat"], "calibrat"),
            (["calibrate"], "INPUT"),
            (["calibrate", *self.files, "--fast"], "--fast"),
            (["calibrate", *self.files, "--method", "magic"], "online|batch|paper"),
            (["calibrate", *self.files, "--start", "nan"], "--start"),
            (["calibrate", *self.files, "--gyro-unit", "rpm"], "--gyro-unit"),
            (["calibrate", *self.files, "--rig"], "--rig needs a value"),
            (["get", "--id", "a", "--id", "b"], "--id takes only one"),
            (["stream", *self.files], "--id"),
            (["stream", "--id", "a", "--speed", "0", *self.files], "--speed"),
            (["get", "--id", "a", "--server", "localhost"], "HOST:PORT"),
            (["get", "--id", "a\nb"], "--id"),
            (["watch", "--id", ""], "--id"),
            (["history", "--id", "a", "--start", "noon"], "--start"),
            (["history", "--id", "a", "--start", "9", "--end", "1"], "before"),
            (["history", "--id", "a", "--csv", "--json"], "--csv"),
            (["export"], "--id"),
            (["export", "x", "--base-position", "1,2"], "X,Y,Z"),
            (["simulate"], "--out"),
            ([*out, "--imus", "33"], "--imus"),
            ([*out, "--motion", "boat"], "handheld"),
            ([*out, "--fault", "gremlin"], "gremlin"),
            ([*out, "--cheap"], "--trips"),
            ([*out, "--trips", "2", "--incident", "swap:before=3"], "trip 3 of 2"),
            (["export", "x", "--state", "y"], "either"),
        ]:
            with self.subTest(arguments):
                result = run(*arguments, status=2, env=env)
                self.assertIn(named, result.stderr)
                self.assertEqual(result.stdout, "")

    def test_a_missing_file_exits_1_and_its_name_stays_text(self):
        result = run("calibrate", self.files[0], "no\x1b[2Jsuch.csv", status=1)
        self.assertIn("such.csv", result.stderr)
        self.assertNotIn("\x1b", result.stderr)


class Calibrate(Case):
    def test_json_has_the_published_shape_and_the_true_positions(self):
        [estimate] = run_json("calibrate", *self.inputs)
        self.assertEqual(estimate["rig_id"], "")
        self.assertRegex(estimate["sequence"], r"^\d+$")
        self.assertRegex(estimate["data_time_ns"], r"^17\d{17}$")
        self.assertEqual(estimate["health"]["state"], "CALIBRATED")
        self.assertEqual(estimate["health"]["findings"], [])
        base = estimate["imus"][0]
        self.assertEqual(base["imu_id"], "imu0")
        self.assertEqual(base["position_m"], {"x": 0, "y": 0, "z": 0})
        self.assertEqual(base["orientation"], {"x": 0, "y": 0, "z": 0, "w": 1})
        self.assertEqual(base["time_offset_s"], 0)
        for imu in estimate["imus"][1:]:
            self.assertEqual(set(imu["gyro_misalignment"]), set("xyzw"))
            self.assertGreater(imu["time_offset_stddev_s"], 0)
            for name in (
                "position_stddev_m",
                "orientation_stddev_rad",
                "gyro_misalignment_stddev_rad",
            ):
                self.assertGreater(min(imu[name][axis] for axis in "xyz"), 0)
        self.assert_near_truth(estimate)

    def test_updates_are_one_a_second_and_end_with_the_final_estimate(self):
        updates = run_json("calibrate", "--updates", *self.inputs)
        self.assertAlmostEqual(len(updates), 30, delta=2)
        self.assertEqual(
            [int(update["sequence"]) for update in updates],
            list(range(1, len(updates) + 1)),
        )
        self.assertEqual(updates[-1:], run_json("calibrate", *self.inputs))

    def test_flags_may_stand_between_inputs_and_names_may_be_given(self):
        a, b, c = self.files
        [estimate] = run_json(
            "calibrate",
            f"<b>={a}",
            "--base",
            "前",
            f"前={b}",
            "--gyro-unit=rad/s",
            c,
            status=(0, 3),
        )
        names = [imu["imu_id"] for imu in estimate["imus"]]
        self.assertEqual(names, ["前", "<b>", "imu2"])

    def test_the_table_is_plain_text_in_a_pipe_and_fits_80_columns(self):
        result = run("calibrate", *self.inputs)
        self.assertRegex(result.stdout, r"^CALIBRATED")
        self.assertRegex(result.stdout, r"imu1 +(199|200)\.\d\d ± 0\.\d\d")
        self.assertLess(max(map(len, result.stdout.splitlines())), 80)
        self.assertNotIn("\x1b", result.stdout)
        self.assertEqual(result.stderr, "")

    def test_a_rig_that_stood_still_exits_3_with_advice(self):
        run("simulate", "--out", self.folder, "--motion", "parked:15")
        text = run("calibrate", *sorted(self.folder.glob("*.csv")), status=3).stdout
        self.assertIn("NEEDS_MOTION", text)

    def test_less_than_a_second_still_prints_one_estimate(self):
        [estimate] = run_json(
            "calibrate", "--updates", "--end", 0.3, *self.inputs, status=3
        )
        self.assertEqual(estimate["health"]["state"], "INITIALIZING")

    def test_the_batch_method_finds_the_truth_and_restates_every_second(self):
        online = run_json("calibrate", "--updates", *self.inputs)
        batch = run_json("calibrate", "--updates", "--method", "batch", *self.inputs)
        self.assert_near_truth(batch[-1])
        self.assertEqual([e["health"] for e in batch], [e["health"] for e in online])
        # Some seconds in, only the batch method knows what came later.
        early, last = batch[10]["imus"][1], batch[-1]["imus"][1]
        self.assertEqual(early["position_m"], last["position_m"])
        self.assertNotEqual(early["position_m"], online[10]["imus"][1]["position_m"])

    def test_the_batch_method_prints_an_estimate_of_too_little_data(self):
        [estimate] = run_json(
            "calibrate", "--method", "batch", "--end", 0.3, *self.inputs, status=3
        )
        self.assertEqual(estimate["health"]["state"], "INITIALIZING")

    def test_the_papers_method_finds_the_truth_too(self):
        run("simulate", "--out", self.folder, "--duration", 10)
        self.truth = json.loads((self.folder / "truth.json").read_text())
        [estimate] = run_json(
            "calibrate",
            "--method",
            "paper",
            *sorted(self.folder.glob("*.csv")),
            status=(0, 3),
        )
        self.assert_near_truth(estimate, limit_m=0.003)

    def test_a_report_is_written_but_never_over_a_recording(self):
        report = self.folder / "report.html"
        run("calibrate", *self.inputs, "--report", report)
        self.assertIn("CALIBRATED", report.read_text())
        before = self.files[0].read_bytes()
        run("calibrate", "--report", *self.files, status=2)
        self.assertEqual(self.files[0].read_bytes(), before)

    def test_an_unwritable_report_fails_after_the_estimate_is_printed(self):
        result = run(
            "calibrate", *self.inputs, "--report", self.folder / "no/r.html", status=1
        )
        self.assertIn("CALIBRATED", result.stdout)
        self.assertIn("r.html", result.stderr)

    def test_a_full_disk_is_a_failure(self):
        with open("/dev/full", "w") as full:
            result = run("calibrate", *self.inputs, stdout=full, status=1)
        self.assertIn("No space left", result.stderr)

    def test_a_closed_pipe_ends_it_quietly(self):
        reader, writer = os.pipe()
        os.close(reader)
        self.addCleanup(os.close, writer)
        result = run(
            "calibrate",
            "--updates",
            *self.inputs,
            stdout=writer,
            status=-signal.SIGPIPE,
        )
        self.assertEqual(result.stderr, "")

    def test_ctrl_c_ends_live_input_with_the_estimate_so_far(self):
        live = Running(self, "calibrate", "--updates", "-")
        live.send(self.live_halves()[0])
        live.wait_for(lambda: len(live.out) >= 10, "ten estimates")
        live.process.send_signal(signal.SIGINT)
        self.assertIn(live.wait(), (0, 3))
        self.assertIn("Next\n", live.out)

    def test_a_terminal_gets_a_progress_bar_that_is_wiped(self):
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        endless = ["simulate", "--out", self.folder, "--duration", 1e8]
        with subprocess.Popen(
            command(*endless), stderr=terminal, env={"TERM": "xterm"}
        ) as process:
            os.close(terminal)
            shown = b""
            while shown.count(b"of data") < 2:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
        self.assertEqual(process.returncode, -signal.SIGINT)
        self.assertRegex(shown.decode(), r"of data\r\x1b\[K\[ +\] +0%")


class Simulate(Case):
    def test_a_seed_decides_the_recording(self):
        for seed, same in ((1, True), (2, False)):
            run("simulate", "--out", self.folder, *self.scenario, "--seed", seed)
            again = (self.folder / "imu1.csv").read_bytes()
            self.assertEqual(again == self.files[1].read_bytes(), same)

    def test_it_does_not_overwrite_a_real_recording(self):
        (self.folder / "imu1.csv").write_text("precious")
        run("simulate", "--out", self.folder, status=1)
        self.assertEqual(os.listdir(self.folder), ["imu1.csv"])
        self.assertEqual((self.folder / "imu1.csv").read_text(), "precious")

    def test_a_life_gets_folders_that_sort_as_its_trips_do(self):
        life = ("simulate", "--out", self.folder, "--duration", 2, "--imus", 2)
        run(*life, "--trips", 10, "--incident", "knock:before=10,mm=5,direction=x")
        folders = sorted(self.folder.iterdir())
        self.assertEqual([f.name for f in folders], [f"{n:02}" for n in range(1, 11)])
        truths = [json.loads((f / "truth.json").read_text()) for f in folders]
        times = [int(truth["data_time_ns"]) for truth in truths]
        self.assertEqual(times, sorted(times))
        xs = [round(truth["imus"][1]["position_m"]["x"], 6) for truth in truths]
        self.assertEqual(xs, [0.2] * 9 + [0.205])
        self.assertIn("10 is not part of", run(*life, "--trips", 2).stderr)

    def test_the_truth_is_that_at_the_end(self):
        run("simulate", "--out", self.folder, *self.scenario, "--fault", "knock:at=10")
        knocked = json.loads((self.folder / "truth.json").read_text())
        for imu, same in ((1, False), (2, True)):
            before, after = (
                t["imus"][imu]["orientation"] for t in (self.truth, knocked)
            )
            self.assertEqual(before == after, same)

    @needs_data
    def test_it_follows_a_trajectory_with_random_mountings_rates_and_offsets(self):
        run(
            "simulate",
            "--out",
            self.folder,
            "--duration",
            60,
            "--layout",
            "random",
            "--trajectory",
            DATA / "trajectories/tumvi_room5.txt",
            "--mixed-rates",
            "--max-offset",
            0.5,
        )
        self.truth = json.loads((self.folder / "truth.json").read_text())
        [estimate] = run_json(
            "calibrate",
            *sorted(self.folder.glob("*.csv")),
            "--rig",
            self.folder / "rig.yaml",
        )
        self.assert_near_truth(estimate)


class InspectAndExport(Case):
    def test_inspect_lists_the_imus(self):
        self.assertIn("imu2", run("inspect", *self.inputs).stdout)
        [inspection] = run_json("inspect", *self.inputs)
        self.assertEqual(len(inspection["imus"]), 3)

    def test_export_takes_the_last_estimate_however_it_was_saved(self):
        lines = run("calibrate", "--json", "--updates", *self.inputs).stdout
        last = lines.splitlines()[-1]
        expected = run("export", "-", input=last).stdout
        self.assertEqual(len(yaml.safe_load(expected)["imu1"]["T_i_b"]), 4)
        indented = json.dumps(json.loads(last), indent=2)
        for text in (
            lines,
            "\ufeff" + indented,
            lines + indented,
            lines + last[:99],
            lines * 20,
        ):
            (self.folder / "saved").write_text(text)
            self.assertEqual(run("export", self.folder / "saved").stdout, expected)
        for flags, sign in (
            (["urdf"], "<joint"),
            (["ros2"], "static_transform_publisher"),
            (["ardupilot", "--base-position", "-0.1,0,0"], "INS_POS2_X"),
        ):
            self.assertIn(
                sign, run("export", "-", "--format", *flags, input=last).stdout
            )

    def test_export_refuses_what_is_no_estimate(self):
        for text in ("", "{}", "[" * 100_000, run("calibrate", *self.inputs).stdout):
            self.assertIn("--json", run("export", "-", input=text, status=1).stderr)


if __name__ == "__main__":
    unittest.main()
