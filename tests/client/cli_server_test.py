"""The commands of rigcal that talk to a server."""

import csv
import io
import json
import os
import pty
import signal
import socket
import subprocess
import time
import unittest

import numpy as np
from cli_support import (
    DATA,
    Case,
    Running,
    anonymous,
    command,
    guarded_by,
    needs_data,
    run,
    run_json,
    vector,
)
from servers import (
    DEADLINE_S, Server, make_certificates, make_token, server_environment,
)


class ServerCase(Case):
    def serve(self, *flags, **options):
        self.server = Server(*flags, **options)
        self.addCleanup(self.server.close)
        self.at = ["--server", self.server.address]
        self.rig = [*self.at, "--id", "rig"]

    def watch(self, *flags):
        watcher = Running(self, "watch", *self.at, *flags)
        watcher.wait_for_note("watching")
        return watcher


class Stream(ServerCase):
    def test_every_estimate_is_the_one_that_calibrate_gives(self):
        self.serve()
        for number, flags in enumerate(
            [
                [],
                ["--mixed-rates", "--max-offset", 0.8],
                ["--fault", "dropout:imu=imu2,at=10,until=20", "--fault", "epoch"],
                ["--fault", "clock-step:at=15", "--fault", "bursts:imu=imu0"],
            ]
        ):
            with self.subTest(flags):
                run("simulate", "--out", self.folder, *self.scenario, *flags)
                inputs = [*sorted(self.folder.glob("*.csv")), "--updates"]
                streamed = run_json("stream", *self.at, "--id", number, *inputs)
                self.assertEqual(streamed[-1]["rig_id"], str(number))
                self.assertEqual(
                    list(map(anonymous, streamed)),
                    run_json("calibrate", *inputs, status=(0, 3)),
                )

    def test_speed_paces_the_replay(self):
        self.serve()
        start = time.monotonic()
        run("stream", *self.rig, *self.inputs, "--speed", 20)
        self.assertGreater(time.monotonic() - start, 29 / 20)

    def test_stream_and_watch_ride_through_a_crash(self):
        self.serve(store=self.folder / "store.db")
        events = self.watch("--events", "--json")
        first, second = self.live_halves()
        live = Running(self, "stream", *self.rig, "--json", "--updates", "-")
        live.send(first)
        live.wait_for(lambda: len(live.out) >= 5, "five estimates")
        self.server.kill()
        live.send(second)
        live.process.stdin.close()
        for client in (live, events):
            client.wait_for_note("lost the server")
        self.server.start()
        self.assertEqual(live.wait(), 0, live.err)

        [expected] = run_json("calibrate", *self.files, status=(0, 3))
        self.assertEqual(anonymous(live.objects()[-1]), expected)
        run("reset", *self.rig)
        stored = run_json("events", *self.rig)
        events.wait_for(lambda: len(events.out) >= len(stored), "all events")
        self.assertEqual(events.objects(), stored)

    def test_a_frozen_server_is_noticed_and_waited_for(self):
        self.serve()
        first, second = self.live_halves()
        live = Running(
            self,
            "stream",
            *self.rig,
            "--timeout",
            3,
            "--wait",
            DEADLINE_S,
            "--json",
            "--updates",
            "-",
        )
        live.send(first)
        live.wait_for(lambda: live.out, "an estimate")
        self.server.freeze()
        live.send(second)
        live.wait_for_note("no answer for 3 s")
        self.server.thaw()
        live.process.stdin.close()
        self.assertEqual(live.wait(), 0, live.err)
        [expected] = run_json("calibrate", *self.files, status=(0, 3))
        self.assertEqual(anonymous(live.objects()[-1]), expected)

    def test_ctrl_c_ends_live_input_and_delivers_what_was_read(self):
        self.serve()
        live = Running(self, "stream", *self.rig, "--json", "--updates", "-")
        live.send(self.live_halves()[0])
        live.wait_for(lambda: len(live.out) >= 10, "ten estimates")
        live.process.send_signal(signal.SIGINT)
        self.assertEqual(live.wait(), 0, live.err)
        self.assertEqual(live.objects()[-1:], run_json("get", *self.rig))

    def test_it_says_when_a_rig_goes_on_from_earlier_samples(self):
        self.serve()
        stream = ["stream", *self.rig, *self.files]
        self.assertNotIn("goes on", run(*stream, "--end", 20).stderr)
        self.assertIn("goes on from estimate", run(*stream, "--start", 20).stderr)

    def test_a_changed_rig_is_refused_until_told_otherwise(self):
        self.serve()
        run("stream", *self.rig, *self.files)
        two = ["stream", *self.rig, self.files[0], f"other={self.files[1]}"]
        self.assertIn("--reset-if-changed", run(*two, status=1).stderr)
        self.assertEqual(len(run_json(*two, "--reset-if-changed")[0]["imus"]), 2)


class FirstContact(ServerCase):
    def test_an_absent_server_fails_every_command_unless_it_is_waited_for(self):
        self.serve()
        self.server.stop()
        names = "get watch history trips events accept pin reset delete export"
        for name in names.split():
            result = run(name, *self.rig, status=1)
            self.assertIn(f"cannot reach {self.server.address}", result.stderr)
        self.assertIn("refused", run("stream", *self.rig, *self.files, status=1).stderr)
        waiting = Running(self, "stream", *self.rig, *self.files, "--wait", DEADLINE_S)
        watcher = Running(self, "watch", *self.rig, "--wait", DEADLINE_S)
        run("list", *self.at, status=1)
        self.server.start()
        self.assertEqual(waiting.wait(), 0, waiting.err)
        watcher.wait_for(lambda: watcher.out, "an estimate")

    def test_a_port_that_never_answers_times_out(self):
        with socket.create_server(("127.0.0.1", 0)) as mute:
            address = f"127.0.0.1:{mute.getsockname()[1]}"
            for arguments in (["get"], ["watch"], ["stream", *self.files]):
                result = run(
                    *arguments,
                    "--id",
                    "a",
                    "--server",
                    address,
                    "--timeout",
                    0.3,
                    status=1,
                )
                self.assertIn("no answer for 0.3 s", result.stderr)

    def test_tls_certificates_and_tokens_come_from_flags_or_the_environment(self):
        pki = make_certificates(self.folder)
        token = make_token(pki / "tokens", "admin")
        (pki / "token").write_text(token + "\r\n")
        self.serve(*guarded_by(pki))
        ca = ["--tls-ca", pki / "ca.pem"]
        cert = ["--client-cert", pki / "client.pem"]
        mutual = [*ca, *cert, "--client-key", pki / "client.key"]
        run("stream", *self.rig, *self.files, *mutual, "--token-file", pki / "token")
        env = {
            "RIGCAL_SERVER": self.server.address,
            "RIGCAL_TOKEN": token,
            "RIGCAL_TLS_CA": str(pki / "ca.pem"),
            "RIGCAL_CLIENT_CERT": str(pki / "client.pem"),
            "RIGCAL_CLIENT_KEY": str(pki / "client.key"),
        }
        self.assertEqual(run_json("list", env=env)[0]["rig_id"], "rig")
        self.assertNotIn(token, run("list", "--help", env=env).stdout)
        for flags, remedy in [
            ([], "TLS"),
            (["--tls"], "authority"),
            (ca, "client certificate"),
            (mutual, "--token-file"),
            ([*mutual, "--token", "wrong"], "token"),
            ([*mutual, "--tls-server-name", "other"], "another name"),
            ([*ca, *cert, "--client-key", pki / "server.key"], "belongs to"),
            (["--tls-ca", pki / "token"], "PEM"),
            (["--token-file", pki / "absent"], "cannot read"),
        ]:
            with self.subTest(flags):
                error = run("watch", *self.rig, *flags, status=1).stderr
                self.assertIn(remedy, error)
                self.assertEqual(len(error.splitlines()), 1, error)


class Operating(ServerCase):
    def test_a_knock_is_seen_accepted_reset_and_deleted(self):
        self.serve()
        watcher = self.watch()
        run(
            "simulate",
            "--out",
            self.folder,
            "--duration",
            100,
            "--fault",
            "knock:imu=imu2,at=50,deg=2",
        )
        table = run(
            "stream",
            *self.rig,
            *sorted(self.folder.glob("*.csv")),
            "--rig",
            self.folder / "rig.yaml",
        ).stdout
        self.assertIn(f"rigcal accept {' '.join(self.rig)}\n", table)
        self.assertEqual(run("get", *self.rig).stdout, table)
        self.assertRegex(
            run("list", *self.at).stdout, r"\nrig +DRIFTED +4 .* MOUNT_MOVED\(imu2\)"
        )
        watcher.wait_for(lambda: "* MOUNT_MOVED imu2: " in "".join(watcher.out), "it")

        [old] = run_json("get", *self.rig, "--accepted")
        self.assertLess(int(old["sequence"]), 50)
        exports = [run("export", *self.rig, *f).stdout for f in ([], ["--accepted"])]
        self.assertNotEqual(*exports)
        [accepted] = run_json("accept", *self.rig)
        self.assertEqual(accepted["health"]["state"], "CALIBRATED")
        self.assertEqual(len(run_json("history", *self.rig, "--accepted")), 2)

        [reset] = run_json("reset", *self.rig)
        self.assertEqual(reset["health"]["state"], "INITIALIZING")
        run("accept", *self.rig, status=1)
        run("get", *self.rig, "--accepted", status=1)
        events = run_json("events", *self.rig)
        self.assertLess(
            {"MOUNT_MOVED", "ACCEPTED", "RESET"}, {e["type"] for e in events}
        )
        self.assertEqual(run_json("events", *self.at, "--last", 2), events[-2:])
        replay = self.watch(
            "--events", "--json", "--after-event", events[-2]["event_id"]
        )
        self.assertEqual(replay.wait_for(replay.objects, "an event"), events[-1:])

        run("delete", *self.rig)
        self.assertEqual(run("list", *self.at).stdout, "")
        self.assertIn("rigcal list", run("get", *self.rig, status=1).stderr)
        watcher.wait_for(lambda: "* DELETED" in "".join(watcher.out), "the deletion")
        watcher.process.send_signal(signal.SIGINT)
        self.assertEqual(watcher.wait(), 0)

    def test_pin_takes_a_rig_file_and_flags_and_else_keeps_the_values(self):
        self.serve()
        file = self.folder / "limits.yaml"
        file.write_text("rigcal:\n  tolerances:\n    position_m: 0.007\n")
        run("stream", *self.rig, *self.files, "--end", 2, "--rig", file)
        [rig] = run_json("pin", *self.rig, "--drift-deg", 1.8, "--tolerance-ms", 4)
        self.assertEqual(run_json("list", *self.at), [rig])
        self.assertTrue(rig["thresholds_pinned"])
        config = rig["config"]
        turn_rad = config["drift_thresholds"]["orientation_rad"]
        self.assertAlmostEqual(turn_rad, np.pi / 100)
        self.assertEqual(config["tolerances"]["time_offset_s"], 0.004)
        self.assertEqual(config["tolerances"]["position_m"], 0.007)

        table = run("pin", *self.rig, "--rig", file, "--drift-mm", 9).stdout
        self.assertRegex(table, r"^Pinned\n +drift of a position +9.000 +mm\n")
        self.assertRegex(table, r"drift of an orientation +0.250 +°")
        self.assertRegex(table, r"tolerance of a position +7.000 +mm")
        unpinned = run("pin", *self.rig, "--unpin").stdout
        self.assertEqual(unpinned, table.replace("Pinned", "Not pinned"))
        refusal = run("pin", *self.rig, "--drift-mm", 0, status=2).stderr
        self.assertIn("drift_thresholds.position_m", refusal)

    def test_history_follows_pages_and_takes_times_in_any_form(self):
        self.serve()
        run("simulate", "--out", self.folder, "--imus", 2, "--duration", 130)
        updates = run_json(
            "stream", *self.rig, *sorted(self.folder.glob("*.csv")), "--updates"
        )
        self.assertEqual(run_json("history", *self.rig), updates)
        start_ns = 1_700_000_010 * 10**9
        end_ns = int(updates[20]["data_time_ns"])
        expected = [u for u in updates[:20] if int(u["data_time_ns"]) >= start_ns]
        for start in (
            "1700000010",
            f"{start_ns}ns",
            "2023-11-14T22:13:30Z",
            "2023-11-14 22:13:30",
            "2023-11-14T23:13:30+01:00",
        ):
            self.assertEqual(
                run_json(
                    "history", *self.rig, "--start", start, "--end", f"{end_ns}ns"
                ),
                expected,
            )
        self.assertEqual(run_json("history", *self.rig, "--start", "2024-01-01"), [])

    def test_hostile_names_stay_text(self):
        self.serve()
        rig = [*self.at, "--id", "=cmd|' /C'!A0 \u202e%s"]
        names = ['@SUM(1,"2")', "<b>\u202e", "$(x); -y"]
        inputs = [f"{name}={file}" for name, file in zip(names, self.files)]
        [estimate] = run_json("stream", *rig, *inputs)
        self.assertEqual([imu["imu_id"] for imu in estimate["imus"]], names)
        for arguments in (["get", *rig], ["list", *self.at], ["events", *self.at]):
            self.assertNotIn("\u202e", run(*arguments).stdout)
        rows = list(csv.DictReader(io.StringIO(run("history", *rig, "--csv").stdout)))
        self.assertEqual(len(rows), 3 * int(estimate["sequence"]))
        self.assertTrue(rows[-3]["rig_id"].startswith("'=cmd"))
        self.assertEqual(rows[-3]["imu_id"], "'" + names[0])
        self.assertAlmostEqual(
            float(rows[-2]["x_m"]), estimate["imus"][1]["position_m"]["x"], places=12
        )

    def test_an_idle_watch_ends_when_its_reader_goes(self):
        self.serve()
        reader, writer = os.pipe()
        os.close(reader)
        self.addCleanup(os.close, writer)
        run("watch", *self.at, stdout=writer)

    def test_delete_asks_first_on_a_terminal(self):
        self.serve()
        run("stream", *self.rig, *self.files, "--end", 2)
        for answer, status in ((b"\n", 1), (b"y\n", 0)):
            self.assertEqual(len(run_json("list", *self.at)), 1)
            keyboard, terminal = pty.openpty()
            self.addCleanup(os.close, keyboard)
            self.addCleanup(os.close, terminal)
            os.write(keyboard, answer)
            ended = subprocess.call(
                command("delete", *self.rig),
                stdin=terminal,
                stderr=terminal,
                env=server_environment(),
                timeout=DEADLINE_S,
            )
            self.assertEqual(ended, status)
        self.assertEqual(run_json("list", *self.at), [])


@needs_data
class RealRecordings(ServerCase):
    def check(self, folder, reference, flags, limit_mm, limit_deg):
        self.serve(store=self.folder / "store.db")
        watcher = self.watch("--id", "rig", "--json")
        inputs = [*sorted((DATA / folder).glob("imu*.csv")), *flags]
        [estimate] = run_json("stream", *self.rig, *inputs)
        watcher.wait_for(lambda: watcher.objects()[-1:] == [estimate], "the last")
        self.assertEqual(
            [anonymous(estimate)], run_json("calibrate", *inputs, status=(0, 3))
        )
        truths = json.loads((DATA / reference).read_text())["imus"]
        worst_mm = worst_deg = 0
        for imu, truth in zip(estimate["imus"], truths, strict=True):
            self.assertEqual(imu["imu_id"], truth["imu_id"])
            error_m = vector(imu["position_m"]) - vector(truth["position_m"])
            a, b = vector(imu["orientation"]), vector(truth["orientation"])
            cosine = min(abs(a @ b) / np.linalg.norm(b), 1)
            worst_mm = max(worst_mm, 1000 * np.linalg.norm(error_m))
            worst_deg = max(worst_deg, np.degrees(2 * np.arccos(cosine)))
        print(f"{folder}: worst IMU {worst_mm:.2f} mm, {worst_deg:.3f}°", flush=True)
        self.assertLess(worst_mm, limit_mm)
        self.assertLess(worst_deg, limit_deg)

    def test_the_walk_is_within_4_mm_and_0_3_degrees(self):
        self.check(
            "magpie2/walk",
            "magpie2/reference.json",
            ["--rig", DATA / "magpie2/rig.yaml"],
            4,
            0.3,
        )

    def test_the_array_with_no_rig_file_is_within_1_2_mm_and_1_degree(self):
        self.check("mimu4444", "mimu4444/reference.json", [], 1.2, 1.0)


if __name__ == "__main__":
    unittest.main()
