"""A Griffe extension that prepares numpydoc docstrings for the API page.

Numpydoc lets several parameters share an entry, and Griffe then gives them all one type. It
also leaves numpydoc's links and citations as they are written.
"""

import re

import griffe

import mcmc_tavc

SECTION = re.compile(r"^(Parameters|Attributes)\n-+\n.*?(?=^\w[\w ]*\n-+\n|\Z)", re.M | re.S)
SHARED_ENTRY = re.compile(r"^(\**\w+(?:, \**\w+)+)( : .*)?\n((?:    .*\n?)*)", re.M)
NAME = re.compile(r"(?<![`\[])`(\w+)`(?!`)")


def _one_entry_each(entry: re.Match[str]) -> str:
    """Repeat a shared entry for each name. Without a type of its own, it gets the signature's."""
    names, kind, description = entry.groups("")
    return "".join(f"{name}{kind}\n{description.rstrip()}\n" for name in names.split(", "))


def _linked(name: re.Match[str]) -> str:
    (word,) = name.groups()
    return f"[`{word}`][mcmc_tavc.{word}]" if word in mcmc_tavc.__all__ else name.group()


def prepared(docstring: str) -> str:
    """Give each parameter its own entry, link public names, and write citations as Markdown."""
    docstring = re.sub(r" : optional$", "", docstring, flags=re.M)  # That is no type.
    text = SECTION.sub(
        lambda part: SHARED_ENTRY.sub(_one_entry_each, part.group()), docstring + "\n"
    )
    text = re.sub(r"^\.\. \[(\d+)\] ", r"\1. ", text, flags=re.M)
    text = re.sub(r"\[(\d+)\]_", r"&#91;\1&#93;", text)
    return NAME.sub(_linked, text).rstrip()


class PreparedDocstrings(griffe.Extension):
    """Applies `prepared` to every docstring, before it is parsed."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Rewrite one object's docstring."""
        if obj.docstring:
            obj.docstring.value = prepared(obj.docstring.value)
