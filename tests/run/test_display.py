import io
import sys
from types import SimpleNamespace

import pytest
from rich.console import Console

import mcmc_tavc as mt
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.source import ChainProgress
from mcmc_tavc.run.view import Frame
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


def tuning_chains(tuned):
    return [
        ChainProgress(chain, 0, True, tuned, 12_345, 10_000, 1.2e-05, 1023.0) for chain in range(4)
    ]


def test_tuning_shows_its_progress_speed_and_time_left(monkeypatch, capsys):
    clock = iter([0, 0, 10, 10, 20, 20])
    monkeypatch.setattr("mcmc_tavc.run.display.time", SimpleNamespace(monotonic=clock.__next__))
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    display = LiveDisplay(RULE, 9000)
    for tuned in (0, 1000, 2000):
        display.show(tuning_chains(tuned), None, None)
    text = capsys.readouterr().err
    assert "[0:20 elapsed, 400 draws/s, about 1:20 of tuning left]" in text
    assert "tuning 2,000/10,000, 12,345 divergent, step size 1.2e-05, 1,023" in text


@pytest.mark.parametrize("chains", [tuning_chains(9999), [ChainProgress(0, 123_456)] * 100])
def test_a_frame_fits_80_columns_and_loses_no_figure(chains):
    rule = mt.StopRule(ess=5000, mcse=1e-9, rel_half_width=0.001, max_time=1e5, ess_of="mean")
    monitor = mt.Monitor(stop=rule, keep=400, chains=2)
    status = fed(monitor, {"long_name_" * 9: 1e9 + 1e-3 * arma((2, 300))}).status
    frame = Frame(rule, chains, status, 200_000, 4000, 5000, speed=1e5, notes=["word " * 30])
    console = Console(file=io.StringIO(), width=80)
    console.print(frame)
    lines = console.file.getvalue().splitlines()
    assert max(map(len, lines + frame.log_entry().splitlines())) <= 80
    assert [line.count("…") for line in lines if "…" in line] == [1]
