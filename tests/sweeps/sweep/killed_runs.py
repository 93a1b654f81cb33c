"""Runs a sweep again and again, with SIGKILL before its first, second, ... change on disk.

Arguments: config, folder for the stores, scheduler address, and a store to start from, if any.
"""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import sweeps
from sweeps.sweep import run


def die_before_rename(number, folder):
    renames = count(1)

    def hook(event, arguments):
        ours = event == "os.rename" and str(arguments[0]).startswith(folder)
        if ours and next(renames) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


if __name__ == "__main__":
    config, folder, address, *start = sys.argv[1:]
    sweeps.plan(config)  # Loads everything once, before the forks.
    for number in count(1):
        store = Path(folder) / f"{number}.zarr"
        if start:
            shutil.copytree(start[0], store)
        if (child := os.fork()) == 0:
            die_before_rename(number, folder)
            run(config, store=store, scheduler=address, progress=False)
            os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(code)
