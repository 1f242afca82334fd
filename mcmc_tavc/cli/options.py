"""Arguments that several commands take."""

from argparse import ArgumentParser


def _names(text: str) -> list[str]:
    return [name for name in ([text] if "[" in text else text.split(",")) if name]


def add_selection(parser: ArgumentParser) -> None:
    """Add the files, and the variables to take from them."""
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--var-names",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="variables to keep, or with ~ to leave out; separated by spaces or commas",
    )


def var_names(given: list[str] | None) -> list[str] | None:
    """Split the values of ``--var-names`` at their commas."""
    return [name for text in given for name in _names(text)] if given else None


def add_table_options(parser: ArgumentParser, estimators: str) -> None:
    """Add how a summary is estimated and printed."""
    parser.add_argument("--estimator", default="multiscale", metavar="NAME", help=estimators)
    parser.add_argument("--format", default="table", choices=["table", "csv", "json", "markdown"])
