"""Running contenders in processes of their own, and printing tables."""

import json
import os
import platform
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import psutil


def usable_gb():
    return 0.85 * psutil.virtual_memory().available / 1e9


def run(name, folder, options, twice=False, checkout=None):
    """Seconds, peak GB and the answer; None if the contender outgrows this machine.

    ``checkout`` is a folder with another version of this library.
    """
    script = Path(__file__).with_name("contenders.py")
    command = [sys.executable, str(script), name, str(folder), json.dumps(options)]
    command += ["again"] * twice
    limit = usable_gb() * 1e9
    env = None if checkout is None else os.environ | {"PYTHONPATH": str(checkout)}
    with TemporaryFile("w+") as output, psutil.Popen(command, stdout=output, env=env) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                if process.memory_info().rss > limit:
                    process.kill()
                    return None
            time.sleep(0.05)
        if process.returncode == -9:
            return None
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return json.loads(output.readlines()[-1])


def typical(names, folder, options, repeats):
    """Each contender's run of median time, with its highest peak. They take turns."""
    rounds = [[run(name, folder, options) for name in names] for _ in range(repeats)]
    return [
        {
            **sorted(runs, key=lambda one: one["seconds"])[len(runs) // 2],
            "gb": max(one["gb"] for one in runs),
        }
        for runs in zip(*rounds, strict=True)
    ]


def machine():
    memory = psutil.virtual_memory().total / 2**30
    return f"{os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}"
