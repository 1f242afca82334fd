"""The site's machinery, on a site of one page."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from docs_build.docstrings import prepared

ROOT = Path(__file__).parents[2]
SETTINGS = f"""
INHERIT: {ROOT / "mkdocs.yml"}
nav: [index.md]
extra_css: []
plugins: []
hooks: [{ROOT / "docs_build/examples.py"}, {ROOT / "docs_build/formulas.py"}]
"""
PAGE = r"""
The mean is $\frac{a}{b} < 1$, and `$x$` is code.

```python
answer = 6 * 7
```

```python
from matplotlib import pyplot
print(f"<{answer}>")
pyplot.plot([0, 1])
```

```py
never_run()
```
"""


def build(folder, page):
    (folder / "docs").mkdir()
    (folder / "docs/index.md").write_text(page)
    (folder / "mkdocs.yml").write_text(SETTINGS)
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_page_shows_output_figures_and_formulas(tmp_path):
    finished = build(tmp_path, PAGE)
    assert finished.returncode == 0, finished.stderr
    page = (tmp_path / "site/index.html").read_text("utf-8")
    assert "&lt;42&gt;" in page
    (figure,) = re.findall(r'<img [^>]*src="(.*?)"', page)
    assert (tmp_path / "site" / figure).read_bytes().startswith(b"\x89PNG")
    assert "<mfrac>" in page
    assert "<code>$x$</code>" in page
    assert not re.search(r'<(script|link|img)\b[^>]*"(https?:)?//', page)


@pytest.mark.parametrize(
    ("page", "message"),
    [("```python\n1 / 0\n```\n", "ZeroDivisionError"), (r"$\nosuch{x}$", "cannot typeset")],
)
def test_a_mistake_fails_the_build(tmp_path, page, message):
    finished = build(tmp_path, page)
    assert finished.returncode
    assert message in finished.stderr


def test_each_parameter_gets_an_entry_of_its_own():
    shared = "Parameters\n----------\nstop, draws\n    As in `sample`.\n\nReturns\n-------\na, b"
    link = "    As in [`sample`][mcmc_tavc.sample]."
    assert prepared(shared).splitlines()[2:6] == ["stop", link, "draws", link]
    assert prepared(shared).endswith("a, b")
