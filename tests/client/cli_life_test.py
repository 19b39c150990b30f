"""The commands that follow a rig on a server through its trips and parts."""

import json
import unittest

from cli_support import Case, anonymous, run, run_json
from servers import Server, make_token


def ids(estimate):
    return [imu["imu_id"] for imu in estimate["imus"]]


class Life(Case):
    def serve(self, *flags, **options):
        self.server = self.enterContext(
            Server("--silent-after", "1h", *flags, **options)
        )
        self.rig = ["--server", self.server.address, "--id", "rig"]

    def test_ten_trips_end_alike_in_a_file_and_on_a_server_that_is_killed(self):
        self.serve(store=self.folder / "store.db")
        life = self.folder / "life"
        run("simulate", "--out", life, "--trips", 10, "--imus", 3, "--duration", 40,
            "--incident", "knock:before=7,imu=imu2,deg=2")
        trips = [path for path in life.iterdir() if path.is_dir()]
        for number, trip in enumerate(sorted(trips, key=lambda t: int(t.name)), 1):
            inputs = sorted(trip.glob("imu*.csv"))
            if number % 3 == 0:
                inputs += ["--trip", f"round {number}"]
            state = ["--state", self.folder / "state"]
            [saved] = run_json("calibrate", *inputs, *state, status=(0, 3))
            [served] = run_json("stream", *self.rig, *inputs)
            self.assertEqual(anonymous(served), saved, f"trip {number}")
            self.server.kill()
            self.server.start()
        self.assertEqual(saved["trip"]["number"], "10")
        self.assertEqual(saved["health"]["state"], "DRIFTED")

    def test_stream_says_on_standard_error_what_became_of_the_samples(self):
        self.serve()
        stream = ["stream", *self.rig, *self.files, "--json"]
        first = run(*stream, "--end", 20)
        self.assertEqual(first.stderr, "rigcal: used all 6000 samples\n")
        self.assertEqual(len(json.loads(first.stdout)["imus"]), 3)
        self.assertIn(
            "used 3000 of 9000 samples: 6000 seen before", run(*stream).stderr
        )
        run("parts", *self.rig, "--remove", "imu2")
        self.assertIn(
            "3000 more samples are of IMUs that were removed", run(*stream).stderr
        )

    def test_trips_are_declared_listed_and_select_the_history(self):
        self.serve()
        names = ["2", "=to the \u202edepot", "1"]
        for start, name in zip((0, 10, 20), names):
            stretch = ["--start", start, "--end", start + 10]
            run("stream", *self.rig, *self.files, *stretch, "--trip", name)
        trips = run_json("trips", *self.rig)
        self.assertEqual([last["trip"]["id"] for last in trips], names)
        self.assertEqual(run_json("trips", *self.rig, "--last", 2), trips[1:])
        table = run("trips", *self.rig).stdout
        self.assertEqual([row.split()[0] for row in table.splitlines()[1:]], [*"123"])
        self.assertNotIn("\u202e", table)

        history = run_json("history", *self.rig)
        for flags, number in [(["--trip", "1"], "3"), (["--trip-number", 1], "1")]:
            self.assertEqual(
                run_json("history", *self.rig, *flags),
                [estimate for estimate in history
                 if estimate["trip"]["number"] == number],
            )
        absent = run("history", *self.rig, "--trip", "3", status=1)
        self.assertIn("--trip-number", absent.stderr)
        wrong = run("stream", *self.rig, *self.files, "--trip", "a\tb", status=2)
        self.assertIn("--trip", wrong.stderr)

    def test_only_an_admin_moves_the_base_and_only_when_asked(self):
        tokens = self.folder / "tokens"
        vehicle, admin = [
            ["--token", make_token(tokens, role)] for role in ("upload", "admin")
        ]
        self.serve("--tokens", tokens)
        run("stream", *self.rig, *vehicle, *self.files[:2], "--end", 20)
        stream = ["stream", *self.rig, *self.files[::-1], "--start", 20, "--json"]
        kept = run(*stream, *vehicle, "--end", 25)
        self.assertIn("has the base imu0, and keeps it", kept.stderr)
        self.assertEqual(ids(json.loads(kept.stdout)), ["imu0", "imu1", "imu2"])

        stream += ["--base", "imu1"]
        refused = run(*stream, *vehicle, status=1)
        self.assertRegex(refused.stderr, "rigcal parts .*--id rig --base imu1")
        for token in (admin, vehicle):
            moved = json.loads(run(*stream, *token).stdout)
            self.assertEqual(ids(moved), ["imu1", "imu0", "imu2"])

    def test_parts_takes_a_new_units_settings_from_the_rig_file(self):
        self.serve()
        run("stream", *self.rig, *self.files[:2], "--end", 20)
        rig_file = self.folder / "rig.yaml"
        rig_file.write_text(
            "imu1: {gyroscope_noise_density: 0.001}\nimu2: {update_rate: 100}\n"
        )
        stream = ["stream", *self.rig, *self.files, "--rig", rig_file, "--start", 20]
        self.assertIn("rigcal parts --replace", run(*stream, status=1).stderr)
        change = ["--replace", "imu1", "--add", "imu2", "--rig", rig_file]
        [changed] = run_json("parts", *self.rig, *change)
        self.assertEqual(ids(changed), ["imu0", "imu1", "imu2"])
        self.assertIn("used all 3000 samples", run(*stream).stderr)
        self.assertIn("IMU_REPLACED imu1", run("events", *self.rig).stdout)

        for flags, status, text in [
            ([], 2, "--add, --remove, --replace or --base"),
            (["--base", "imu1", "--rig", rig_file], 2, "--rig needs"),
            (["--add", "a", "--remove", "a"], 2, "more than once"),
            (["--remove", "roof"], 1, "imu0, imu1, imu2"),
        ]:
            self.assertIn(text, run("parts", *self.rig, *flags, status=status).stderr)


if __name__ == "__main__":
    unittest.main()
