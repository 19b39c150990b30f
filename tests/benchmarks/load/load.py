"""Runs rigcal-load against a server with its default store, and judges the result."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from servers import Server, program

MAX_BYTES_PER_RIG = 1e6
MAX_P99_S = 0.1
# Far more than any machine solves with some hundred rigs on each core.
OVERLOAD_SPEED = 20
# Between the middle and the end of an overload.
MAX_GROWTH = 1.1
SAMPLES_PER_RIG_S = 400


def processor_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run(rigs, join_s, hold_s, speed):
    """Returns the generator's figures, with the server's at each second."""
    # Not in /tmp, which may be memory and so make commits free.
    with tempfile.TemporaryDirectory(dir=os.environ["RIGCAL_BIN_DIR"]) as folder:
        with Server(store=None, cwd=folder) as server:
            command = map(str, [server.port, rigs, join_s, hold_s, speed])
            with subprocess.Popen([program("rigcal-load"), *command], text=True,
                                  stdout=subprocess.PIPE) as generator:
                generator.stdout.readline()
                memory, processor = [], []
                while generator.returncode is None:
                    memory.append(server.memory("VmRSS"))
                    processor.append([*map(processor_s, (server.process, generator))])
                    try:
                        generator.wait(1)
                    except subprocess.TimeoutExpired:
                        pass
                if generator.returncode != 0:
                    sys.exit(f"the generator failed; the server said {server.log[-3:]}")
                figures = json.loads(generator.stdout.read())
            figures["peak"] = server.memory("VmHWM")
        figures["store"] = sum(file.stat().st_size for file in Path(folder).iterdir())
    held = processor[join_s:join_s + hold_s]
    figures["cores"] = [(b - a) / (len(held) - 1) for a, b in zip(held[0], held[-1])]
    figures["memory"] = memory[join_s:join_s + hold_s]
    return figures


def report(name, value, limit="", is_met=True):
    verdict = "" if not limit else "ok" if is_met else "MISSED"
    print(f"  {name:<38}{value:>16}  {limit:<14}{verdict}".rstrip())
    return is_met


def report_common(figures):
    lost = figures["samples_sent"] - figures["samples_used"]
    unfinished = figures["unfinished_rigs"]
    report("cores used by server, generator", "%.2f, %.2f" % tuple(figures["cores"]))
    return [
        report("rigs unfinished", unfinished, "0", unfinished == 0),
        report(f"samples lost of {figures['samples_sent']}", lost, "0", lost == 0),
    ]


def real_time(rigs, hold_s):
    join_s = max(1, rigs // 15)
    print(f"{rigs} rigs join in {join_s} s, then hold real time for {hold_s} s")
    figures = run(rigs, join_s, hold_s, 1)
    per_rig, p99_s = figures["peak"] / rigs, figures["p99_s"]
    report("store", f"{figures['store'] / 1e6:.0f} MB")
    report(f"median, worst of {figures['estimates']} latencies",
           f"{1e3 * figures['median_s']:.1f}, {1e3 * figures['worst_s']:.0f} ms")
    return report_common(figures) + [
        report("99 % of estimates watched within", f"{1e3 * p99_s:.1f} ms", "100 ms",
               figures["estimates"] > 0 and p99_s <= MAX_P99_S),
        report("server's peak memory / rigs", f"{per_rig / 1e6:.2f} MB", "1 MB",
               per_rig <= MAX_BYTES_PER_RIG),
    ]


def overload(rigs, hold_s):
    print(f"{rigs} rigs offer {OVERLOAD_SPEED} times real time for {hold_s} s")
    figures = run(rigs, 1, hold_s, OVERLOAD_SPEED)
    speed = figures["samples_sent"] / SAMPLES_PER_RIG_S / rigs / (1 + hold_s)
    memory, half = figures["memory"], hold_s // 2
    growth = max(memory[half:]) / max(memory[:half])
    report("server's peak memory / rigs", f"{figures['peak'] / rigs / 1e6:.2f} MB")
    return report_common(figures) + [
        report("uploaders were slowed to", f"{speed:.1f} x", f"< {OVERLOAD_SPEED} x",
               speed < 0.9 * OVERLOAD_SPEED),
        report("memory, second half / first", f"{growth:.2f}", f"{MAX_GROWTH}",
               growth <= MAX_GROWTH),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--rigs", type=int, default=500)
    parser.add_argument("--seconds", type=int, default=300, help="0 skips this part")
    parser.add_argument("--overload-seconds", type=int, default=60, help="likewise")
    # ./dev bench hands every part the options of all.
    options = parser.parse_known_args()[0]
    verdicts = []
    for part, seconds in [(real_time, options.seconds),
                          (overload, options.overload_seconds)]:
        if seconds > 0:
            verdicts += part(options.rigs, max(seconds, 2))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
