"""The gRPC API of one server, message by message."""

import math
import socket
import subprocess
import tempfile
import unittest

from api import (
    SERVICE, Api, Code, Upload, failure, hand_held, plain_config, still_batch, v1,
)
from servers import Server, program, server_environment, wait_until


class ServiceCase(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.server = cls.enterClassContext(Server("--silent-after", "1h"))
        cls.api = Api(cls.server.address)
        cls.addClassCleanup(cls.api.close)

    def setUp(self):
        self.rig = self.id().rpartition(".")[2]

    def open(self, config=None, **fields):
        return Upload(self.api).open(self.rig, config or plain_config(), **fields)

    def assert_ends(self, outcome, code, text):
        self.assertEqual(outcome[0], code, outcome[1])
        self.assertIn(text, outcome[1])


class UploadTest(ServiceCase):
    def test_every_estimate_comes_back_and_the_last_is_the_rigs(self):
        config, batches = hand_held()
        upload = self.open(config)
        self.assertEqual(upload.opening_estimate.sequence, 0)
        upload.deliver(batches)
        self.assertEqual(upload.finish()[0], Code.OK)
        sequences = sorted({estimate.sequence for estimate in upload.estimates})
        self.assertEqual(sequences, list(range(1, len(sequences) + 1)))
        self.assertAlmostEqual(len(sequences), 30, delta=2)
        current = self.api.GetRig(rig_id=self.rig).estimate
        self.assertEqual(upload.estimates[-1], current)
        self.assertEqual(upload.events, self.api.events(self.rig))

    def test_a_flush_that_yields_nothing_repeats_the_current_estimate(self):
        upload = self.open().deliver([v1.Batch(number=1, flush=True)])
        self.assertEqual(upload.estimates, [upload.opening_estimate])

    def test_a_small_batch_is_acknowledged_unasked_and_heartbeats_follow(self):
        upload = self.open()
        upload.send(batch=v1.Batch(number=1))
        for _ in range(2):
            self.assertEqual(next(upload.call), v1.UploadResponse(acknowledged_batch=1))

    def test_closing_the_stream_acknowledges_all_that_was_sent(self):
        upload = self.open()
        upload.send(batch=v1.Batch(number=1))
        self.assertEqual(upload.finish()[0], Code.OK)
        self.assertEqual(upload.acknowledged, 1)

    def test_repeats_are_ignored_and_the_older_stream_may_retry(self):
        config, batches = hand_held()
        first = self.open(config).deliver(batches[:20])
        second = self.open(config, upload_id=first.upload_id)
        self.assertEqual(second.acknowledged, 20)
        self.assert_ends(first.end(), Code.UNAVAILABLE, "resumed")
        second.deliver(batches[10:])
        unbroken = Upload(self.api).open("unbroken", config).deliver(batches)
        self.assertEqual(second.estimates[-1].imus, unbroken.estimates[-1].imus)

    def test_a_newer_upload_takes_the_rig_for_good(self):
        older = self.open().deliver([still_batch(1, seconds=10)])
        newer = Upload(self.api).open(self.rig)
        self.assertEqual(newer.acknowledged, 0)
        self.assertEqual(newer.opening_estimate, older.estimates[-1])
        self.assert_ends(older.end(), Code.ABORTED, "taken over")
        self.assert_ends(
            failure(self.open, upload_id=older.upload_id), Code.ABORTED, "taken over"
        )
        newer.deliver([v1.Batch(number=1)])

    def test_new_limits_keep_what_was_learnt_and_other_changes_need_consent(self):
        config = plain_config()
        config.imus[1].orientation.z, config.imus[1].orientation.w = 0.707107, 0.707107
        learnt = self.open(config).deliver([still_batch(1, seconds=10)]).estimates[-1]
        config.tolerances.position_m = 0.5
        holder = self.open(config)
        self.assertEqual(holder.opening_estimate.sequence, learnt.sequence)
        stored = self.api.GetRig(rig_id=self.rig).config
        self.assertEqual(stored.tolerances.position_m, 0.5)

        config.imus[1].gyroscope_noise_density = 1e-3
        stranger = v1.RigConfig(imus=[{"id": "imu0"}, {"id": "other"}])
        for other, text in [(config, "gyroscope"), (stranger, "imu0, imu1")]:
            self.assert_ends(failure(self.open, other), Code.FAILED_PRECONDITION, text)
        holder.deliver([v1.Batch(number=1)])

        afresh = self.open(plain_config(3), reset_if_changed=True)
        self.assertEqual(afresh.opening_estimate.sequence, learnt.sequence + 1)
        self.assertEqual(len(afresh.opening_estimate.imus), 3)
        self.assertIn(v1.Event.RESET, [e.type for e in self.api.events(self.rig)])
        afresh.deliver([still_batch(1, seconds=10, imus=3)]).finish()
        resumed = Upload(self.api).open(self.rig).opening_estimate
        self.assertEqual(resumed, afresh.estimates[-1])
        self.assertEqual(len(self.api.history(self.rig)), resumed.sequence)

    def test_unusable_samples_are_dropped_and_counted(self):
        batches = [still_batch(number, seconds=4) for number in range(1, 6)]
        spoilt = batches[0].imus[1]
        spoilt.gyro_rad_s[30] = math.nan
        spoilt.accel_m_s2[60] = math.inf
        for field, width in [("stamps_ns", 1), ("gyro_rad_s", 3), ("accel_m_s2", 3)]:
            values = getattr(spoilt, field)
            values.extend(list(values)[-width:])
        batches[2].imus[1].stamps_ns[40] -= 2_000_000_001
        sound, health = [
            imu.health for imu in self.open().deliver(batches).estimates[-1].imus
        ]
        for found, counts in [(health, (2, 1, 1)), (sound, (0, 0, 0))]:
            self.assertEqual(
                (found.dropped_non_finite, found.dropped_duplicate, found.dropped_late),
                counts,
            )

    def test_a_malformed_opening_names_the_field(self):
        def opening(**fields):
            sound = {"rig_id": self.rig, "upload_id": "u", "config": plain_config()}
            return v1.UploadRequest(open={**sound, **fields})

        twins = {"imus": [{"id": "a"}, {"id": "a"}]}
        noisy = plain_config()
        noisy.imus[1].gyroscope_noise_density = math.nan
        for request, text in [
            (v1.UploadRequest(batch=still_batch(1)), "open must be"),
            (opening(rig_id=""), "open.rig_id"),
            (opening(rig_id="a\nb"), "open.rig_id"),
            (opening(upload_id="u" * 129), "open.upload_id"),
            (opening(acknowledged_batch=2**63), "open.acknowledged_batch"),
            (opening(config=None), "open.config"),
            (opening(config=plain_config(1)), "imus"),
            (opening(config=twins), "imus[1]."),
            (opening(config=noisy), "imus[1].gyroscope_noise_density"),
            (b"\n\x03\n\x01\xff", "UTF-8"),
        ]:
            with self.subTest(text):
                upload = Upload(self.api)
                upload.send(request)
                self.assert_ends(upload.end(), Code.INVALID_ARGUMENT, text)
        self.assertEqual(failure(self.api.GetRig, rig_id=self.rig)[0], Code.NOT_FOUND)

    def test_a_malformed_batch_names_the_field_and_loses_nothing(self):
        def batch(number=2, **imu):
            return v1.UploadRequest(batch={"number": number, "imus": [imu]})

        neighbour = Upload(self.api).open("neighbour", plain_config())
        for request, text in [
            (batch(0), "batch.number is 0"),
            (batch(3), "batch.number is 3, expected 2"),
            (batch(imu_index=2), "batch.imus[0].imu_index"),
            (batch(stamps_ns=[1]), "batch.imus[0].gyro_rad_s"),
            (batch(accel_m_s2=[1]), "batch.imus[0].accel_m_s2"),
            (v1.UploadRequest(batch={"number": 2, "trip_id": "a\tb"}), "batch.trip_id"),
            (v1.UploadRequest(), "kind"),
            (v1.UploadRequest(open={}), "only the first"),
            (b"\x12\x7f", "UploadRequest"),
        ]:
            with self.subTest(text):
                upload = self.open()
                upload.send(batch=v1.Batch(number=1))
                upload.send(request)
                self.assert_ends(upload.end(), Code.INVALID_ARGUMENT, text)
                self.assertEqual(self.open(upload_id=upload.upload_id).acknowledged, 1)
        self.assertTrue(neighbour.deliver([still_batch(1, seconds=10)]).estimates)


class WatchAndCommandTest(ServiceCase):
    def test_a_watch_begins_with_the_current_estimate_or_waits_for_the_rig(self):
        early = self.api.watch(rig_id=self.rig)
        self.assertFalse(next(early).estimates)
        last = self.open().deliver([still_batch(1, seconds=10)]).estimates[-1]
        self.assertEqual(list(next(self.api.watch(rig_id=self.rig)).estimates), [last])
        self.assertTrue(any(last in response.estimates for response in early))

    def test_a_watch_over_all_rigs_has_each_and_resumes_at_its_cursor(self):
        rigs = {f"{self.rig} {number}" for number in range(70)}
        for rig in rigs:
            Upload(self.api).open(rig, plain_config()).finish()
        watch, seen = self.api.watch(), set()
        while not rigs <= seen:
            response = next(watch)
            self.assertFalse(response.events)
            seen |= {estimate.rig_id for estimate in response.estimates}
        watch.cancel()
        for rig in rigs:
            self.api.DeleteRig(rig_id=rig)
        missed = next(self.api.watch(after_event_id=response.event_cursor)).events
        self.assertEqual(
            [(event.rig_id, event.type) for event in missed],
            [(rig, v1.Event.DELETED) for rig in rigs],
        )

    def test_accept_and_reset_replace_and_forget_the_accepted_calibration(self):
        config, batches = hand_held()
        upload = self.open(config)
        refusal = failure(self.api.AcceptCalibration, rig_id=self.rig)
        self.assertEqual(refusal[0], Code.FAILED_PRECONDITION)
        last = upload.deliver(batches).estimates[-1]
        self.assertEqual(last.health.state, v1.Health.CALIBRATED)
        first = self.api.GetRig(rig_id=self.rig).accepted
        self.assertLess(0, first.sequence)

        accepted = self.api.AcceptCalibration(rig_id=self.rig)
        self.assertEqual(accepted.sequence, last.sequence + 1)
        second = self.api.GetRig(rig_id=self.rig).accepted
        self.assertEqual(second.imus[1].position_m, last.imus[1].position_m)

        reset = self.api.ResetRig(rig_id=self.rig)
        self.assertEqual(reset.health.state, v1.Health.INITIALIZING)
        self.assertFalse(self.api.GetRig(rig_id=self.rig).HasField("accepted"))
        ever_accepted = self.api.history(self.rig, accepted_only=True)
        self.assertEqual(ever_accepted, [first, second])
        upload.deliver([v1.Batch(number=len(batches) + 1, flush=True)])
        self.assertEqual(upload.estimates[-1], reset)

    def test_delete_ends_the_upload_and_frees_the_id(self):
        upload = self.open().deliver([still_batch(1, seconds=10)])
        self.api.DeleteRig(rig_id=self.rig)
        self.assert_ends(upload.end(), Code.ABORTED, "deleted")
        for name in ("GetRig", "ListHistory", "ListTrips", "AcceptCalibration",
                     "ResetRig", "DeleteRig"):
            outcome = failure(getattr(self.api, name), rig_id=self.rig)
            self.assert_ends(outcome, Code.NOT_FOUND, self.rig)
        self.assertEqual(self.open(plain_config(3)).opening_estimate.sequence, 0)

    def test_lists_are_the_same_in_pages_of_any_size(self):
        estimates = self.open().deliver([still_batch(1, seconds=20)]).estimates
        self.assertEqual(self.api.history(self.rig, page_size=3), estimates)
        ranged = self.api.history(
            self.rig, page_size=2,
            start_time_ns=estimates[4].data_time_ns,
            end_time_ns=estimates[9].data_time_ns,
        )
        self.assertEqual(ranged, estimates[4:9])
        for _ in range(3):
            self.api.ResetRig(rig_id=self.rig)
        events = self.api.events()
        self.assertEqual(self.api.events(page_size=2), events)
        self.assertEqual(self.api.events(page_size=2, newest_first=True), events[::-1])
        self.assertEqual(self.api.rigs(page_size=1), self.api.rigs())

    def test_a_malformed_request_names_the_field(self):
        for name, fields, text in [
            ("GetRig", {}, "rig_id"),
            ("ListRigs", {"page_size": -1}, "page_size"),
            ("ListRigs", {"page_token": "?"}, "page_token"),
            ("ListEvents", {"page_token": "cmE"}, "page_token"),
            ("ListHistory", {"rig_id": "a", "start_time_ns": 2, "end_time_ns": 1},
             "end_time_ns"),
            ("ListTrips", {"rig_id": "a", "page_token": "cmE"}, "page_token"),
            ("DeleteRig", {"rig_id": "a\0"}, "rig_id"),
        ]:
            outcome = failure(getattr(self.api, name), **fields)
            self.assert_ends(outcome, Code.INVALID_ARGUMENT, text)
        outcome = failure(self.api.call, "GetRig", b"\n\x01\xff")
        self.assert_ends(outcome, Code.INVALID_ARGUMENT, "UTF-8")

    def test_reflection_lists_and_describes_the_service(self):
        reflect = self.api.channel.stream_stream(
            "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
        )
        list_services = b"\x3a\x00"
        find_symbol = b"\x22" + bytes([len(SERVICE)]) + SERVICE.encode()
        services, description = reflect(iter([list_services, find_symbol]))
        self.assertIn(SERVICE.encode(), services)
        self.assertIn(b"AcceptCalibration", description)


class ProcessTest(unittest.TestCase):
    def run_server(self, *arguments, **environment):
        return subprocess.run([program("rigcal-server"), *arguments], text=True,
                              capture_output=True, env=server_environment(environment))

    def test_sigterm_ends_streams_and_keeps_what_was_received(self):
        with tempfile.TemporaryDirectory() as folder:
            with Server(store=None, cwd=folder) as server:
                api = Api(server.address)
                self.assertTrue(api.is_serving() and api.is_serving(SERVICE))
                upload = Upload(api).open("a", plain_config()).deliver([still_batch(1)])
                watch = api.watch()
                next(watch)
                self.assertEqual(server.stop(), 0)
                shutting_down = (Code.UNAVAILABLE, "the server is shutting down")
                self.assertEqual(upload.end(), shutting_down)
                self.assertEqual(failure(list, watch), shutting_down)
                server.start()
                resumed = Upload(Api(server.address)).open("a", None, upload.upload_id)
                self.assertEqual(resumed.acknowledged, 1)
            listing = subprocess.check_output(["ls", "-A", folder], text=True)
            self.assertEqual(listing.split(), ["rigcal.db"])

    def test_a_silent_rig_shows_as_such_until_samples_arrive(self):
        with Server("--silent-after", "2s") as server:
            api = Api(server.address)
            watch = api.watch(rig_id="a", after_event_id=0)
            upload = Upload(api).open("a", plain_config())
            next(estimate for response in watch for estimate in response.estimates
                 if "RIG_SILENT" in [f.code for f in estimate.health.findings])
            self.assertTrue(api.GetRig(rig_id="a").silent)
            upload.deliver([still_batch(1)])
            self.assertEqual(
                [e.type for e in api.events() if e.code == "RIG_SILENT"][:2],
                [v1.Event.FINDING_RAISED, v1.Event.FINDING_CLEARED],
            )

    def test_history_is_thinned_as_the_flags_say(self):
        with Server("--keep-seconds", "1ms", "--silent-after", "1h") as server:
            api = Api(server.address)
            upload = Upload(api).open("a", plain_config())
            upload.deliver([still_batch(number, seconds=70) for number in (1, 2)])
            kept = {60, 120, upload.estimates[-1].sequence}
            kept |= {event.estimate_sequence for event in upload.events}
            wait_until(lambda: {e.sequence for e in api.history("a")} == kept)

    def test_every_flag_has_a_variable_and_the_flag_wins(self):
        flags = [line for line in self.run_server("--help").stdout.splitlines()
                 if line.startswith("  --") and "--version" not in line]
        self.assertGreater(len(flags), 15)
        for line in flags:
            variable = line.split()[0][2:].upper().replace("-", "_")
            self.assertIn(f"Env:RIGCAL_{variable}", line)
        environment = {"RIGCAL_MAX_RIGS": "1", "RIGCAL_STORE": "wrong://"}
        with Server(env=environment) as server:
            Upload(Api(server.address)).open("a", plain_config())
            refusal = failure(Upload(Api(server.address)).open, "b", plain_config())
            self.assertEqual(refusal[0], Code.RESOURCE_EXHAUSTED)
        wrong = self.run_server("health-check", RIGCAL_SILENT_AFTER="soon")
        self.assertEqual(wrong.returncode, 2)
        self.assertIn("--silent-after", wrong.stderr)

    def test_each_log_line_is_json_and_keeps_a_rigs_id_as_text(self):
        rig = '"},{\\ ü %s <b>'
        with Server("--log-level", "debug") as server:
            api = Api(server.address)
            Upload(api).open(rig, plain_config()).finish()
            failure(api.call, "GetRig", b"\n\x02\xff\n")
        self.assertEqual(server.wait_for_log("upload opened")["rig"], rig)
        for line in server.log:
            self.assertLessEqual({"time", "level", "message"}, set(line), line)

    def test_the_health_check_tells_a_running_server_from_none(self):
        with Server() as server:
            check = self.run_server("health-check", RIGCAL_LISTEN=server.address)
            self.assertEqual(check.returncode, 0, check.stderr)
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{closed.getsockname()[1]}"
            check = self.run_server("health-check", "--listen", address)
        self.assertEqual(check.returncode, 1)

    def test_a_port_in_use_is_refused(self):
        with Server() as server:
            second = self.run_server("--store", "memory", "--listen", server.address)
        self.assertEqual(second.returncode, 1)
        self.assertIn("cannot listen", second.stderr)


if __name__ == "__main__":
    unittest.main()
