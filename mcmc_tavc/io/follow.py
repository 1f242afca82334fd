"""Following a CmdStan CSV file as it grows, reading each byte once."""

import os
from pathlib import Path
from typing import Any

from mcmc_tavc.io.cells import RowParser
from mcmc_tavc.io.columns import Placed, group_columns
from mcmc_tavc.io.header import find_header
from mcmc_tavc.io.stan import StanRun, stan_run
from mcmc_tavc.io.table import check_names, is_blank, is_comment
from mcmc_tavc.io.text import GZIP, MAX_LINE, READ_AT_ONCE, Line, Lines, bad_content, too_long


class StanFollower:
    """One chain's file, which need not exist yet.

    ``caught_up`` says that the last `poll` reached the end of what has been written, and
    ``finished`` that the chain has ended.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.run: StanRun | None = None
        self.rows = self.divergences = 0
        self.caught_up = self.finished = False
        self._offset = self._line_number = 0
        self._identity: int | None = None
        self._partial = b""
        self._comments: list[Line] = []
        self._parse: RowParser | None = None
        self._variables: list[Placed] = []

    @property
    def draws(self) -> int:
        """Number of rows after warm-up."""
        return max(self.rows - self.run.warmup_rows, 0) if self.run else 0

    def poll(self) -> dict[Any, Any]:
        """Give each variable's new draws, from at most a megabyte of the file."""
        rows = []
        for line in self._new_lines():
            if is_comment(line.text):
                self.finished = self.finished or "Elapsed Time" in line.text
                if self.run is None and len(self._comments) < 1000:
                    self._comments.append(line)
            elif not is_blank(line.text):
                if self.run is None:
                    self._read_header(line)
                else:
                    rows.append(line)
        if self.run is None or self._parse is None:
            return {}
        kept = rows[max(self.run.warmup_rows - self.rows, 0) :]
        values = self._parse(Lines([line.number for line in kept], [line.text for line in kept]))
        self.rows += len(rows)
        self.finished = self.finished or (self.caught_up and self.draws == self.run.draws)
        if not len(values):
            return {}
        if "divergent__" in self._parse.names:
            self.divergences += int((values[:, self._parse.names.index("divergent__")] > 0).sum())
        return {placed.layout.name: values[:, placed.columns] for placed in self._variables}

    def _read_header(self, line: Line) -> None:
        header = find_header(self.path, [line])
        check_names(self.path, header)
        self.run = stan_run(self.path, self._comments, line, header.names)
        if self.run is None:
            raise bad_content(
                self.path, line.number, "this is not the header of a CmdStan CSV file"
            )
        self._parse = RowParser(self.path, header)
        self._variables = [
            p for p in group_columns(self._parse.names) if not p.is_sampler_statistic
        ]
        if not self._variables:
            raise bad_content(self.path, line.number, "the header names no parameter")

    def _new_bytes(self) -> bytes:
        try:
            with open(self.path, "rb", buffering=0) as file:
                status = os.fstat(file.fileno())
                if self._offset and (
                    status.st_ino != self._identity or status.st_size < self._offset
                ):
                    raise bad_content(self.path, None, "it was overwritten while being watched")
                self._identity = status.st_ino
                file.seek(self._offset)
                return file.read(READ_AT_ONCE)
        except FileNotFoundError:
            if self._offset:
                raise bad_content(self.path, None, "it was removed while being watched") from None
            return b""

    def _new_lines(self) -> list[Line]:
        data = self._new_bytes()
        if self._offset == 0 and (data.startswith(GZIP) or b"\0" in data[:1024]):
            raise bad_content(self.path, None, "only plain CmdStan CSV can be watched; try summary")
        self._offset += len(data)
        self.caught_up = len(data) < READ_AT_ONCE
        *whole, self._partial = (self._partial + data).split(b"\n")
        first = self._line_number + 1
        if len(whole[0] if whole else self._partial) > MAX_LINE:
            raise too_long(self.path, first)
        self._line_number += len(whole)
        return [
            Line(number, text.decode("utf-8-sig", "replace").rstrip("\r") + "\n")
            for number, text in enumerate(whole, first)
        ]
