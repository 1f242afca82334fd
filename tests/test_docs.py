"""The examples of the README, the manual and the notebooks run as they stand."""

import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import mcmc_tavc as mt

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]


# Some pages show a warning on purpose.
@pytest.mark.filterwarnings("ignore:(Dropped the first|Sampling reached its cap of 150 )")
@pytest.mark.filterwarnings("ignore:draws.csv. it was read as one chain")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        # The build of the site fits all 100 data sets of refits.md.
        shorter = block.replace("for _ in range(100)]", "for _ in range(4)]")
        exec(compile(shorter, page.name, "exec"), namespace)
    assert namespace["mt"] is mt


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(mt.__all__) <= set(listed)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks(path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix) / "share/jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    saved = nbformat.read(path, 4)
    rerun = NotebookClient(nbformat.read(path, 4), timeout=600).execute()
    for notebook in (saved, rerun):
        shown = [o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])]
        assert any("image/png" in data for data in shown)
        if "live" in path.name:
            assert sum("worst parameters" in data.get("text/html", "") for data in shown) == 1
