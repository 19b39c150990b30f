"""Runs the store's contract and the fleet's tests against PostgreSQL."""

import os
import re
import subprocess
import unittest

from servers import Postgres, program


class PostgresTest(unittest.TestCase):
    def test_postgres_passes_what_the_other_stores_pass(self):
        with Postgres() as postgres:
            run = subprocess.run(
                [program("server_test"), "--gtest_filter=*/postgres"],
                env={**os.environ, "RIGCAL_TEST_POSTGRES_URL": postgres.url},
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace",
            )
        self.assertEqual(run.returncode, 0, run.stdout)
        self.assertRegex(run.stdout, re.compile(r"PASSED  \] [1-9]\d+ tests"))


if __name__ == "__main__":
    unittest.main()
