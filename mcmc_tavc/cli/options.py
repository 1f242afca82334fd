"""Arguments that several commands take."""

from argparse import ArgumentParser


def add_selection(parser: ArgumentParser) -> None:
    """Add the files, and the variables to take from them."""
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--var-names",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="variables to keep, separated by spaces or commas; put ~ before a name to leave it "
        "out",
    )


def var_names(given: list[str] | None) -> list[str] | None:
    """Split the values of ``--var-names`` at their commas."""
    if not given:
        return None
    names = []
    for text in given:
        # A comma in a label such as "theta[0, 1]" does not separate names.
        names += [text] if "[" in text else text.split(",")
    return [name for name in names if name]


def add_table_options(parser: ArgumentParser, estimators: str) -> None:
    """Add ``--estimator``, with the help text ``estimators``, and ``--format``."""
    parser.add_argument("--estimator", default="multiscale", metavar="NAME", help=estimators)
    parser.add_argument("--format", default="table", choices=["table", "csv", "json", "markdown"])
