"""A MkDocs hook that runs each page's Python blocks, and shows their output beneath them.

Set DOCS_EXAMPLES to a pattern such as ``files.md`` to run only the pages that match it.
"""

import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.M | re.S)
TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
# The display's lines for a log depend on timing, and its last frame says it all.
PROGRESS_LINE = re.compile(r"^\[[\d:]+ elapsed\].*\n", re.M)
RUNNER = Path(__file__).with_name("run_blocks.py")
PAGES_AT_ONCE = 2
SECONDS_A_PAGE = 900

log = logging.getLogger("mkdocs.hooks.examples")


def _run(page: File, folder: Path) -> None:
    """Run a page in a process of its own, so that no page depends on another."""
    (folder / "work").mkdir(parents=True)
    for number, block in enumerate(BLOCK.findall(page.content_string)):
        (folder / f"{number:03}.py").write_text(block, "utf-8")
    start = time.monotonic()
    finished = subprocess.run(
        [sys.executable, RUNNER, folder],
        cwd=folder / "work",
        env={**os.environ, "MPLBACKEND": "agg", "COLUMNS": "100", "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        timeout=SECONDS_A_PAGE,
    )
    if finished.returncode:
        raise PluginError(f"An example of {page.src_uri} failed:\n{finished.stderr}")
    log.info("Ran the examples of %s in %.0f s", page.src_uri, time.monotonic() - start)


def _show_output(page: File, folder: Path, files: Files, config: MkDocsConfig) -> None:
    printouts, location = iter(sorted(folder.glob("*.txt"))), PurePosixPath(page.src_uri)

    def with_output(block: re.Match[str]) -> str:
        printout, parts = next(printouts), [block.group()]
        text = TERMINAL_CODE.sub("", printout.read_text("utf-8"))
        if text := PROGRESS_LINE.sub("", text).strip("\n"):
            parts.append(f"````{{.text .output .no-copy}}\n{text}\n````")
        for figure in sorted(folder.glob(f"{printout.stem}-*.png")):
            name = f"{location.stem}-{figure.name}"
            uri = str(location.with_name(name))
            files.append(File.generated(config, uri, content=figure.read_bytes()))
            parts.append(f"[![The figure that this example draws]({name})]({name})")
        return "\n\n".join(parts)

    page.content_string = BLOCK.sub(with_output, page.content_string)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Run the pages that have examples. One that fails ends the build."""
    pages = [
        page
        for page in files.documentation_pages()
        if not page.generated_by
        and fnmatch(page.src_uri, os.environ.get("DOCS_EXAMPLES", "*"))
        and BLOCK.search(page.content_string)
    ]
    with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(PAGES_AT_ONCE) as pool:
        folders = [Path(root, str(number)) for number in range(len(pages))]
        list(pool.map(_run, pages, folders))
        for page, folder in zip(pages, folders, strict=True):
            _show_output(page, folder, files, config)
    return files
