"""Runs rigcal-load against servers, and reads what their processes use."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from servers import program

SAMPLES_PER_RIG_S = 400


@dataclass
class Usage:
    """What processes have used, or used between two moments."""

    elapsed_s: float
    processor_s: float
    wchar: int

    def __sub__(self, before):
        return Usage(self.elapsed_s - before.elapsed_s,
                     self.processor_s - before.processor_s, self.wchar - before.wchar)

    @property
    def cores(self):
        return self.processor_s / self.elapsed_s


def family(pid):
    """A process and its children. Those that have ended count in its own figures."""
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                children.append(int(stat.parent.name))
        except OSError:
            continue
    return [pid, *children]


def usage(processes):
    ticks = wchar = 0
    for pid in (pid for process in processes for pid in family(process.pid)):
        try:
            stat = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            written = Path(f"/proc/{pid}/io").read_text().partition("wchar:")[2]
        except (FileNotFoundError, ProcessLookupError):
            continue
        ticks += sum(map(int, stat[11:15]))
        wchar += int(written.split()[0])
    return Usage(time.monotonic(), ticks / os.sysconf("SC_CLK_TCK"), wchar)


@dataclass
class Run:
    """`held` and `whole` have a Usage for "server" and perhaps "PostgreSQL"."""

    # What rigcal-load printed.
    figures: dict
    # While all rigs were uploading. It also has "generator".
    held: dict
    # From before the first opening until after the last upload has ended.
    whole: dict
    # Of all servers: at each second of the held time, and the most ever.
    memory: list
    peak_memory: int

    @property
    def data_s(self):
        """Over all rigs."""
        return self.figures["samples_sent"] / SAMPLES_PER_RIG_S


def play(servers, rigs, join_s, hold_s, speed=1, mode="all", postgres=None):
    groups = {"server": [server.process for server in servers]}
    if postgres:
        groups["PostgreSQL"] = [postgres.process]

    def used(**more):
        return {name: usage(group) for name, group in {**groups, **more}.items()}

    def memory(field):
        return sum(server.memory(field) for server in servers)

    def check(is_sound):
        if not is_sound:
            logs = [server.log[-3:] for server in servers]
            sys.exit(f"the generator failed; the servers said {logs}")

    arguments = [mode, rigs, join_s, hold_s, speed, *(s.port for s in servers)]
    command = [program("rigcal-load"), *map(str, arguments)]
    before = used()
    with subprocess.Popen(command, text=True, stdout=subprocess.PIPE) as generator:
        try:
            generator.stdout.readline()
            start, resident = time.monotonic(), []
            for second in range(1, join_s + hold_s + 1):
                check(generator.poll() is None)
                time.sleep(max(0, start + second - time.monotonic()))
                if second == join_s:
                    first = used(generator=[generator])
                elif second > join_s:
                    resident.append(memory("VmRSS"))
            last = used(generator=[generator])
            printed = generator.stdout.read()
            check(generator.wait() == 0)
        finally:
            generator.kill()
    # What a server does once a stream has ended counts too.
    time.sleep(2)
    whole = {name: now - before[name] for name, now in used().items()}
    held = {name: now - first[name] for name, now in last.items()}
    return Run(json.loads(printed), held, whole, resident, memory("VmHWM"))
