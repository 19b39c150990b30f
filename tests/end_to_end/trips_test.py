"""Trips and the tally of an upload's samples, through the API of both stores."""

import math
import unittest

from api import v1
from lives import DAY_S, IMUS, RATE_HZ, OnPostgres, OnSqlite, batches_of, config_of
from servers import Server, wait_until

SAMPLES_PER_S = len(IMUS) * RATE_HZ


class Trips:
    def drive(self, day, trip_id="", **fields):
        """The day's 15 s. Returns their last estimate."""
        batches = batches_of(15 * day, 15 * day + 15, later_s=day * DAY_S)
        batches[0].trip_id = trip_id
        return self.open(**fields).deliver(batches).estimates[-1]

    def test_trips_are_listed_and_select_the_history(self):
        self.open()
        self.assertEqual(self.api.trips(self.rig), [])
        names = ["", "'; DROP <b>\u00fc</b> %s", "", "7"]
        ends = [self.drive(day, name) for day, name in enumerate(names)]
        self.assertEqual(
            [(end.trip.number, end.trip.id) for end in ends], [*enumerate(names, 1)]
        )
        self.crash()
        for size in (1, 3, 0):
            self.assertEqual(self.api.trips(self.rig, page_size=size), ends)
            newest_first = self.api.trips(self.rig, page_size=size, newest_first=True)
            self.assertEqual(newest_first, ends[::-1])
        history = self.api.history(self.rig)
        for number in range(1, 6):
            self.assertEqual(
                self.api.history(self.rig, trip_number=number, page_size=4),
                [estimate for estimate in history if estimate.trip.number == number],
            )

    def test_trips_go_on_counting_after_either_kind_of_reset(self):
        self.drive(0)
        self.api.ResetRig(rig_id=self.rig)
        self.drive(1)
        noisy = config_of(IMUS)
        noisy.imus[1].gyroscope_noise_density = 1e-3
        self.drive(2, names=noisy, reset_if_changed=True)
        self.crash()
        self.drive(3, names=noisy)
        numbers = [estimate.trip.number for estimate in self.api.history(self.rig)]
        self.assertEqual(numbers, sorted(numbers))
        trips = [last.trip for last in self.api.trips(self.rig)]
        self.assertEqual([trip.number for trip in trips], [1, 2, 3, 4])
        for trip in trips:
            self.assertAlmostEqual(trip.duration_s, 15, delta=2)

    def test_the_tally_is_the_uploads_own_and_outlasts_a_crash(self):
        self.drive(0)
        batches = batches_of(15, 40)
        batches[3].imus[1].gyro_rad_s[30] = math.nan
        upload = self.open()
        self.assertEqual(upload.tally, v1.SampleTally())
        before = upload.deliver(batches[:10]).tally
        self.assertEqual(before.received, 10 * SAMPLES_PER_S)
        self.crash()
        resumed = self.open(upload_id=upload.upload_id)
        self.assertEqual(resumed.tally, before)
        count = 25 * SAMPLES_PER_S
        self.assertEqual(
            resumed.deliver(batches[5:]).tally,
            v1.SampleTally(received=count, used=count - 1, non_finite=1),
        )

    def test_a_log_that_is_sent_again_is_counted_and_changes_no_pose(self):
        first = self.drive(0)
        again = self.open().deliver(batches_of(0, 15))
        count = 15 * SAMPLES_PER_S
        self.assertEqual(again.tally, v1.SampleTally(received=count, repeated=count))
        self.assertEqual(self.events_after(first.sequence), [("SAMPLES_IGNORED", "")])
        for now, then in zip(again.estimates[-1].imus, first.imus, strict=True):
            self.assertEqual(now.position_m, then.position_m)
            self.assertEqual(now.orientation, then.orientation)


class SqliteTest(Trips, OnSqlite, unittest.TestCase):
    def test_thinning_keeps_the_last_estimate_of_each_trip(self):
        self.server = self.enterContext(
            Server("--keep-seconds", "1ms", "--silent-after", "1h")
        )
        self.connect()
        ends = [self.drive(day) for day in range(3)]
        kept = {event.estimate_sequence for event in self.api.events()}
        kept |= {end.sequence for end in ends}
        wait_until(lambda: {e.sequence for e in self.api.history(self.rig)} == kept)
        self.assertEqual(self.api.trips(self.rig), ends)


class PostgresTest(Trips, OnPostgres, unittest.TestCase):
    pass


if __name__ == "__main__":
    unittest.main()
