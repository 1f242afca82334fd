"""The HTML page and the command."""

import json
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.cli.main import main
from tests.support import arma, dataset, stan_csv

MARKUP = '<img src=x onerror="go()">&amp;{0}\x1b[2J'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def test_names_stay_text_and_the_page_needs_nothing_else(tmp_path):
    data = dataset().rename(mu=MARKUP).assign_coords(chain=["<b>", "</svg>", "é", "<script>"])
    data[MARKUP][3] += 10
    diagnosis = mt.diagnose(data)
    text = diagnosis.to_html(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not {"img", "script", "link"} & set(page.tags)
    assert not {"src", "href", "onerror"} & {name for name, _ in page.attributes}
    assert "url(" not in text
    assert page.texts.count(MARKUP.replace("\x1b", r"\x1b")) == 2
    assert {"chain </svg>", "chain é", "theta[C]"} <= set(page.texts)
    assert page.tags.count("svg") == 3
    assert "\x1b" not in text + str(diagnosis)


def test_a_long_trace_stays_small_and_keeps_its_one_spike():
    draws = arma((1, 100_000))
    draws[0, 54_321] = 1000
    page = Page(mt.diagnose(draws).to_html())
    styles_and_paths = zip(page.attributes, page.attributes[1:], strict=False)
    path = next(after[1] for before, after in styles_and_paths if before[1] == "trace c0")
    points = np.array([step.split() for step in path[1:].split("L")], float)
    assert len(points) <= 300
    across = (points[points[:, 1].argmin(), 0] - points[0, 0]) / np.ptp(points[:, 0])
    assert across == pytest.approx(0.543, abs=0.01)


def test_the_page_needs_no_plotting_library():
    code = (
        "import sys, numpy as np, mcmc_tavc as mt; sys.modules['matplotlib'] = None\n"
        "print(mt.diagnose(np.random.default_rng(0).normal(size=(4, 500))).to_html().count('<svg'))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "3"


def stan_files(folder, draws, divergent=0):
    paths = [folder / f"chain_{chain}.csv" for chain in range(len(draws))]
    for path, chain in zip(paths, draws, strict=True):
        path.write_text(stan_csv(chain, ["a", "b"]).replace("-7.5,0,", "-7.5,1,", divergent))
    return list(map(str, paths))


def test_the_exit_code_tells_a_sound_run_from_a_faulty_one_and_from_a_mistake(tmp_path, capsys):
    files = stan_files(tmp_path, arma((4, 500, 2)))
    assert main(["diagnose", *files]) == 0
    assert capsys.readouterr().out.startswith("No problems found")
    assert main(["diagnose", *files, "--ess", "5000", "--var-names", "b"]) == 3
    assert "Worst: b (ESS" in capsys.readouterr().out
    assert main(["diagnose", *files, "--var-names", "c"]) == 2


def test_the_command_reads_the_sampler_statistics_of_stan_and_netcdf(tmp_path, capsys):
    files, page = stan_files(tmp_path, arma((4, 500, 2)), divergent=5), tmp_path / "page.html"
    groups = {group: mt.read_draws(files, group=group) for group in ("posterior", "sample_stats")}
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    for paths in (files, [str(tmp_path / "run.nc")]):
        assert main(["diagnose", *paths, "--format", "json", "--html", str(page)]) == 3
        (finding,) = json.loads(capsys.readouterr().out)["findings"]
        assert (finding["check"], finding["value"]) == ("divergences", 20)
        assert "20 of 2,000 draws diverged" in page.read_text()


def test_burn_in_is_dropped_from_the_statistics_too(tmp_path):
    draws = arma((4, 500, 2)) + 50 * np.exp(-np.arange(500) / 10)[:, None]
    files = stan_files(tmp_path, draws, divergent=5)
    assert [main(["diagnose", *files, "--burn-in", cut]) for cut in ("0", "auto", "0.2")] == [
        3,
        0,
        0,
    ]


def test_a_table_without_statistics_is_diagnosed(tmp_path, capsys):
    np.savetxt(tmp_path / "a.csv", arma((1, 1000, 2))[0], delimiter=",", header="a,b", comments="")
    assert main(["diagnose", str(tmp_path / "a.csv")]) == 0
    output = capsys.readouterr()
    assert "were not checked" in " ".join(output.out.split())
    assert not output.err


def test_the_page_never_overwrites_draws(tmp_path, capsys):
    files = stan_files(tmp_path, arma((2, 100, 2)))
    assert main(["diagnose", "--html", *files]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert mt.read_draws(files).sizes["chain"] == 2
