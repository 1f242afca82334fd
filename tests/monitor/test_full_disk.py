"""`Monitor.save` on a disk that fills. A limit on the size of files plays the disk."""

import subprocess
import sys

import pytest

# A crash would end the tests too, so this runs in a process of its own.
SCRIPT = """
import errno, gc, os, resource
from pathlib import Path
import numpy as np
import mcmc_tavc as mt

draws = {"x": np.random.default_rng(0).normal(size=(300, 50))}
monitor = mt.Monitor(keep=1000)
monitor.extend(0, draws)
monitor.save("run.nc")
earlier = Path("run.nc").read_bytes()
monitor.extend(1, draws)

limits = resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, 2000, len(earlier) // 2, len(earlier)):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        monitor.save("run.nc")
    except OSError as error:
        print(errno.errorcode[error.errno], error.filename)
    gc.collect()
    assert os.listdir() == ["run.nc"]
    assert Path("run.nc").read_bytes() == earlier

resource.setrlimit(resource.RLIMIT_FSIZE, limits)
monitor.save("run.nc")
print(mt.Monitor.load("run.nc").n_draws)
"""


def test_a_full_disk_gives_an_os_error_and_loses_nothing(tmp_path):
    pytest.importorskip("resource")
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [*["EFBIG run.nc"] * 4, "{0: 300, 1: 300}"]
