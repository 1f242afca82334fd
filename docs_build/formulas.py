"""A MkDocs hook that turns LaTeX into MathML, which browsers typeset without any download."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

# What the extension pymdownx.arithmatex makes of $...$ and $$...$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# The converter leaves no gap between a function such as log and the letter after it.
BARE_ARGUMENT = re.compile(r"(<mi>[a-z]{2,}</mi>)(?=<mi>|<mover>|<msub|<msup)")

log = logging.getLogger("mkdocs.hooks.formulas")


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset a page's formulas. An unknown command is a warning, which fails a strict build."""

    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula.groups()
        mathml = convert(
            html.unescape(latex).strip(), display="block" if tag == "div" else "inline"
        )
        if unknown := re.findall(r"\\[A-Za-z]+", mathml):
            log.warning("%s: cannot typeset %s", page.file.src_uri, ", ".join(unknown))
        mathml = BARE_ARGUMENT.sub(r'\1<mspace width="0.17em"></mspace>', mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
