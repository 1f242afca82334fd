"""The summary as text: its digits, its escaped names, and its width."""

import csv
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rich.cells import cell_len

import mcmc_tavc as mt
from mcmc_tavc.cli.formats import print_summary
from tests.support import arma

DRAWS = np.random.default_rng(0).normal(size=(4, 1000))
# The MCSEs of the means are near 0.016 and 1.6, so they support two decimals and none.
CENTRED = DRAWS - DRAWS.mean()
TABLE = mt.summary({"a": CENTRED - 2.5004, "b": 100 * CENTRED + 700.3})


def named(name):
    return TABLE.iloc[:1].rename(index={"a": name})


def test_formatted_holds_the_printed_text():
    header, *rows = (line.split() for line in str(TABLE).splitlines())
    formatted = TABLE.formatted()
    assert list(formatted.columns) == header
    assert formatted.reset_index().to_numpy().tolist() == rows
    assert formatted["mean"].tolist() == ["-2.50", "700"]


def test_each_writer_keeps_a_trailing_zero_and_a_minus_sign(tmp_path):
    formatted = TABLE.formatted()[["mean"]]
    assert formatted.to_csv().splitlines() == [",mean", "a,-2.50", "b,700"]
    assert r"a & -2.50 \\" in formatted.to_latex()
    formatted.to_markdown(tmp_path / "table.md")
    assert "| a  | -2.50 |" in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize(
    "select",
    [
        lambda table: table[["sd", "mean"]],
        lambda table: table.loc[["b", "a"], ["sd", "mean"]],
        lambda table: table.iloc[:, [1, 0]].sort_values("mean"),
        lambda table: table[["sd", "r_hat", "mean"]].drop(columns="r_hat"),
        lambda table: pickle.loads(pickle.dumps(table[["sd", "mean"]])),
    ],
)
def test_a_selection_prints_rounded(select):
    selection = select(TABLE)
    header, *rows = (line.split() for line in str(selection).splitlines())
    assert header == ["sd", "mean"]
    assert {row[0]: row[2] for row in rows} == {"a": "-2.50", "b": "700"}
    assert selection.formatted().loc["a", "mean"] == "-2.50"


def test_every_column_can_be_printed_alone():
    for name in TABLE.columns:
        assert str(TABLE[[name]]).split()[0] == name
        assert list(TABLE[[name]].formatted().columns) == [name]


def test_changed_figures_are_not_rounded_by_their_old_errors():
    scaled = TABLE[["mean"]] / 1000
    assert str(scaled) == str(pd.DataFrame(scaled))
    with pytest.raises(ValueError, match=r"Call formatted\(\) first"):
        scaled.formatted()


def test_a_row_that_is_not_reliable_says_so_in_any_selection():
    table = mt.summary({"good": DRAWS, "slow": arma((4, 1000), [0.995])})[["mean"]]
    assert "Not reliable" in str(table)
    good, slow = table.formatted()["reliable"]
    assert good == "yes"
    assert slow.startswith("no: ") and "ESS under 100" in slow


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("log_lik[R&D, 5%]", r"log\_lik[R\&D, 5\%]"),
        ("1|group", r"1\textbar{}group"),
        ("[0, 1)", "{}[0, 1)"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
    ],
)
def test_latex_escapes_names_and_headings(name, latex):
    text = named(name).formatted().to_latex(columns=["mean", "r_hat"])
    assert f"\n{latex} & -2.50 & " in text
    assert r" & mean & r\_hat \\" in text
    assert name in named(name).formatted().to_latex(escape=False)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text("ab_*[]()|&%<>`\\~$!#;", min_size=1, max_size=8))
def test_a_markdown_parser_reads_back_the_name(name):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    tokens = parser.parse(named(name)[["mean"]].formatted().to_markdown())
    *_, label, mean = (token.children for token in tokens if token.type == "inline")
    assert [(part.type, part.content) for part in label] == [("text", name)]
    assert mean[0].content == "-2.50"


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("a\x1b[2J", r"a\x1b[2J"), ('x["a", 1]', 'x["a", 1]')],
)
def test_csv_holds_no_formula_and_no_control_character(name, cell, capsys):
    print_summary(named(name), "csv")
    for text in (capsys.readouterr().out, named(name).formatted().to_csv()):
        _, row = csv.reader(io.StringIO(text))
        assert row[0] == cell
        assert float(row[1]) == pytest.approx(-2.5, abs=0.001)


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("scale", [1, 1e-140])
@pytest.mark.parametrize("name", ["x", "学校" * 12, "long_" * 30])
def test_tables_fit_eighty_columns_and_lose_nothing(name, scale, capsys):
    data = {name: scale * (arma((2, 200), [0.9]) - 1e9)}
    table = mt.summary(data)
    print_summary(table, "table")
    summaries = [str(table), capsys.readouterr().out, str(table.drop(columns="tavc"))]
    fits = [mt.fit_ar(data, order=3, by_chain=True), mt.whittle(data, mt.ARMA(2, 1))]
    for text in [*summaries, *map(str, fits)]:
        assert max(map(cell_len, text.splitlines())) <= 80
        assert name in re.sub(r"\s", "", text)
    for text in summaries:
        assert {"mean", "sd", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"} <= set(text.split())
