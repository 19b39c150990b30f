"""A `rigcal` in the background, whose output goes to files."""

import subprocess

from servers import program, server_environment


class Command:
    def __init__(self, stem, *arguments):
        self.out, self.err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self.out.open("w") as out, self.err.open("w") as err:
            self.process = subprocess.Popen(
                [program("rigcal"), *map(str, arguments)], env=server_environment(),
                stdin=subprocess.DEVNULL, stdout=out, stderr=err,
            )

    def has_ended(self):
        return self.process.poll() is not None

    def lines(self):
        """The whole ones of standard output."""
        return self.out.read_text().split("\n")[:-1]

    def last_words(self):
        return f"status {self.process.returncode}: {self.err.read_text()[-300:]}"

    def close(self):
        self.process.kill()
        self.process.wait()
