"""Each program's files. outputs/README.md says which are real."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.io.follow import FileFollower
from tests.support import arma, stan_csv

OUTPUTS = Path(__file__).parent / "outputs"
VALUES = arma((1, 40, 2))[0]


def weighted_means(data):
    weights = data.get("repeat_count")
    weights = np.exp(data["log_importance_weight"]) if weights is None else weights
    return [float(data[name].weighted(weights).mean()) for name in data]


def log(header, states, values=VALUES):
    rows = [f"{s}\t{a!r}\t{b!r}\t\n" for s, (a, b) in zip(states, values.tolist(), strict=True)]
    return header + "\t\n" + "".join(rows)


def test_beast_agrees_with_its_log_analyser():
    with pytest.warns(mt.TAVCWarning, match=r"first 10% \(10 rows\).*Tracer.*burn_in"):
        found = mt.read_draws(OUTPUTS / "beast/toy.log")
    assert list(found) == ["joint", "mu", "rate1", "rate2"]
    assert_allclose(found.mean().to_dataarray(), [15.1857, 1.8959, 7.9854e-5, 8.7137e-5], 1e-4)
    assert mt.read_draws(OUTPUTS / "beast/toy.log", burn_in=0)["mu"][0, 0] == 30


def test_beast_2_with_its_model_in_comments():
    path = OUTPUTS / "beast2/toy.log"
    expected = pd.read_csv(path, sep="\t", comment="#")
    found = mt.read_draws(path, burn_in=0)
    assert list(found) == ["posterior", "mu"]
    assert_allclose(found["mu"][0], expected[["mu.1", "mu.2"]], 1e-12)


@pytest.mark.parametrize("header_again", [False, True])
def test_the_later_states_of_a_resumed_run_stand(write, header_again):
    states = [f"{1000 * state:.2E}" for state in [*range(25), *range(15, 30)]]
    lines = log("state\tposterior\theight", states).splitlines(keepends=True)
    text = "".join(lines[:26] + lines[:header_again] + lines[26:])
    with pytest.warns(mt.TAVCWarning, match=f"line {27 + header_again}: .*resumed.* 10 rows"):
        found = mt.read_draws(write("run.log", text), burn_in=0)
    assert_array_equal(found["height"][0], [*VALUES[:15, 1], *VALUES[25:, 1]])


def test_a_log_that_has_a_column_twice(write):
    with pytest.warns(mt.TAVCWarning, match="repeats 'rate'"):
        found = mt.read_draws(write("run.log", log("state\trate\trate", range(40))), burn_in=0)
    assert_array_equal(found["rate (2)"][0], VALUES[:, 1])


def test_a_log_that_a_spreadsheet_saved_anew(write):
    text = log(
        "STATE\tPOSTERIOR\tRATE", [f"{1000 * state:_}".replace("_", " ") for state in range(40)]
    )
    with pytest.warns(mt.TAVCWarning, match="Tracer"):
        assert list(mt.read_draws(write("run.csv", text.replace("\t", ";")))) == [
            "POSTERIOR",
            "RATE",
        ]


def test_a_companion_alone_is_not_read_as_draws():
    with pytest.raises(ValueError, match="is a companion file"):
        mt.read_draws(OUTPUTS / "mrbayes/toy.nex.pstat")


def test_a_parameter_named_state_is_no_counter(write):
    found = mt.read_draws(write("run.log", log("state\ta\tb", (VALUES[:, 0] > 0).astype(int))))
    assert list(found) == ["state", "a", "b"]
    assert found.sizes["draw"] == 40


def test_mrbayes_agrees_with_sump_and_skips_the_files_beside_it():
    expected = pd.read_csv(OUTPUTS / "mrbayes/toy.nex.pstat", sep="\t", skiprows=1, index_col=0)
    with pytest.warns(mt.TAVCWarning, match="first 25%.*sump"):
        found = mt.read_draws(OUTPUTS / "mrbayes/toy*")
    assert list(found) == ["LnL", "LnPr", *expected.index]
    assert_allclose(found[list(expected.index)].mean().to_dataarray(), expected["Mean"], 1e-6)


def test_revbayes_with_two_runs_in_one_file(write):
    rows = [f"{10 * i}\t{i % 2}\t-3\t-2\t-1\t{a}\t{b}\n" for i, (a, b) in enumerate(VALUES)]
    header = "Iteration\tReplicate_ID\tPosterior\tLikelihood\tPrior\tx[1]\tx[2]\n"
    found = mt.read_draws(write("model.log", header + "".join(rows)))
    assert list(found) == ["Posterior", "Likelihood", "Prior", "x"]
    assert_array_equal(found["x"].sel(x_dim_0=2), [VALUES[::2, 1], VALUES[1::2, 1]])


@pytest.mark.parametrize("name", ["CODAindex.txt", "CODA*", "CODAchain?.txt"])
def test_jags_by_its_index_or_its_chains(name):
    found = mt.read_draws(OUTPUTS / "jags" / name)
    assert_array_equal(found["mu"][1], np.loadtxt(OUTPUTS / "jags/CODAchain2.txt")[:40, 1])
    assert_allclose(found["Z"].mean(["chain", "draw"]), [[11, 12, 13], [21, 22, 23]], atol=0.05)


def test_jags_variables_are_matched_by_iteration():
    rows = np.loadtxt(OUTPUTS / "jags/late_chain1.txt")
    with pytest.warns(mt.TAVCWarning, match="'y'.* 20 of 60"):
        found = mt.read_draws(OUTPUTS / "jags/late_index.txt")
    assert_array_equal(found["mu"][0], rows[40:60, 1])
    assert_array_equal(found["y"][0], rows[420:, 1])


def test_what_jags_computes_from_all_chains_is_no_chain(tmp_path, write):
    shutil.copytree(OUTPUTS / "jags", tmp_path, dirs_exist_ok=True)
    write("CODAindex0.txt", "pD 1 2\n")
    write("CODAchain0.txt", "1  0.5\n2  1.5\n")
    assert mt.read_draws(tmp_path / "CODAindex.txt").sizes["chain"] == 2
    assert_array_equal(mt.read_draws(tmp_path / "CODAindex0.txt")["pD"], [[0.5, 1.5]])
    with pytest.warns(mt.TAVCWarning, match="CODAchain0.txt: .* it is not a chain"):
        assert mt.read_draws(tmp_path / "CODA*").sizes["chain"] == 2
    with pytest.raises(ValueError, match=r"CODA chain.*use summary"):
        FileFollower(tmp_path / "CODAchain1.txt").poll()


@pytest.mark.parametrize(
    ("index", "chain"), [("codaIndex.txt", "coda1.txt"), ("bugs.ind", "bugs.out"), ("i", "c")]
)
def test_the_names_that_bugs_gives(write, index, chain):
    paths = [write(chain, "1\t0.5\n2\t1.5E-1\n1\t3\n2\t4\n"), write(index, "a\t1\t2\nb\t3\t4\n")]
    found = mt.read_draws(paths if index == "i" else paths[0])
    assert_array_equal(found.to_dataarray()[:, 0], [[0.5, 0.15], [3, 4]])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("a 1 2\nb 3 9\n", "has 4 rows, but its index .* lists 9"),
        ("a 1 3\nb 4 4\n", "iterations of 'a' do not increase"),
        ("a 1 2\nb 2 4\n", "overlap"),
        ("a 1 1\nb 4 4\n", "no draw has every scalar"),
        ("a 1 999999999999\n", "limit"),
        ("", "index is not beside it"),
    ],
)
def test_a_coda_index_that_does_not_fit(write, index, message):
    write("CODAindex.txt", index)
    rows = "1 0.5\n2 1.5\n1 3\n2 4\n" if index else "1 0.5\n2 1.5\n"
    with pytest.raises(ValueError, match=message):
        mt.read_draws(write("CODAchain1.txt", rows))


@pytest.mark.parametrize("name", ["toy", "toy.1.txt", "toy*"])
def test_cobaya_agrees_with_getdist(name):
    found = mt.read_draws(OUTPUTS / "cobaya" / name)
    assert list(found) == ["a", "b", "total"]
    assert_allclose(weighted_means(found), [1.01224847, -0.01094496, 1.00130352], atol=1e-8)
    assert "minuslogpost" in mt.read_draws(OUTPUTS / "cobaya" / name, group="sample_stats")


def test_a_tempered_cobaya_chain_is_not_the_posterior(tmp_path, write):
    settings = (OUTPUTS / "cobaya/toy.updated.yaml").read_text()
    write("toy.updated.yaml", settings.replace("temperature: 1", "temperature: 2"))
    with pytest.warns(mt.TAVCWarning, match="temperature 2"):
        mt.read_draws(shutil.copy(OUTPUTS / "cobaya/toy.1.txt", tmp_path))


def test_getdist_agrees_with_itself():
    with pytest.warns(mt.TAVCWarning, match=r"25% \(20 rows\).*toy.properties.ini"):
        found = mt.read_draws(OUTPUTS / "getdist/toy_1.txt")
    assert list(found) == ["a", "b", "total"]
    assert_allclose(weighted_means(found), [0.32667163, -0.22111371, 0.10555792], atol=1e-8)


def test_cosmomc_properties_and_missing_names(write):
    rows = "".join(f"  0.{1 + i % 3}E+01  0.5E+01  {a:E}\n" for i, a in enumerate(VALUES[:, 0]))
    path = write("base_1.txt.gz", gzip.compress(rows.encode()))
    with pytest.warns(mt.TAVCWarning, match=r"looks like weights.*weights='x\[0\]'"):
        mt.read_draws(path)
    write("base.paramnames", "omegabh2*\t\\Omega_b h^2\n")
    write("base.properties.ini", "ignore_rows = 7\n")
    with pytest.warns(mt.TAVCWarning, match="first 7 rows"):
        assert_array_equal(mt.read_draws(path)["repeat_count"][0, :3], [2, 3, 1])
    write("base.properties.ini", "ignore_rows = 7\nburn_removed = T\n")
    assert mt.read_draws(path)["omegabh2"].shape == (1, 40)
    write("base.paramnames", "a\nb\n")
    with pytest.raises(ValueError, match=r"3 columns, but base\.paramnames names 2"):
        mt.read_draws(path)


def test_montepython_uses_the_rows_after_the_last_update(write):
    rows = [f"2  3.5\t{a!r}\t{b!r}\t\n" for a, b in VALUES.tolist()]
    for row in (25, 10):
        rows.insert(row, f"# After {row} accepted steps: update proposal with max(R-1) = 0.5 \n")
    write("2024-01-31_100_.paramnames", "omega_b \t \\omega{}_{b } \nh \t h \n")
    with pytest.warns(mt.TAVCWarning, match="25 rows before the last update"):
        found = mt.read_draws(write("2024-02-01_500__3.txt", "".join(rows)))
    assert_array_equal(found["h"][0], VALUES[25:, 1])
    assert (found["repeat_count"] == 2).all()


def test_turing_keeps_its_own_columns_apart(write):
    text = "iteration,chain,σ,lp,n_steps,tree_depth\n501,1,0.5,-1,7,3\n501,2,1.5,-2,3,2\n"
    path = write("chains.csv", text)
    assert list(mt.read_draws(path)) == ["σ"]
    assert list(mt.read_draws(path, group="sample_stats")) == ["lp", "n_steps", "tree_depth"]


def test_stan_generated_quantities(write):
    text = "# stan_version_major = 2\n# method = generate_quantities\nstep,y.1\n1,2\n2,4\n3,5\n"
    found = mt.read_draws(write("gq.csv", text))
    assert_array_equal(found["step"], [[1, 2, 3]])


def test_stan_warm_up_is_told_by_its_marker_without_settings(write):
    text = stan_csv(VALUES, ["a", "b"], warmup=15)
    found = mt.read_draws(write("out.csv", text[text.index("lp__") :]))
    assert_array_equal(found["a"][0], VALUES[15:, 0])


def test_a_stan_model_without_parameters_saves_no_warm_up(write):
    settings = ["stan_version_major = 2", "num_samples = 9", "num_warmup = 4", "save_warmup = 1"]
    text = "".join(f"# {each}\n" for each in settings) + "lp__,accept_stat__,y\n" + "0,0,1.5\n" * 9
    assert mt.read_draws(write("out.csv", text)).sizes["draw"] == 9


def test_stan_files_that_were_joined(write):
    text = "# max_depth = 12\n" + stan_csv(VALUES, ["a", "b"])
    assert mt.read_draws(write("one.csv", text), group="sample_stats").attrs == {"max_depth": 12}
    with pytest.warns(mt.TAVCWarning, match="80 draws, but its settings announce 40"):
        mt.read_draws(write("rows.csv", text + text[text.index("# Adaptation") :]))
    with pytest.raises(ValueError, match="header occurs again"):
        mt.read_draws(write("whole.csv", text + text))


def test_bayestraits_gives_a_chain_but_not_from_maximum_likelihood(write):
    rows = [f"{500 * k}\t{a!r}\t{1 + k % 7}\t{b!r}\t\n" for k, (a, b) in enumerate(VALUES.tolist())]
    draws = mt.read_draws(write("a.Log.txt", "Iteration\tLh\tTree No\tq01\t\n" + "".join(rows)))
    assert list(draws) == ["Lh", "q01"]
    assert_allclose(draws["q01"], [VALUES[:, 1]])
    with pytest.raises(ValueError, match="maximum likelihood"):
        mt.read_draws(write("b.Log.txt", log("Tree No\tLh\tq01", range(1, 41))))
