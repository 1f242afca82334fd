import io
import sys

import pytest

import mcmc_tavc as mt
from mcmc_tavc.core.digits import format_mean
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.view import ChainProgress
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


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_a_log_gets_few_plain_lines(monkeypatch, encoding):
    log = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stderr", log)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    show()
    text = log.buffer.getvalue().decode(encoding)
    assert text.count("chain 0: 100 draws, 3 divergent; chain 1: tuning 40") == 1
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
    with pytest.warns(mt.TAVCWarning, match="display failed"):
        show()


@pytest.mark.parametrize(
    ("mean", "mcse", "text"),
    [
        (4.38123, 0.0547, "4.381"),
        (1e9 + 0.26, 1.2, "1000000000.3"),
        (1.2345e-20, 2e-23, "1.2345e-20"),
        (0.1, 0, "0.1"),
    ],
)
def test_means_show_the_digits_that_their_error_allows(mean, mcse, text):
    assert format_mean(mean, mcse) == text
