"""Puts servers under load, and judges the result.

parts:
  hold      rigs at real time, each with a watcher, on one server's default store
  replicas  the same on two replicas and PostgreSQL; watchers are on the other one
  overload  rigs that offer more than the server can solve
  few       the bytes written for three rigs
  parked    the cost of rigs that do not upload, with a scrape every 15 s

RIGCAL_BIN_DIR names the folder of another rigcal-server to measure.
"""

import argparse
import contextlib
import shlex
import sys
import tempfile
import time
from pathlib import Path

from measure import play, usage
from parked import PostgresStore, SqliteStore, park
from servers import Postgres, Server, wait_until
from web import Metrics, get

MAX_BYTES_PER_RIG = 1e6
MAX_P99_S = 0.1
MAX_WRITTEN_PER_RIG_S = 40e3
MAX_PARKED_CORES = 0.02
JOINING_RIGS_PER_S = 15
# Far more than any machine solves with some hundred rigs on each core.
OVERLOAD_SPEED = 20
# Between the middle and the end of an overload.
MAX_GROWTH = 1.1
SCRAPE_INTERVAL_S = 15


def report(name, value, limit="", is_met=True):
    verdict = "" if not limit else "ok" if is_met else "MISSED"
    print(f"  {name:<46}{value:>16}  {limit:<14}{verdict}".rstrip())
    return is_met


def report_samples(run):
    sent, unfinished = run.figures["samples_sent"], run.figures["unfinished_rigs"]
    lost = sent - run.figures["samples_used"]
    return [
        report("rigs unfinished", unfinished, "0", unfinished == 0),
        report(f"samples lost of {sent}", lost, "0", lost == 0),
    ]


def report_cores(used):
    report(f"cores: {', '.join(used)}",
           ", ".join(f"{one.cores:.2f}" for one in used.values()))


def report_writes(when, used, data_s):
    """What a server sends to PostgreSQL is not in its wchar, but in PostgreSQL's."""
    written = {name: one.wchar / data_s for name, one in used.items()}
    if "PostgreSQL" in written:
        report(f"PostgreSQL's wchar / rig and second, {when}",
               f"{written['PostgreSQL'] / 1e3:.1f} kB")
    return report(f"server's wchar / rig and second, {when}",
                  f"{written['server'] / 1e3:.1f} kB", "40 kB",
                  written["server"] <= MAX_WRITTEN_PER_RIG_S)


@contextlib.contextmanager
def default_server(options):
    with tempfile.TemporaryDirectory(prefix="rigcal-load-") as folder:
        with Server(*options.server_flags, store=None, cwd=folder,
                    http=options.http) as server:
            yield server
        size = sum(file.stat().st_size for file in Path(folder).rglob("*"))
        report("store", f"{size / 1e6:.0f} MB")


@contextlib.contextmanager
def database(options):
    with Postgres() as postgres:
        for setting in options.postgres_setting:
            name, _, value = setting.partition("=")
            postgres.sql(f"ALTER SYSTEM SET {name} = '{value}'")
        postgres.stop()
        postgres.start()
        if postgres.sql("SHOW fsync") != "on":
            sys.exit("PostgreSQL must run with fsync on")
        yield postgres


def real_time(servers, options, postgres=None):
    rigs, hold_s = options.rigs, options.seconds
    join_s = options.join_seconds or max(1, rigs // JOINING_RIGS_PER_S)
    print(f"{rigs} rigs join {len(servers)} server(s) in {join_s} s, "
          f"then hold real time for {hold_s} s")
    run = play(servers, rigs, join_s, hold_s, postgres=postgres)
    figures, per_rig = run.figures, max(run.memory) / rigs
    report_cores(run.held)
    report(f"median, worst of {figures['estimates']} latencies",
           f"{1e3 * figures['median_s']:.1f}, {1e3 * figures['worst_s']:.0f} ms")
    report("server's memory / rigs, as all end at once",
           f"{run.peak_memory / rigs / 1e6:.2f} MB")
    return report_samples(run) + [
        report("99 % of estimates watched within", f"{1e3 * figures['p99_s']:.1f} ms",
               "100 ms", figures["estimates"] > 0 and figures["p99_s"] <= MAX_P99_S),
        report("server's peak memory / rigs, held", f"{per_rig / 1e6:.2f} MB", "1 MB",
               per_rig <= MAX_BYTES_PER_RIG),
        report_writes("held", run.held, rigs * run.held["server"].elapsed_s),
        report_writes("whole run", run.whole, run.data_s),
    ]


def hold(options):
    with default_server(options) as server:
        return real_time([server], options)


def replicas(options):
    with database(options) as postgres, contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(
                Server(*options.server_flags, store=postgres.url, http=options.http))
            for _ in range(2)
        ]
        return real_time(servers, options, postgres)


def overload(options):
    rigs, hold_s = options.overload_rigs, max(2, options.overload_seconds)
    print(f"{rigs} rigs offer {OVERLOAD_SPEED} times real time for {hold_s} s")
    with default_server(options) as server:
        run = play([server], rigs, 1, hold_s, OVERLOAD_SPEED, mode="on-time")
    speed = run.data_s / rigs / (1 + hold_s)
    growth = max(run.memory[hold_s // 2:]) / max(run.memory[:hold_s // 2])
    report_cores(run.held)
    report("server's peak memory / rigs", f"{run.peak_memory / rigs / 1e6:.2f} MB")
    return report_samples(run) + [
        report("uploaders were slowed to", f"{speed:.1f} x", f"< {OVERLOAD_SPEED} x",
               speed < 0.9 * OVERLOAD_SPEED),
        report("memory, second half / first", f"{growth:.2f}", f"{MAX_GROWTH}",
               growth <= MAX_GROWTH),
    ]


def few(options):
    speed = options.few_speed
    seconds = max(2, options.few_seconds // speed)
    print(f"3 rigs upload {seconds * speed} s of data at {speed} times real time")
    with default_server(options) as server:
        run = play([server], 3, 1, seconds - 1, speed)
    return report_samples(run) + [report_writes("whole run", run.whole, run.data_s)]


def scrape_parked(server, options, postgres):
    def counted():
        time.sleep(1)
        series = Metrics(server).series
        return sum(value for name, _, value in series if name == "rigcal_fleet_rigs")

    start = time.monotonic()
    wait_until(lambda: counted() == options.parked_rigs, "the first snapshot")
    report("first snapshot after", f"{time.monotonic() - start:.0f} s")
    groups = {"server": [server.process]}
    if postgres:
        groups["PostgreSQL"] = [postgres.process]
    before = {name: usage(group) for name, group in groups.items()}
    start, durations_s = time.monotonic(), []
    for second in range(options.parked_seconds):
        if second % SCRAPE_INTERVAL_S == 0:
            asked = time.monotonic()
            size = len(get(server, "/metrics").text)
            durations_s.append(time.monotonic() - asked)
        time.sleep(max(0, start + second + 1 - time.monotonic()))
    cores = {name: (usage(groups[name]) - before[name]).cores for name in groups}
    report(f"slowest of {len(durations_s)} scrapes of {size / 1e6:.1f} MB",
           f"{1e3 * max(durations_s):.0f} ms")
    report("server's memory: now, peak", ", ".join(
        f"{server.memory(field) / 1e6:.0f}" for field in ("VmRSS", "VmHWM")) + " MB")
    if postgres:
        report("PostgreSQL's share of a core", f"{100 * cores['PostgreSQL']:.2f} %")
    return [report("server's share of a core", f"{100 * cores['server']:.2f} %", "2 %",
                   cores["server"] < MAX_PARKED_CORES)]


def parked(options):
    print(f"{options.parked_rigs} rigs are parked in {options.parked_store}, "
          f"and scraped for {options.parked_seconds} s")
    with contextlib.ExitStack() as stack:
        postgres = None
        if options.parked_store == "postgresql":
            postgres = stack.enter_context(database(options))
            store = PostgresStore(postgres)
        else:
            folder = tempfile.TemporaryDirectory(prefix="rigcal-load-")
            store = SqliteStore(Path(stack.enter_context(folder), "rigcal.db"))
        park(store, max(2, options.parked_rigs))
        with Server(*options.server_flags, store=store.location, http=True) as server:
            return scrape_parked(server, options, postgres)


PARTS = {part.__name__: part for part in (hold, replicas, overload, few, parked)}


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter)

    def add(name, default, meaning, **more):
        more.setdefault("type", type(default))
        parser.add_argument(name, default=default,
                            help=f"{meaning} (%(default)s)", **more)

    add("--parts", ",".join(PARTS), "which to run")
    add("--rigs", 1500, "of hold and replicas")
    add("--seconds", 300, "for which they hold; 0 skips both")
    add("--join-seconds", 0, f"in which they join; 0 for {JOINING_RIGS_PER_S} a second")
    add("--overload-rigs", 500, "of overload")
    add("--overload-seconds", 60, "of overload; 0 skips it")
    add("--few-seconds", 600, "of data for each of the three")
    add("--few-speed", 10, "1 for real time")
    add("--parked-rigs", 100_000, "of parked")
    add("--parked-seconds", 60, "for which they are measured")
    add("--parked-store", "sqlite", "their store", choices=["sqlite", "postgresql"])
    add("--server-flags", "", "for every server, as one argument", type=shlex.split)
    add("--postgres-setting", [], "NAME=VALUE, repeated", type=str, action="append")
    # Not /tmp, which may be memory and so make commits free.
    add("--folder", "/var/tmp", "on the disk that holds the stores")
    parser.add_argument("--http", action="store_true", help="in every part")
    # ./dev bench hands every part the options of all.
    options = parser.parse_known_args()[0]
    options.parts = options.parts.split(",")
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {', '.join(unknown)}: there are {', '.join(PARTS)}")
    return options


def main():
    options = parse_options()
    tempfile.tempdir = options.folder
    seconds = {"hold": options.seconds, "replicas": options.seconds,
               "overload": options.overload_seconds, "few": options.few_seconds,
               "parked": options.parked_seconds}
    verdicts = []
    for name in options.parts:
        if seconds[name] > 0:
            verdicts += PARTS[name](options)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
