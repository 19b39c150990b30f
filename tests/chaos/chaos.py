"""Uploads and watches sound rigs while servers, stores, tokens and callers fail.

Half of the faults hit one server on SQLite, and half two replicas on PostgreSQL
behind HAProxy. The seed decides the faults and the recordings, though not what each
fault interrupts. Every rig must end with the estimate of an undisturbed run, or be
told what a failover or a restored backup has lost, and no watcher may miss an event.
"""

import argparse
import logging
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from bound import Bound
from site_run import SiteRun
from sites import PostgresSite, SqliteSite
from trips import make_trips

# A shorter run would spend its time on the long trip.
FAULTS_FOR_LONG_TRIPS = 100
PROGRESS_S = 30
MOST_PROBLEMS_SHOWN = 20


def parse_arguments(arguments):
    parser = argparse.ArgumentParser(
        prog="./dev chaos", description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument(
        "--faults", type=int, default=1000, metavar="N", help="default: 1000"
    )
    parser.add_argument(
        "--minutes", type=float, default=20, metavar="N",
        help="the run fails if it takes longer; default: 20",
    )
    options = parser.parse_args(arguments)
    if options.seed < 0 or options.faults < 2 or not options.minutes > 0:
        parser.error("expected a seed from 0, 2 faults or more, and minutes above 0")
    return options


def print_report(runs):
    def row(label, values):
        print(f"{label:<62}" + "".join(f"{value:>10}" for value in values))

    def table(title, counts):
        row(title, [count.total() for count in counts])
        for key in sorted({key for count in counts for key in count}):
            row(f"  {key.replace('_', ' ')}", [count[key] for count in counts])

    row("", [run.name for run in runs])
    table("faults", [run.faults for run in runs])
    row("uploads under way at a fault, on average",
        [f"{run.uploads / max(run.faults.total(), 1):.1f}" for run in runs])
    table("sound rigs", [run.fates for run in runs])
    row("watchers", [run.watchers for run in runs])
    row("alarms in the store", [run.alarms for run in runs])
    for run in runs:
        for problem in run.problems[:MOST_PROBLEMS_SHOWN]:
            print(f"{run.name}: {problem}")


def run_sites(options, folder, bound):
    runs = [
        SiteRun(SqliteSite, options.seed, (options.faults + 1) // 2),
        SiteRun(PostgresSite, options.seed, options.faults // 2),
    ]
    with_long = options.faults >= FAULTS_FOR_LONG_TRIPS
    trips = make_trips(options.seed, folder / "undisturbed", bound, with_long)
    threads = [run.start(folder / run.name, bound, trips) for run in runs]
    try:
        for thread in threads:
            while thread.join(PROGRESS_S) or thread.is_alive():
                made = sum(run.faults.total() for run in runs)
                print(f"{made} of {options.faults} faults", file=sys.stderr)
    finally:
        bound.abandon()
        for thread in threads:
            thread.join()
    return runs


def main(arguments=None):
    options, start = parse_arguments(arguments), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="rigcal-chaos-"))
    logging.basicConfig(
        filename=folder / "python.log", format="%(created).3f %(message)s"
    )
    try:
        runs = run_sites(options, folder, Bound(60 * options.minutes))
    except TimeoutError as error:
        print(f"chaos: FAILED: {error}. See {folder}")
        return 1
    print_report(runs)
    took = f"seed {options.seed}, {time.monotonic() - start:.0f} s"
    if problems := sum(len(run.problems) for run in runs):
        print(f"chaos: FAILED with {problems} problems ({took}). See {folder}")
        return 1
    shutil.rmtree(folder)
    print(f"chaos: passed ({took})")
    return 0


if __name__ == "__main__":
    # So that the servers are stopped too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main())
