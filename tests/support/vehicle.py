"""A vehicle whose samples a test hands out piece by piece: `rigcal stream -`."""

import functools
import json
import subprocess
import tempfile

from api import Api, Recording
from servers import DEADLINE_S, Server, program

# A sanitizer's server, or a loaded machine, must not add RIG_SILENT events.
NEVER_SILENT = ("--silent-after", "1h")
RIG = "truck-7"
DURATION_S = 420


@functools.cache
def csv_lines():
    """A hand-held run with a knock, as one CSV in order of time."""
    recording = Recording(
        "--duration", str(DURATION_S), "--imus", "3",
        "--fault", "knock:imu=imu2,at=200,deg=2",
    )
    rows = [
        f"{line},{file.stem}\n"
        for file in recording.files for line in file.read_text().splitlines()[1:]
    ]
    header = recording.files[0].read_text().partition("\n")[0]
    return [f"{header},imu\n", *sorted(rows, key=lambda row: int(row.split(",")[0]))]


class Vehicle:
    def __init__(self, address):
        self._errors = tempfile.TemporaryFile("w+")
        command = [program("rigcal"), "stream", "--server", address, "--id", RIG]
        self.process = subprocess.Popen(
            [*command, "--json", "-"], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors,
        )
        self._lines, self._next = csv_lines(), 0

    def drive_until(self, time_s):
        end = int(len(self._lines) * time_s / DURATION_S)
        self.process.stdin.write("".join(self._lines[self._next:end]))
        self.process.stdin.flush()
        self._next = end

    def finish(self):
        """Sends the rest, and returns the final estimate as printed."""
        self.drive_until(DURATION_S)
        printed = self.process.communicate(timeout=DEADLINE_S)[0]
        self._errors.seek(0)
        assert self.process.returncode == 0, self._errors.read()
        return json.loads(printed)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        self._errors.close()


def record_of(address):
    """The rig's history, its events without their wall clock, and what it accepted."""
    api = Api(address)
    events = api.events(RIG)
    for event in events:
        event.ClearField("record_time")
    return api.history(RIG), events, api.GetRig(rig_id=RIG).accepted


@functools.cache
def undisturbed():
    """The final estimate and the record of a run that nothing disturbs."""
    with Server(*NEVER_SILENT) as server, Vehicle(server.address) as vehicle:
        return vehicle.finish(), record_of(server.address)


def assert_undisturbed(final, address):
    expected_final, (history, events, accepted) = undisturbed()
    assert [e.sequence for e in history] == list(range(1, len(history) + 1))
    assert len(history) > DURATION_S - 5 and "MOUNT_MOVED" in str(events)
    record = record_of(address)
    assert final == expected_final, "the final estimate differs"
    assert record[0] == history, "the history differs"
    assert record[1] == events, f"the events differ: {record[1]}"
    assert record[2] == accepted, "the accepted calibration differs"


def sequence_at(address):
    """That of the rig's current estimate, or -1."""
    api = Api(address)
    try:
        return max([rig.estimate.sequence for rig in api.rigs()], default=-1)
    finally:
        api.close()
