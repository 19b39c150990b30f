"""Streams a simulated rig to a server, and compares its estimates with the truth.

Half-way through, one IMU is knocked. The exit status is 1 unless that raises the
alarm. On a terminal the server stays up afterwards, for its dashboard.
"""

import argparse
import json
import math
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Json = dict[str, Any]

RIG = "demo"
KNOCKED_IMU = "imu2"
KNOCK_AT_S, KNOCK_DEG, KNOCK_MM = 60, 1, 5
DURATION_S = 120
ROW_PERIOD_S = 10
# Slow enough to open the dashboard and see the knock arrive.
TERMINAL_SPEED = "4"
# The user's own settings must not send the demo to a real server or store.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith("RIGCAL_")}


def simulate(rigcal: Path, folder: Path, *flags: str) -> Json:
    """Writes a recording, and returns the truth at its end."""
    command = [str(rigcal), "simulate", "--out", str(folder), *flags]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(done.stderr)
    truth: Json = json.loads((folder / "truth.json").read_text())
    return truth


@contextmanager
def running(command: list[str], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(command, env=ENVIRONMENT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def server(program: Path, http: str) -> Iterator[Json]:
    """Yields the log line that names the server's addresses."""
    flags = ["--listen", "127.0.0.1:0", "--http", http, "--store", "memory"]
    with running([str(program), *flags], stderr=subprocess.PIPE) as process:
        assert process.stderr
        log = ""
        for line in process.stderr:
            log += line
            if line.startswith("{") and json.loads(line)["message"] == "listening":
                threading.Thread(target=process.stderr.read, daemon=True).start()
                yield json.loads(line)
                return
        sys.exit(f"The server did not start:\n{log}")


def error_text(imu: Json, truth: Json) -> str:
    """How far an IMU's estimated pose is from the true one."""
    position, true_position = (
        [pose["position_m"][axis] for axis in "xyz"] for pose in (imu, truth)
    )
    cosine = abs(sum(imu["orientation"][k] * truth["orientation"][k] for k in "xyzw"))
    degrees = math.degrees(2 * math.acos(min(cosine, 1)))
    return f"{1000 * math.dist(position, true_position):7.2f} mm {degrees:6.3f}°"


def row(second: int, estimate: Json, truth: Json) -> str:
    state = estimate["health"]["state"]
    pairs = zip(estimate["imus"][1:], truth["imus"][1:])
    errors = [] if state == "INITIALIZING" else [error_text(*pair) for pair in pairs]
    return f"{second:4} s  {state:12}{' '.join(errors)}".rstrip()


def narrate(estimates: Iterator[Json], before: Json, after: Json) -> set[str]:
    """Prints the run as it goes, and returns the IMUs that were blamed."""
    names = " ".join(f"{imu['imu_id']:>18}" for imu in before["imus"][1:])
    print(f"\nDistance from the truth:\n  data  {'state':12}{names}")
    start_ns = int(after["data_time_ns"]) - DURATION_S * 10**9
    blamed: set[str] = set()
    state, last_row_s, knocked = "", 0, False
    for estimate in estimates:
        second = round((int(estimate["data_time_ns"]) - start_ns) / 1e9)
        if second > KNOCK_AT_S and not knocked:
            knocked = True
            print(f"\n  Knock! {KNOCKED_IMU} turns by {KNOCK_DEG}°", end=" ")
            print(f"and shifts by {KNOCK_MM} mm.\n")
        # Rows come closer together while the estimate changes fastest.
        age_s = second - KNOCK_AT_S if knocked else second
        is_due = second - last_row_s >= min(ROW_PERIOD_S, max(1, age_s // 2))
        if is_due or estimate["health"]["state"] != state:
            print(row(second, estimate, after if knocked else before), flush=True)
            state, last_row_s = estimate["health"]["state"], second
        for finding in estimate["health"]["findings"]:
            if finding["code"] == "MOUNT_MOVED" and finding["imu_id"] not in blamed:
                blamed.add(finding["imu_id"])
                print(f"\n  ALARM at {second} s: {finding['message']}\n", flush=True)
    return blamed


def stream(command: list[str]) -> Iterator[Json]:
    with running(
        [*command, "--updates", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        assert process.stdout and process.stderr
        yield from map(json.loads, process.stdout)
        if process.wait() != 0:
            sys.exit(process.stderr.read())


def run(options: argparse.Namespace, folder: Path, has_terminal: bool) -> None:
    rigcal = options.programs / "rigcal"
    knock = f"knock:imu={KNOCKED_IMU},at={KNOCK_AT_S},deg={KNOCK_DEG},mm={KNOCK_MM}"
    before = simulate(rigcal, folder / "unharmed", "--duration", "1")
    after = simulate(rigcal, folder, "--duration", str(DURATION_S), "--fault", knock)
    with server(options.programs / "rigcal-server", options.http) as addresses:
        rig = ["--server", addresses["address"], "--id", RIG]
        dashboard = f"http://{addresses['http']}/#rig={RIG}"
        print(
            f"\nStreaming {DURATION_S} s of a simulated hand-held rig, with no guess"
            f" of where its IMUs are.\nDashboard: {dashboard}"
        )
        command = [
            str(rigcal),
            "stream",
            *rig,
            "--rig",
            str(folder / "rig.yaml"),
            "--speed",
            options.speed,
            *map(str, sorted(folder.glob("*.csv"))),
        ]
        blamed = narrate(stream(command), before, after)
        print(f"\n$ {shlex.join([str(rigcal), 'get', *rig])}", flush=True)
        subprocess.run([rigcal, "get", *rig], env=ENVIRONMENT, check=True)
        if blamed != {KNOCKED_IMU}:
            sys.exit(f"The alarm should blame {KNOCKED_IMU}, not {sorted(blamed)}.")
        if has_terminal:
            print(f"\nThe dashboard is at {dashboard}\nPress Enter to stop the server.")
            sys.stdin.readline()


def main() -> None:
    has_terminal = sys.stdin.isatty() and sys.stdout.isatty()
    parser = argparse.ArgumentParser(prog="./dev demo", description=__doc__)
    parser.add_argument("programs", type=Path, help=argparse.SUPPRESS)
    parser.add_argument(
        "--speed",
        default=TERMINAL_SPEED if has_terminal else "max",
        help="times real time, or max (default: %(default)s)",
    )
    parser.add_argument(
        "--http",
        default="127.0.0.1:0",
        metavar="HOST:PORT",
        help="the dashboard's address (default: a free local port)",
    )
    options = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    with tempfile.TemporaryDirectory(prefix="rigcal-demo-") as folder:
        run(options, Path(folder), has_terminal)


if __name__ == "__main__":
    main()
