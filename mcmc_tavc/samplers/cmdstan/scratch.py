"""The temporary folder of a CmdStan run. A killed job cannot remove it, so the next job does."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PREFIX = "mcmc-tavc-"
# A running job holds the system's lock on this file.
LOCK_FILE = "in-use.lock"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Give an empty folder, and remove those whose jobs have died."""
    with tempfile.TemporaryDirectory(prefix=PREFIX) as name:
        folder = Path(name)
        if sys.platform == "win32":
            yield folder
            return
        import fcntl

        for path in folder.parent.glob(f"{PREFIX}*/{LOCK_FILE}"):
            with suppress(OSError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(path.parent)

        # Other jobs look for the file only once it is locked.
        unseen = folder / "new.lock"
        with unseen.open("wb") as file:
            with suppress(OSError):  # The file system may have no locks.
                fcntl.flock(file, fcntl.LOCK_EX)
                unseen.rename(folder / LOCK_FILE)
            yield folder
