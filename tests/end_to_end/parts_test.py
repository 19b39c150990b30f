"""IMUs that come in any order, join, leave and are replaced, on both stores."""

import math
import unittest

from api import Code, failure, v1
from lives import (
    IMUS, RATE_HZ, OnPostgres, OnSqlite, anonymous, batches_of, config_of, ids,
    recording,
)

SHUFFLED = ("imu2", "imu0", "imu1")
# The default tolerance at the recording's lever arms of 0.2 m.
POSITION_LIMIT_M = 0.006


def position(imu):
    return [getattr(imu.position_m, axis) for axis in "xyz"]


class Parts:
    def learn(self, names=IMUS):
        estimate = self.open(names).deliver(batches_of(0, 40)).estimates[-1]
        self.assertEqual(estimate.health.state, v1.Health.CALIBRATED)
        return estimate

    def change(self, **fields):
        return self.api.ChangeParts(rig_id=self.rig, **fields)

    def stored(self):
        return self.api.GetRig(rig_id=self.rig)

    def assert_right(self, estimate, names):
        """By each IMU's distance from the base, which holds in any frame."""
        self.assertEqual(ids(estimate), names)
        self.assertEqual(estimate.health.state, v1.Health.CALIBRATED)
        truth = {
            imu["imu_id"]: list(imu["position_m"].values())
            for imu in recording()[0]["imus"]
        }
        for imu in estimate.imus:
            self.assertAlmostEqual(
                math.hypot(*position(imu)),
                math.dist(truth[imu.imu_id], truth[names[0]]),
                delta=POSITION_LIMIT_M,
            )

    def assert_refused(self, outcome, code, text):
        self.assertEqual(outcome[0], code, outcome[1])
        self.assertIn(text, outcome[1])

    def test_another_order_changes_no_estimate_through_a_crash_and_a_command(self):
        for rig, names in (("ordered", IMUS), ("shuffled", SHUFFLED)):
            self.open(rig=rig).deliver(batches_of(0, 40))
            batches = batches_of(40, 70, names)
            upload = self.open(names, rig, reset_if_changed=True).deliver(batches[:8])
            self.crash()
            upload = self.open(None, rig, upload_id=upload.upload_id)
            upload.deliver(batches[:16])
            self.api.AcceptCalibration(rig_id=rig)
            self.assert_right(upload.deliver(batches[16:]).estimates[-1], IMUS)
        self.assertTrue(
            anonymous(self.api.history("shuffled"))
            == anonymous(self.api.history("ordered"))
        )

    def test_nominal_values_count_as_a_difference_only_for_the_same_base(self):
        placed = config_of(IMUS)
        placed.imus[1].position_m.x = 0.2
        self.open(placed)
        before = self.stored().config
        other_base = config_of(SHUFFLED)
        other_base.imus[2].position_m.y = 0.3
        self.open(other_base)
        self.assertEqual(self.stored().config, before)

        same_base = config_of(("imu0", "imu2", "imu1"))
        other_base.imus[1].gyroscope_noise_density = 1e-3
        unaligned = v1.RigConfig(imus=placed.imus, estimate_gyro_misalignment=False)
        for config, text in [
            (same_base, "position_m"),
            (other_base, "imu0 added: gyroscope_noise_density"),
            (unaligned, "estimate_gyro_misalignment"),
        ]:
            outcome = failure(self.open, config)
            self.assert_refused(outcome, Code.FAILED_PRECONDITION, text)

    def test_an_imu_that_an_upload_lacks_is_silent(self):
        self.learn()
        names = ("imu2", "imu0")
        last = self.open(names).deliver(batches_of(40, 60, names)).estimates[-1]
        self.assertEqual([imu.health.in_use for imu in last.imus], [True, False, True])
        findings = [(finding.code, finding.imu_id) for finding in last.health.findings]
        self.assertEqual(findings, [("IMU_SILENT", "imu1")])

    def test_an_upload_adds_an_imu_if_it_shares_two(self):
        learnt = self.learn()
        accepted = self.stored().accepted
        outcome = failure(self.open, ("imu0", "imu3"))
        self.assert_refused(outcome, Code.FAILED_PRECONDITION, "rigcal parts --add")
        crowd = (*IMUS[1:], *(f"new{i}" for i in range(30)))
        self.assert_refused(failure(self.open, crowd), Code.FAILED_PRECONDITION, "33")

        names = ("imu3", *SHUFFLED)
        upload = self.open(names)
        self.assertEqual(self.events_after(learnt.sequence), [("IMU_ADDED", "imu3")])
        for kept, imu in zip(self.stored().accepted.imus[:3], accepted.imus):
            self.assertEqual(kept.position_m, imu.position_m)
        last = upload.deliver(batches_of(40, 90, names)).estimates[-1]
        self.assert_right(last, (*IMUS, "imu3"))

    def test_reset_if_changed_resets_for_a_missing_imu(self):
        learnt = self.learn()
        afresh = self.open(("imu2", "imu0"), reset_if_changed=True).opening_estimate
        self.assertEqual(ids(afresh), ("imu2", "imu0"))
        self.assertEqual(self.events_after(learnt.sequence), [
            ("RESET", ""), ("CONFIG_CHANGED", "")
        ])

    def test_a_removed_imu_is_counted_and_stays_out_until_it_is_added(self):
        config = config_of(IMUS)
        config.imus[1].update_rate_hz = RATE_HZ
        batches = batches_of(0, 60)
        upload = self.open(config, reset_if_changed=True).deliver(batches[:40])
        history = self.api.history(self.rig)
        accepted = self.stored().accepted
        changed = self.change(remove=["imu1"])
        rest = ("imu0", "imu2")
        self.assertEqual(upload.deliver(batches[40:50]).removed, 10 * RATE_HZ)
        self.crash()
        upload = self.open(config, upload_id=upload.upload_id, reset_if_changed=True)
        self.assertEqual(upload.removed, 10 * RATE_HZ)
        self.assert_right(upload.deliver(batches[50:]).estimates[-1], rest)
        self.assertEqual(upload.removed, 20 * RATE_HZ)
        self.assertEqual(upload.tally.received, (3 * 60 - 20) * RATE_HZ)

        rig = self.stored()
        self.assertEqual((ids(rig.config), ids(rig.accepted)), (rest, rest))
        self.assertEqual(rig.accepted.imus[1].position_m, accepted.imus[2].position_m)
        ever = self.api.history(self.rig, accepted_only=True)
        self.assertEqual(ever[-2:], [accepted, rig.accepted])
        self.assertEqual(self.api.history(self.rig)[:len(history)], history)

        batches = batches_of(60, 90)
        later = self.open(config, reset_if_changed=True).deliver(batches[:2])
        self.assertEqual(later.removed, 2 * RATE_HZ)
        self.assertEqual(
            self.events_after(changed.sequence - 1), [("IMU_REMOVED", "imu1")]
        )
        self.change(add=["imu1"])
        self.assertEqual(self.stored().config.imus[2], config.imus[1])
        self.assert_right(later.deliver(batches[2:]).estimates[-1], (*rest, "imu1"))
        self.assertEqual(later.removed, 2 * RATE_HZ)

    def test_the_base_changes_and_leaves_under_an_upload(self):
        config = config_of(IMUS)
        config.imus[2].position_m.y = 0.2
        batches = batches_of(0, 70)
        upload = self.open(config).deliver(batches[:40])
        learnt = upload.estimates[-1]
        self.assertEqual(self.change(base="imu0"), learnt)
        self.assert_right(self.change(base="imu2"), SHUFFLED)
        self.assert_right(upload.deliver(batches[40:55]).estimates[-1], SHUFFLED)
        self.change(remove=["imu2"], base="imu1")
        last = upload.deliver(batches[55:]).estimates[-1]
        self.assert_right(last, ("imu1", "imu0"))
        self.assertEqual(ids(self.stored().accepted), ("imu1", "imu0"))
        self.assertCountEqual(
            self.events_after(learnt.sequence),
            [("BASE_CHANGED", "imu2"), ("BASE_CHANGED", "imu1"),
             ("IMU_REMOVED", "imu2")],
        )
        self.assertEqual(self.open(config).opening_estimate, last)

    def test_a_new_unit_brings_its_settings_and_the_upload_resumes(self):
        batches = batches_of(0, 80)
        upload = self.open().deliver(batches[:40])
        new = config_of(IMUS)
        new.imus[1].gyroscope_range_rad_s = 35
        changed = self.change(replace=["imu1"], settings=[new.imus[1]])
        self.assertEqual(
            self.events_after(changed.sequence - 1),
            [("IMU_REPLACED", "imu1"), ("CONFIG_CHANGED", "")],
        )
        resumed = self.open(upload_id=upload.upload_id).deliver(batches[40:])
        self.assert_right(resumed.estimates[-1], IMUS)
        self.assert_refused(failure(self.open), Code.FAILED_PRECONDITION, "range")
        self.assertEqual(self.open(new).opening_estimate, resumed.estimates[-1])

    def test_a_wrong_change_names_its_cause_and_changes_nothing(self):
        self.open()
        before = self.stored()
        wrong, unfit = Code.INVALID_ARGUMENT, Code.FAILED_PRECONDITION
        for fields, code, text in [
            ({}, wrong, "all empty"),
            ({"add": ["a\nb"]}, wrong, "a name in add"),
            ({"base": "a" * 129}, wrong, "base"),
            ({"remove": ["imu1"], "replace": ["imu1"]}, wrong, "more than once"),
            ({"remove": ["imu1"], "base": "imu1"}, wrong, "also in remove"),
            ({"add": ["a"], "settings": [{"id": "imu1"}]}, wrong, "settings[0].id"),
            ({"add": ["a"], "settings": [{"id": "a", "gyroscope_scale": [1]}]},
             wrong, "settings[0].gyroscope_scale"),
            ({"add": ["a"], "settings": [{"id": "a", "update_rate_hz": 1e5}]},
             wrong, "settings[0].update_rate_hz"),
            ({"remove": ["a"]}, Code.NOT_FOUND, "imu0, imu1, imu2"),
            ({"replace": ["a"]}, Code.NOT_FOUND, '"a"'),
            ({"base": "a"}, Code.NOT_FOUND, '"a"'),
            ({"add": ["imu1"]}, unfit, "already"),
            ({"remove": ["imu0"]}, unfit, "another base"),
            ({"remove": ["imu1", "imu2"]}, unfit, "2 to 32"),
            ({"add": [str(i) for i in range(30)]}, unfit, "2 to 32"),
            ({"remove": IMUS, "add": ["a", "b"], "base": "a"}, unfit, ""),
        ]:
            with self.subTest(fields):
                self.assert_refused(failure(self.change, **fields), code, text)
        self.assertEqual(self.stored(), before)


class SqliteTest(Parts, OnSqlite, unittest.TestCase):
    pass


class PostgresTest(Parts, OnPostgres, unittest.TestCase):
    pass


if __name__ == "__main__":
    unittest.main()
