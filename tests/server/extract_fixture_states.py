"""Writes the estimator's state in each store fixture to FOLDER/NAME.state.

Usage: extract_fixture_states.py FOLDER
"""

import contextlib
import lzma
import sqlite3
import sys
import tempfile
from pathlib import Path

FIXTURES = Path(__file__).parent / "fixtures"
# What the store adds to each record.
CHECKSUM_BYTES = 4


def main(folder):
    Path(folder).mkdir(exist_ok=True)
    for fixture in FIXTURES.glob("*.db.xz"):
        with tempfile.TemporaryDirectory() as scratch:
            store = Path(scratch, "store.db")
            store.write_bytes(lzma.decompress(fixture.read_bytes()))
            with contextlib.closing(sqlite3.connect(store)) as database:
                (state,) = database.execute("SELECT state FROM checkpoints").fetchone()
        name = fixture.name.replace(".db.xz", ".state")
        Path(folder, name).write_bytes(state[:-CHECKSUM_BYTES])


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
