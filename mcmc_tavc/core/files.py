"""Writing a file so that a crash leaves either the old content or the new."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path


def replace_file(target: Path, content: bytes) -> None:
    """Write beside the target, flush to disk, and rename over it."""
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(scratch, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
    # The rename survives a power cut only once the folder is flushed. Not every system can.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove_scratch_files(target: Path) -> None:
    """Remove what `replace_file` has left behind when its process was killed."""
    for scratch in target.parent.glob(f".{target.name}.*.tmp"):
        scratch.unlink(missing_ok=True)
