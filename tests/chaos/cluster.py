"""A PostgreSQL that can be frozen, and can fail over to a standby that lags."""

import contextlib
import os
import shutil
import signal
import tempfile
from pathlib import Path

from servers import Postgres


class Node(Postgres):
    @contextlib.contextmanager
    def frozen(self):
        pid = self.process.pid
        # The postmaster first, so that it neither forks nor reaps meanwhile.
        os.kill(pid, signal.SIGSTOP)
        pids = [pid]
        try:
            children = Path(f"/proc/{pid}/task/{pid}/children").read_text()
            pids += map(int, children.split())
            _signal_all(pids, signal.SIGSTOP)
            yield
        finally:
            _signal_all(reversed(pids), signal.SIGCONT)


def _signal_all(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


class Standby(Node):
    """A streaming copy of another node."""

    def __init__(self, primary, port):
        self._bin, self._user = primary._bin, primary._user
        self._folder = tempfile.mkdtemp(prefix="rigcal-standby-")
        if self._user:
            shutil.chown(self._folder, self._user)
        self.port = port
        self.url = primary.url.replace(f":{primary.port}/", f":{port}/")
        self._run("pg_basebackup", "-D", "data", "-d", primary.url, "--no-sync",
                  "--checkpoint=fast", "--write-recovery-conf", "--no-manifest")
        self.start()

    def has_replayed(self, position):
        return self.sql(f"SELECT pg_last_wal_replay_lsn() >= '{position}'") == "t"

    def cut_link(self):
        self.sql("ALTER SYSTEM SET primary_conninfo = ''")
        self.sql("SELECT pg_reload_conf()")

    def promote(self):
        assert self.sql("SELECT pg_promote()") == "t", "the standby was not promoted"
