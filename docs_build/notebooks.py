"""A MkDocs hook that makes a page of each notebook, from the output saved in it."""

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def _outputs(cell: dict[str, Any], name: str, images: dict[str, bytes]) -> Iterator[str]:
    """Give the richest form of each output as Markdown, and add its picture to ``images``."""
    for output in cell["outputs"]:
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in data:
            image = f"{name}-{len(images)}.png"
            images[image] = base64.b64decode("".join(data["image/png"]))
            yield f"[![The figure that this cell draws]({image})]({image})"
        elif "text/html" in data:
            yield f'<div class="cell-output">\n{"".join(data["text/html"])}\n</div>'
        elif text := TERMINAL_CODE.sub("", "".join(data.get("text/plain", ""))).strip("\n"):
            yield f"````{{.text .output .no-copy}}\n{text}\n````"


def _page(path: Path) -> tuple[str, dict[str, bytes]]:
    """Give a notebook as Markdown, and the pictures that it names."""
    parts: list[str] = []
    images: dict[str, bytes] = {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            parts += [f"```python\n{source}\n```", *_outputs(cell, path.stem, images)]
        else:
            # In the repository the manual lies beside the notebooks, and on the site above them.
            parts.append(source.replace("](../docs/", "](../"))
    parts.append(f"[Download this notebook]({path.name}){{download}}")
    return "\n\n".join(parts), images


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add each notebook's page, its pictures and the notebook itself."""
    for path in sorted(Path(config.config_file_path).parent.glob("notebooks/*.ipynb")):
        page, images = _page(path)
        contents = {f"{path.stem}.md": page, path.name: path.read_bytes(), **images}
        for name, content in contents.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files
