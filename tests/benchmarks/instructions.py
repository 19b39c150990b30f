"""Counts the instructions of a whole `rigcal calibrate` run, parsing included."""

import argparse
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

# Per second of data. Without a rig file, the scales are estimated too.
LIMIT_WITH_RIG_FILE = 4e6
LIMIT_WITHOUT_RIG_FILE = 5e6


def processor_seconds(command):
    """Runs a command that must succeed, as `calibrate` does once CALIBRATED."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode != 0:
        output = result.stdout + result.stderr
        sys.exit(f"{command[0]} gave status {result.returncode}:\n{output}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def instructions(command, folder):
    counts = folder / "counts"
    valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no"]
    processor_seconds([*valgrind, f"--cachegrind-out-file={counts}", *command])
    return int(re.search(r"^summary: (\d+)", counts.read_text(), re.MULTILINE)[1])


def measure(options, method, folder, with_rig_file=True):
    """Returns instructions per second of data, and seconds outside valgrind."""
    command = [options.rigcal, "calibrate", "--method", method]
    command += sorted(folder.glob("*.csv"))
    if with_rig_file:
        command += ["--rig", folder / "rig.yaml"]
    seconds = processor_seconds(command)
    count = instructions(command, folder) / options.seconds
    print(
        f"{method}{'' if with_rig_file else ', no rig file'}: "
        f"{count / 1e6:.2f} million instructions per second of data; "
        f"{seconds:.3f} s, {options.seconds / seconds:.0f} times real time",
        flush=True,
    )
    return count, seconds


def judge(what, count, limit):
    passed = count <= limit
    print(
        f"{'pass' if passed else 'FAIL'}  million instructions per second of data, "
        f"{what} {count / 1e6:.2f}  (at most {limit / 1e6:g})"
    )
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("rigcal")
    parser.add_argument("--seconds", type=int, default=135, help="of data")
    parser.add_argument("--seed", "--first-seed", default="1")
    parser.add_argument("--paper-trials", type=int, default=1)
    options, _ = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate = [options.rigcal, "simulate", "--out", folder, "--seed", options.seed]
        processor_seconds([*simulate, "--duration", str(options.seconds)])
        count, seconds = measure(options, "online", folder)
        bare_count, _ = measure(options, "online", folder, with_rig_file=False)
        if options.paper_trials > 0:
            paper_count, paper_seconds = measure(options, "paper", folder)
            print(
                f"paper over online: {paper_count / count:.0f} times the instructions, "
                f"{paper_seconds / seconds:.0f} times the time"
            )
    verdicts = [
        judge("with a rig file", count, LIMIT_WITH_RIG_FILE),
        judge("without one", bare_count, LIMIT_WITHOUT_RIG_FILE),
    ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
