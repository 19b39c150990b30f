"""The Python package, against the real server."""

import dataclasses
import threading
import unittest

import numpy as np
import rigcal
from arrays import load, part
from cli_support import Case, guarded_by, run, run_json, vector
from servers import DEADLINE_S, Server, make_certificates, make_token, wait_until


class Package(Case):
    def setUp(self):
        super().setUp()
        self.samples = load(self.files)

    def serve(self, *flags, timeout=DEADLINE_S):
        self.server = Server(*flags, store=self.folder / "store.db")
        self.addCleanup(self.server.close)
        self.client = rigcal.Client(self.server.address, timeout=timeout)

    def assert_as_calibrate(self, estimate, files=None):
        [expected] = run_json("calibrate", *(files or self.files), status=(0, 3))
        self.assertEqual(estimate.sequence, int(expected["sequence"]))
        self.assertEqual(estimate.health.state, expected["health"]["state"])
        for imu, other in zip(estimate.imus, expected["imus"], strict=True):
            self.assertEqual(imu.health.samples, int(other["health"]["samples"]))
            for name in ("position_m", "orientation", "position_stddev_m"):
                np.testing.assert_array_equal(getattr(imu, name), vector(other[name]))

    def assert_fails(self, code, call):
        with self.assertRaises(rigcal.Error) as caught:
            call()
        self.assertEqual(caught.exception.code, code)

    def test_whole_arrays_give_what_calibrate_gives(self):
        self.serve()
        seen = []
        estimate = self.client.upload("rig", self.samples, on_estimate=seen.append)
        self.assert_as_calibrate(estimate)
        self.assert_as_calibrate(self.client.get("rig"))
        self.assertEqual([e.sequence for e in seen], [*range(1, estimate.sequence + 1)])
        np.testing.assert_allclose(
            estimate.imu("imu1").position_m, [0.2, 0, 0], atol=5e-3
        )
        self.assertEqual(estimate.imu("imu1").pose_covariance.shape, (6, 6))

    def test_late_starts_and_unrelated_or_stepping_clocks_are_interleaved(self):
        self.serve()
        for fault in ("late-start:at=10", "epoch", "clock-reset:at=20"):
            with self.subTest(fault):
                run(
                    "simulate",
                    "--out",
                    self.folder,
                    "--imus",
                    3,
                    "--duration",
                    60,
                    "--fault",
                    fault,
                )
                imu = self.client.upload(
                    fault, load(sorted(self.folder.glob("*.csv")))
                ).imu("imu1")
                self.assertEqual(imu.health.dropped_late, 0)
                np.testing.assert_allclose(imu.position_m, [0.2, 0, 0], atol=5e-3)

    def test_single_samples_from_a_reused_array_give_the_same(self):
        self.serve()
        gyro = np.empty(3)
        with self.client.uploader("rig", list(self.samples)) as uploader:
            for i in range(len(self.samples["imu0"].stamps_ns)):
                for name, s in self.samples.items():
                    gyro[:] = s.gyro_rad_s[i]
                    self.assertTrue(
                        uploader.add(name, s.stamps_ns[i], gyro, s.accel_m_s2[i])
                    )
            wait_until(lambda: uploader.status.buffered_samples == 0, "acknowledgement")
            self.assert_as_calibrate(uploader.flush())

    def test_upload_and_watch_ride_through_crashes(self):
        self.serve()
        with (
            self.assertLogs("rigcal", "WARNING"),
            self.client.watch() as watcher,
            self.client.uploader("rig", list(self.samples), buffer_samples=4000) as up,
        ):
            for third in range(3):
                up.add_blocking(
                    part(self.samples, slice(1000 * third, 1000 * (third + 1)))
                )
                wait_until(lambda: up.status.acknowledged_samples > 3000 * third)
                self.server.kill()
                self.server.start()
            self.assert_as_calibrate(up.flush(DEADLINE_S))
            self.client.reset("rig")
            stored = list(self.client.events("rig"))
            events = (item for item in watcher if isinstance(item, rigcal.Event))
            self.assertEqual([next(events) for _ in stored], stored)

    def test_a_frozen_server_costs_only_what_overflows(self):
        self.serve(timeout=3)
        total = sum(len(s.stamps_ns) for s in self.samples.values())
        with self.client.uploader(
            "rig", list(self.samples), buffer_samples=total
        ) as up:
            up.wait_until_connected(DEADLINE_S)
            self.server.freeze()
            up.add_blocking(self.samples)
            self.assertFalse(up.add("imu0", 0, [0, 0, 0], [0, 0, 9.8]))
            self.assert_fails("DEADLINE_EXCEEDED", lambda: up.flush(0.01))
            wait_until(lambda: not up.status.connected, "the loss of the link")
            self.server.thaw()
            self.assert_as_calibrate(up.flush(DEADLINE_S))
            self.assertEqual(up.status, rigcal.UploadStatus(True, None, total, 0, 1))

    def test_any_stamps_are_cut_into_batches_that_the_server_takes(self):
        self.serve()
        wild = np.random.default_rng(1).integers(-(2**63), 2**63 - 1, 300)
        with self.client.uploader("rig", ["a", "b"]) as uploader:
            for stamps in (wild, np.arange(40_000) * 10**7):
                zeros = np.zeros((len(stamps), 3))
                self.assertTrue(uploader.add("a", stamps, zeros, zeros))
            uploader.add_blocking({"b": rigcal.Samples(wild, zeros[:300], zeros[:300])})
            self.assertTrue(uploader.add("a", [], [], []))
            uploader.flush(DEADLINE_S)
            self.assertEqual(uploader.status.acknowledged_samples, 40_600)

    def test_commands_lists_and_a_full_config(self):
        self.serve()
        imus = [
            rigcal.ImuConfig(
                name,
                accelerometer_scale=np.eye(3),
                update_rate_hz=100,
                gyroscope_scale=np.eye(3),
            )
            for name in self.samples
        ]
        imus[1] = dataclasses.replace(imus[1], position_m=(0.2, 0, 0))
        config = rigcal.RigConfig(imus, tolerances=rigcal.Tolerances(position_m=0.005))
        final = self.client.upload("rig", self.samples, config)
        [stored] = run_json("list", "--server", self.server.address)
        self.assertEqual(stored["config"]["tolerances"]["position_m"], 0.005)
        self.assertEqual(stored["config"]["imus"][1]["position_m"]["x"], 0.2)

        [rig] = self.client.rigs()
        self.assertEqual(rig.accepted.health.state, "CALIBRATED")
        history = list(self.client.history("rig", end_time_ns=final.data_time_ns))
        self.assertEqual(history[-1].sequence, final.sequence - 1)
        self.assertEqual(self.client.accept("rig").sequence, final.sequence + 1)
        self.assert_fails(
            "FAILED_PRECONDITION", lambda: self.client.upload("rig", self.samples)
        )
        self.client.delete("rig")
        self.assert_fails("NOT_FOUND", lambda: self.client.get("rig"))

    def test_trips_are_declared_and_listed_and_every_sample_is_accounted_for(self):
        self.serve()
        self.client.upload("rig", part(self.samples, slice(1000)), trip_id="out")
        with self.client.uploader("rig", list(self.samples)) as uploader:
            uploader.add_blocking(part(self.samples, slice(1000, 2000)))
            for _ in range(2):
                uploader.begin_trip("b\u00e4ck")
            uploader.add_blocking(part(self.samples, slice(2000, None)))
            last = uploader.flush()
            self.assertEqual(
                uploader.status.tally, rigcal.SampleTally(received=6000, used=6000)
            )
        self.assertIs(last.imu("imu1").drift.suspected, False)
        trips = [estimate.trip for estimate in self.client.trips("rig")]
        named = [(trip.number, trip.id) for trip in trips]
        self.assertEqual(named, [(1, "out"), (2, "b\u00e4ck")])
        self.assertAlmostEqual(trips[0].duration_s, 20, delta=2)
        newest = next(self.client.trips("rig", newest_first=True))
        self.assertEqual(newest.trip, last.trip)
        history = self.client.history("rig", trip_number=1)
        self.assertEqual({estimate.trip.id for estimate in history}, {"out"})
        with self.assertLogs("rigcal") as logged:
            self.client.upload("rig", part(self.samples, slice(2000, None)))
        self.assertIn("repeated=3000", logged.output[0])

    def test_pinning_keeps_the_values_that_are_not_given(self):
        self.serve()
        config = rigcal.RigConfig(list(self.samples), True, rigcal.Tolerances(0.005))
        self.client.upload("rig", part(self.samples, slice(200)), config)
        self.assertFalse(next(self.client.rigs()).thresholds_pinned)
        turn = rigcal.DriftThresholds(orientation_rad=0.01)
        pinned = self.client.pin_thresholds("rig", drift_thresholds=turn)
        self.assertTrue(pinned.thresholds_pinned)
        stored = run_json("list", "--server", self.server.address)[0]["config"]
        self.assertEqual(stored["drift_thresholds"]["orientation_rad"], 0.01)
        self.assertEqual(stored["tolerances"]["position_m"], 0.005)
        unpinned = self.client.pin_thresholds("rig", unpin=True)
        self.assertFalse(unpinned.thresholds_pinned)

    def test_parts_change_under_an_uploader(self):
        self.serve()
        with self.client.uploader("rig", list(self.samples)) as uploader:
            uploader.add_blocking(part(self.samples, slice(2500)))
            uploader.flush()
            changed = self.client.change_parts(
                "rig",
                add=[rigcal.ImuConfig("roof", position_m=[0, 0, 1])],
                remove=["imu0"],
                replace=["imu1"],
                base="imu2",
            )
            uploader.add_blocking(part(self.samples, slice(2500, None)))
            uploader.flush()
            self.assertEqual(uploader.status.removed_samples, 500)
        self.assertEqual([imu.imu_id for imu in changed.imus], ["imu2", "imu1", "roof"])
        self.assertLessEqual(
            {"IMU_ADDED", "IMU_REMOVED", "IMU_REPLACED", "BASE_CHANGED"},
            {event.type for event in self.client.events("rig")},
        )

    def test_a_watch_begins_with_the_current_estimate_and_can_be_closed(self):
        self.serve()
        final = self.client.upload("rig", self.samples)
        watcher = self.client.watch("rig")
        self.assertEqual(next(watcher).sequence, final.sequence)
        threading.Timer(0.1, watcher.close).start()
        self.assertEqual(list(watcher), [])

    def test_an_absent_server_and_a_broken_callback_are_errors(self):
        self.serve()
        self.assert_fails(
            "CANCELLED",
            lambda: self.client.upload(
                "rig", self.samples, on_estimate=lambda _: 1 / 0
            ),
        )
        self.server.stop()
        self.assert_fails("UNAVAILABLE", lambda: self.client.get("rig"))
        self.assert_fails("UNAVAILABLE", self.client.watch)
        self.assert_fails("UNAVAILABLE", lambda: self.client.upload("a", self.samples))

    def test_mutual_tls_and_tokens(self):
        pki = make_certificates(self.folder)
        (pki / "token").write_text(make_token(pki / "tokens", "upload", ["rig"]) + "\n")
        self.serve(*guarded_by(pki))
        client = rigcal.Client(
            self.server.address,
            token_file=pki / "token",
            tls_ca_file=pki / "ca.pem",
            client_cert_file=pki / "client.pem",
            client_key_file=pki / "client.key",
        )
        self.assert_as_calibrate(client.upload("rig", self.samples))
        self.assert_fails("PERMISSION_DENIED", lambda: client.upload("b", self.samples))
        self.assert_fails("PERMISSION_DENIED", client.watch)

    def test_filters_are_read_and_are_none_from_a_server_without_them(self):
        sent = rigcal._wire.message("Estimate")
        matrices = {
            "pose_covariance": [0] * 36,
            "accelerometer_scale": [0] * 9,
            "gyroscope_scale": [0] * 9,
        }
        sent.imus.add(**matrices)
        sent.imus.add(
            **matrices,
            accelerometer_filter={"order": 2, "cutoff_hz": 10},
            gyroscope_filter={"order": 1, "cutoff_hz": 4},
            accelerometer_delay_s=-0.017,
        )
        plain, slow = rigcal._wire.estimate(sent).imus
        self.assertEqual(plain.gyroscope_filter.order, 0)
        self.assertEqual(slow.accelerometer_filter, rigcal.LowPassFilter(2, 10))
        self.assertEqual(slow.gyroscope_filter, rigcal.LowPassFilter(1, 4))
        self.assertEqual(slow.accelerometer_delay_s, -0.017)

    def test_wrong_arguments_are_named(self):
        self.serve()
        rows = np.zeros((5, 3))
        with self.client.uploader("rig", ["a", "b"]) as uploader:
            for named, call in [
                ("nanoseconds", lambda: uploader.add("a", np.arange(5.0), rows, rows)),
                ("gyro_rad_s", lambda: uploader.add("a", range(5), rows.T, rows)),
                ("no IMU 'c'", lambda: uploader.add("c", range(5), rows, rows)),
                ("trip_id", lambda: uploader.begin_trip("a\nb")),
                ("trip_id", lambda: uploader.begin_trip("\u00e4" * 65)),
                ("a list", lambda: self.client.change_parts("rig", remove="ab")),
                # Making a client does not touch the network.
                ("HOST:PORT", lambda: rigcal.Client("localhost")),
                ("unencrypted", lambda: rigcal.Client("rigcal.invalid:1", token="t")),
            ]:
                self.assertRaisesRegex(ValueError, named, call)


if __name__ == "__main__":
    unittest.main()
