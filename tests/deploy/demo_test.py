"""./dev demo, with and without a terminal."""

import os
import pty
import re
import subprocess
import unittest
import urllib.request
from pathlib import Path

from servers import DEADLINE_S, is_listening

DEV = Path(__file__).parents[2] / "dev"
ROW = re.compile(r"^ *(\d+) s  (\w+) +(.*mm.*)$", re.MULTILINE)


def dashboard_port(output):
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/", output)[1])


class DemoTest(unittest.TestCase):
    def test_closes_in_raises_the_alarm_and_ends_by_itself(self):
        output = subprocess.check_output(
            [DEV, "demo"], stdin=subprocess.DEVNULL, text=True, timeout=DEADLINE_S
        )
        rows = [
            (int(second), state, max(map(float, re.findall(r"(\S+) mm", errors))))
            for second, state, errors in ROW.findall(output)
        ]
        _, state, error_mm = [row for row in rows if row[0] <= 60][-1]
        self.assertEqual(state, "CALIBRATED")
        self.assertLess(error_mm, min(1, rows[0][2]))

        alarm = re.search(r"ALARM at (\d+) s: .*imu2", output)
        self.assertIn(int(alarm[1]), range(61, 76))
        _, state, error_mm = rows[-1]
        self.assertEqual(state, "DRIFTED")
        self.assertLess(error_mm, 1)
        self.assertFalse(is_listening(dashboard_port(output)))

    def test_on_a_terminal_the_dashboard_stays_until_enter(self):
        ours, theirs = pty.openpty()
        command = [DEV, "demo", "--speed", "max"]
        with subprocess.Popen(command, stdin=theirs, stdout=theirs) as demo:
            os.close(theirs)
            try:
                output = ""
                while "Press Enter" not in output:
                    output += os.read(ours, 4096).decode(errors="replace")
                port = dashboard_port(output)
                url = f"http://127.0.0.1:{port}/dashboard/fleet"
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                self.assertIn(b'"state":"DRIFTED"', direct.open(url).read())
                os.write(ours, b"\n")
                self.assertEqual(demo.wait(DEADLINE_S), 0)
            finally:
                demo.terminate()
                os.close(ours)
        self.assertFalse(is_listening(port))


if __name__ == "__main__":
    unittest.main()
