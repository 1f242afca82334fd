import io
import sys

import pytest

import mcmc_tavc as mt
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.source import ChainProgress
from tests.support import arma, fed

RULE = mt.StopRule(ess=5000)
NAME = "[bold]x[/red]\x1b[2J"


def show():
    status = fed(mt.Monitor(stop=RULE), {NAME: arma((2, 300))}).status
    display = LiveDisplay(RULE, 9000)
    for draws in (100, 200):
        display.show(
            [ChainProgress(0, draws, divergences=3), ChainProgress(1, 0, True, 40)], status, 3000
        )
    display.finish([ChainProgress(0, 300), ChainProgress(1, 300)], status)
    return display


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_a_log_gets_few_plain_lines(monkeypatch, encoding):
    log = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stderr", log)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    show()
    text = log.buffer.getvalue().decode(encoding)
    assert text.count("chain 0: 100 draws, 3 divergent\nchain 1: tuning 40") == 1
    assert "200 draws" not in text
    assert "[bold]x[/red]\\x1b[2J holds the run back" in text
    assert not {"\x1b", "\r"} & set(text)


def test_a_terminal_is_redrawn_and_gets_its_cursor_back(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    show()
    text = capsys.readouterr().err
    assert text.rindex("\x1b[?25h") > text.rindex("300 draws") > text.index("\x1b[?25l")
    assert "[bold]x[/red]" in text


def test_a_closed_stream_only_switches_the_display_off(monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", closed)
    assert "closed file" in str(show().failure)
