"""Repeat a `gridrain` command until it ends, killing it with SIGKILL after a seeded number of changes to storage.

Usage: python -m tests.workflow.killed_runs SEED ARGUMENT...  It prints the status of each attempt.
"""

import itertools
import os
import random
import signal
import sys

import gridrain.workflow.main_job  # noqa: F401  (imported once, before the forks)
from gridrain.cli.app import main
from gridrain.io.store.location import Location
from tests.workflow.samples import make_quick


def die_after(count):
    changes = itertools.count()

    def fatal(change):
        def call(*arguments):
            if next(changes) == count:
                os.kill(os.getpid(), signal.SIGKILL)
            return change(*arguments)

        return call

    for name in ("write", "move", "remove"):
        setattr(Location, name, fatal(getattr(Location, name)))


if __name__ == "__main__":
    make_quick(setattr)
    moments, status = random.Random(int(sys.argv[1])), -signal.SIGKILL
    for attempt in range(30):
        count = moments.randrange(5, 30 + 25 * attempt)
        if (child := os.fork()) == 0:
            die_after(count)
            main(sys.argv[2:])
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(status, flush=True)
        if status != -signal.SIGKILL:
            break
