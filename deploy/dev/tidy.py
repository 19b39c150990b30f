"""Runs clang-tidy on the given files, but not again on unchanged clean ones.

Usage: tidy.py BUILD_DIR JOBS FILE...
"""

import hashlib
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "rigcal/tidy"
INCLUDE = re.compile(rb'^#include "rigcal/([^"]+)"', re.MULTILINE)


def fingerprint(source: Path, salt: bytes) -> str:
    """Hashes a file with every header of this project that it reaches."""
    digest = hashlib.sha256(salt)
    reached = [source]
    for path in reached:
        text = path.read_bytes()
        digest.update(text)
        for name in INCLUDE.findall(text):
            header = Path(name.decode())
            found = [header] if header.exists() else Path("proto").rglob("*.proto")
            reached.extend(sorted(set(found) - set(reached)))
    return digest.hexdigest()


def is_clean(source: Path, build_dir: str, salt: bytes) -> bool:
    stamp = CACHE / fingerprint(source, salt)
    if stamp.exists():
        return True
    result = subprocess.run(
        ["clang-tidy", "--quiet", "-p", build_dir, "--extra-arg=-w", str(source)],
        capture_output=True,
        text=True,
    )
    if result.returncode != 0:
        print(result.stdout or result.stderr, flush=True)
        return False
    stamp.touch()
    return True


def main() -> int:
    build_dir, jobs, *files = sys.argv[1:]
    CACHE.mkdir(parents=True, exist_ok=True)
    salt = Path(".clang-tidy").read_bytes()
    salt += subprocess.check_output(["clang-tidy", "--version"])
    with ThreadPoolExecutor(int(jobs)) as pool:
        clean = list(pool.map(lambda f: is_clean(Path(f), build_dir, salt), files))
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
