"""The trees of phylogenetic samplers, of which their logs of parameters say nothing.

Runs can agree on every parameter and still differ in their trees. MrBayes measures that itself. A
*split* is the division of the taxa that one branch makes. For each split, MrBayes takes the
standard deviation of its frequency between the runs. It writes their average to a ``.mcmc`` file.
"""

import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mcmc_tavc.io.programs import phylogenetics
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.monitor.status import Status

SPLIT_SD = "average standard deviation of split frequencies"
# MrBayes names its logs NAME.run1.p, NAME.run2.p and so on, or NAME.p if there is one run.
_LOG_NAME = re.compile(r"(?P<analysis>.*?)(?P<run>\.run\d+)?\.p")
# This also fits one column for each of several trees, but not those for pairs of runs.
_SPLIT_SD_COLUMN = re.compile(r"(Avg)?StdDev\(s[^)]*\)(_?\d+)?")
_NUMBER = re.compile(r"\d+\.?\d*(e[-+]?\d+)?")


@dataclass(frozen=True)
class TreeVerdict:
    """What is known of the trees, in words, and whether the watch must wait for them."""

    message: str
    judged: bool = False
    must_wait: bool = False


def _not_judged(cause: str) -> TreeVerdict:
    return TreeVerdict(f"Trees were not judged: {cause}.")


def is_mrbayes(head: Head) -> bool:
    """Tell whether this is the head of a ``.p`` file."""
    return phylogenetics.describe_mrbayes(head) is not None


def judge_trees(log: Path, head: Head, limit: float | None) -> TreeVerdict | None:
    """Judge the trees that belong to a log, or give None if its program samples none.

    ``limit`` is what the average standard deviation of split frequencies must be under.
    """
    if phylogenetics.describe_beast(head) or phylogenetics.describe_revbayes(head):
        return _not_judged("the log holds only the parameters")
    if not is_mrbayes(head):
        return None
    if limit is None:
        return _not_judged("--split-sd is none")
    name = _LOG_NAME.fullmatch(log.name)
    if name is None:
        return _not_judged(f"{log} has been renamed, so its .mcmc file cannot be found")
    diagnostics = log.with_name(f"{name['analysis']}.mcmc")
    if name["run"] is None:
        return _not_judged("there is only one run, and split frequencies need two (nruns=2)")
    if not diagnostics.is_file():
        return _not_judged(f"{diagnostics} is missing; MrBayes writes it only with mcmcdiagn=yes")
    return _judge_split_frequencies(diagnostics, next(_whole_lines(log), ""), limit)


def with_trees(met: Status, verdicts: Sequence[TreeVerdict]) -> Status:
    """Complete the verdict of a run whose parameters meet the target."""
    first_line, *further_lines = met.message.split("\n")
    awaited = [verdict.message for verdict in verdicts if verdict.must_wait]
    if awaited:
        first_line = " ".join(["The trees hold the run back.", *awaited])
        message = "\n".join([first_line, *further_lines])
        return replace(met, message=message, reason="trees", parameter=None, draws_needed=None)
    first_line = " ".join([first_line, *(verdict.message for verdict in verdicts)])
    return replace(met, message="\n".join([first_line, *further_lines]))


def _whole_lines(path: Path) -> Iterator[str]:
    """Give a file's lines, except blank ones and a last one that is still being written."""
    with open(path, encoding="utf-8", errors="replace") as file:
        yield from (line.strip() for line in file if line.endswith("\n") and line.strip())


def _judge_split_frequencies(diagnostics: Path, log_id: str, limit: float) -> TreeVerdict:
    """Judge the last row of a ``.mcmc`` file. ``log_id`` is the first line of a ``.p`` file."""
    waiting = TreeVerdict(f"{diagnostics} has no {SPLIT_SD} yet.", judged=True, must_wait=True)
    lines = _whole_lines(diagnostics)
    names = []
    # Above the header stand the ID of the analysis and a legend, all in square brackets.
    for line in lines:
        if line.startswith("[ID:") and log_id.startswith("[ID:") and line != log_id:
            return _not_judged(f"{diagnostics} has the ID of another analysis")
        if not line.startswith("["):
            names = line.split("\t")
            break
    if not names:
        return waiting
    columns = [column for column, name in enumerate(names) if _SPLIT_SD_COLUMN.fullmatch(name)]
    if not columns:
        return _not_judged(
            f"{diagnostics} has no column AvgStdDev(s), which MrBayes writes with "
            "diagnstat=avgstddev"
        )

    last_line = "".join(deque(lines, maxlen=1))
    cells = last_line.split("\t")
    # MrBayes writes NA while it has too few trees.
    if len(cells) != len(names) or not all(_NUMBER.fullmatch(cells[each]) for each in columns):
        return waiting
    split_sd = max(float(cells[column]) for column in columns)
    if split_sd < limit:
        return TreeVerdict(f"The {SPLIT_SD} is {split_sd:g}, under {limit:g}.", judged=True)
    message = f"The {SPLIT_SD} is {split_sd:g}, and must be under {limit:g} (--split-sd)."
    return TreeVerdict(message, judged=True, must_wait=True)


def close_tree_files(log: Path, abandoned: Collection[Path]) -> list[str]:
    """Give the ``.t`` files of a MrBayes that was ended the last line that ``sumt`` needs.

    Only the ``abandoned`` files are changed, which the ended processes had open. Another file may
    still be written to. The result is what to tell the user.
    """
    name = _LOG_NAME.fullmatch(log.name)
    if name is None:
        return ['sumt needs a last line "end;" in each .t file']
    tree_name = re.compile(re.escape(name["analysis"]) + r"(\.tree\d+)?(\.run\d+)?\.t")
    messages = []
    for path in sorted(log.parent.iterdir()):
        if not tree_name.fullmatch(path.name):
            continue
        try:
            messages += _close_tree_file(path, may_write=path.resolve() in abandoned)
        except OSError as error:
            messages.append(f'sumt needs a last line "end;" in {path}: {error.strerror}')
    return messages


def _close_tree_file(path: Path, may_write: bool) -> list[str]:
    with open(path, "rb") as file:
        last_line = b"".join(deque(file, maxlen=1)).strip()
    if last_line.lower() == b"end;":
        return []
    if not last_line.endswith(b";"):
        return [f'the last line of {path} is cut off; replace it with "end;" before sumt']
    if not may_write:
        return [f'once MrBayes has ended, sumt needs a last line "end;" in {path}']
    with open(path, "a", encoding="ascii") as file:
        file.write("\nend;\n")
    return [f'added the last line "end;" to {path}, which sumt needs']
