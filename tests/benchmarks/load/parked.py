"""Makes a store of many parked rigs, as copies of one that was really uploaded."""

import contextlib
import sqlite3
import zlib

from measure import play
from servers import Server, wait_until
from web import Metrics

# Twice the default of --keep-seconds.
PARKED_MS = 2 * 3600 * 1000
# A sealed record of one byte. No parked rig's state is loaded, and a real one
# would make the store a hundred times as large.
TINY_STATE = (b"\0" + zlib.crc32(b"\0", 2).to_bytes(4, "little")).hex()


class SqliteStore:
    tiny_state = f"X'{TINY_STATE}'"

    def __init__(self, path):
        self.location = path

    def _connect(self):
        return contextlib.closing(sqlite3.connect(self.location))

    def columns(self):
        with self._connect() as database:
            return database.execute(
                "SELECT t.name, c.name FROM sqlite_master t, "
                "pragma_table_info(t.name) c WHERE t.type = 'table'").fetchall()

    def run(self, script):
        with self._connect() as database:
            database.executescript(script)


class PostgresStore:
    tiny_state = f"decode('{TINY_STATE}', 'hex')"

    def __init__(self, postgres):
        self.location, self._sql = postgres.url, postgres.sql

    def columns(self):
        rows = self._sql("SELECT table_name, column_name FROM "
                         "information_schema.columns WHERE table_schema = 'public'")
        return [row.split("|") for row in rows.splitlines()]

    def run(self, script):
        self._sql(script)
        # Else autovacuum would do both during the measurement.
        self._sql("VACUUM ANALYZE")


def copy_rows(table, columns, copies):
    """SQL that ages a table's rows, and repeats them for each further rig."""
    changed = {
        "rig_key": "rig_key + copy",
        "rig_id": "rig_id || '-' || copy",
        "event_id": "event_id + copy * (SELECT max(event_id) FROM original)",
    }
    ageing = [f"UPDATE {table} SET {name} = {name} - {PARKED_MS} WHERE {name} > 0;"
              for name in columns if name.endswith("_ms")]
    return f"""
        {" ".join(ageing)}
        CREATE TEMPORARY TABLE original AS SELECT * FROM {table};
        WITH RECURSIVE copies (copy) AS (
          SELECT 1 UNION ALL SELECT copy + 1 FROM copies WHERE copy < {copies})
        INSERT INTO {table} ({", ".join(columns)})
          SELECT {", ".join(changed.get(name, name) for name in columns)}
          FROM copies CROSS JOIN original;
        DROP TABLE original;"""


def park(store, rigs):
    """Each has its current estimate, its accepted calibration and its events."""
    with Server("--silent-after", "1s", store=store.location, http=True) as server:
        play([server], rigs=1, join_s=1, hold_s=1, speed=20)
        wait_until(
            lambda: Metrics(server).value("rigcal_fleet_rigs", condition="silent"),
            "the rig to fall silent")
    tables = {}
    for table, column in store.columns():
        tables.setdefault(table, []).append(column)
    script = f"""
        DELETE FROM history WHERE sequence < (SELECT sequence FROM rigs);
        UPDATE checkpoints SET state = {store.tiny_state};"""
    if "batch_log" in tables:
        script += "DELETE FROM batch_log WHERE log_position > 0;"
    for table, columns in tables.items():
        if {"rig_key", "rig_id"} & set(columns):
            script += copy_rows(table, columns, rigs - 1)
    script += "UPDATE event_counter SET last_id = (SELECT max(event_id) FROM events);"
    store.run(f"BEGIN; {script} COMMIT;")
