"""A short chaos run, and that its verdict finds what it is there for."""

import dataclasses
import subprocess
import sys
import unittest

import chaos
from records import Event, Life, Sight
from schedule import schedule
from sites import PostgresSite
from verdict import ENDED_IN_SETBACK, TOLD, UNDISTURBED, judge

ALARM = Event(5, "rig", "MOUNT_MOVED", 0, 40, "")
LOSS = Event(6, "rig", "BATCHES_LOST", 0, 41, "")
SOUND = Life("rig", 100, 200, ends_undisturbed=True, stored_undisturbed=True)
BYSTANDERS = [dataclasses.replace(SOUND, rig_id=name) for name in "ab"]
THEIR_ALARMS = [ALARM._replace(event_id=ord(name), rig_id=name) for name in "ab"]


def run_chaos(*arguments):
    return subprocess.run(
        [sys.executable, "-B", chaos.__file__, *arguments],
        capture_output=True, text=True,
    )


class RunTest(unittest.TestCase):
    def test_each_kind_of_fault_loses_no_estimate_and_no_alarm(self):
        faults = 2 * (len(PostgresSite.FAULTS) + 1)
        result = run_chaos("--faults", str(faults))
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        self.assertRegex(result.stdout, r"(?s)fail over +0 +1.*restore backup +1 +0")

    def test_the_seed_decides_the_schedule(self):
        def kinds(seed):
            return schedule(seed, 500, PostgresSite.FAULTS, "fail_over")

        self.assertEqual(kinds(1), kinds(1))
        self.assertNotEqual(kinds(1), kinds(2))
        self.assertEqual((len(kinds(1)), kinds(1).count("fail_over")), (500, 6))


class VerdictTest(unittest.TestCase):
    def judge_rig(self, events=(ALARM,), setbacks=(), **changes):
        lives = [dataclasses.replace(SOUND, **changes), *BYSTANDERS]
        fates, problems = judge(lives, [], [*events, *THEIR_ALARMS], setbacks)
        return fates, " ".join(problems)

    def test_a_rig_is_undisturbed_or_told_of_a_setback_in_its_life(self):
        self.assertEqual(self.judge_rig(), ({UNDISTURBED: 3}, ""))
        told = {"lost_batches": 3, "ends_undisturbed": False}
        self.assertEqual(
            self.judge_rig([LOSS], [(150, 151)], **told),
            ({UNDISTURBED: 2, TOLD: 1}, ""),
        )
        self.assertEqual(
            self.judge_rig([], [(199, 201)], stored_undisturbed=False),
            ({UNDISTURBED: 2, ENDED_IN_SETBACK: 1}, ""),
        )
        within = [(150, 151)]
        for words, (_, problems) in {
            "stopped": self.judge_rig(failure="ABORTED"),
            "no MOUNT_MOVED": self.judge_rig([]),
            "told of no loss": self.judge_rig([ALARM], within, ends_undisturbed=False),
            "in the store": self.judge_rig([ALARM], within, stored_undisturbed=False),
            "no setback fell": self.judge_rig([LOSS], [(10, 11)], **told),
            "no BATCHES_LOST": self.judge_rig([], within, **told),
        }.items():
            self.assertIn(words, problems)
        self.assertIn("half", judge([], [], [], [])[1][0])

    def test_a_watcher_gets_each_stored_event_once_under_an_id_of_its_own(self):
        def problems(*events, **fields):
            sight = Sight("w", "", list(events), **fields)
            return " ".join(judge([SOUND], [sight], [ALARM], [])[1])

        self.assertEqual(problems(ALARM), "")
        self.assertEqual(problems(LOSS, ALARM, told_of_setback=True), "")
        self.assertIn("1 of them alarms", problems())
        self.assertIn("twice", problems(ALARM, ALARM))
        self.assertIn("not told", problems(LOSS, ALARM))
        self.assertIn("one id names", problems(LOSS._replace(event_id=5), ALARM))
        self.assertIn("stopped", problems(ALARM, failure="status 1"))


if __name__ == "__main__":
    unittest.main()
