"""Which columns are chains, draws, weights and parameters, and which rows are burn-in."""

import gzip
import io
import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.cli.main import main
from tests.support import arma

DRAWS = arma((3, 40))
CHAINS, STEPS = np.indices(DRAWS.shape).reshape(2, -1)


def table(**columns):
    return pd.DataFrame({**columns, "mu": DRAWS.ravel()})


@pytest.mark.parametrize("in_turns", [False, True])
@pytest.mark.parametrize("name", ["chain_id", "chain_", "run", "ChainIdx"])
def test_other_names_of_the_chain_and_the_draw(write, name, in_turns):
    frame = table(**{name: CHAINS + 1}, step=10 * STEPS)
    frame = frame.sort_values(["step", name]) if in_turns else frame
    found = mt.read_draws(write("a.csv", frame.to_csv(index=False)))
    assert list(found) == ["mu"]
    assert_array_equal(found["mu"], DRAWS)


def test_walkers_are_said_to_be_dependent(write):
    with pytest.warns(mt.TAVCWarning, match="not independent"):
        found = mt.read_draws(write("a.csv", table(walker=CHAINS).to_csv(index=False)))
    assert_array_equal(found["mu"], DRAWS)


def test_parameters_with_such_names_stay_parameters(write):
    frame = table(run=(DRAWS.ravel() > 0).astype(int), step=DRAWS.ravel())
    assert list(mt.read_draws(write("a.csv", frame.to_csv(index=False)))) == ["run", "step", "mu"]


@pytest.mark.parametrize("column", [CHAINS, STEPS, np.arange(120) % 3])
def test_chains_under_an_unknown_name_get_a_hint(write, column):
    path = write("a.csv", table(k=column).to_csv(index=False))
    with pytest.warns(mt.TAVCWarning, match="'k' suggests several.*chain_column"):
        mt.read_draws(path)
    assert list(mt.read_draws(path, chain_column=False)) == ["k", "mu"]


def test_frames_that_pandas_concatenated_get_a_hint(write):
    with pytest.warns(mt.TAVCWarning, match="index starts again"):
        mt.read_draws(write("a.csv", table().set_index(STEPS).to_csv()))


def test_the_user_names_the_columns(write):
    path = write("a.csv", table(k=CHAINS, t=STEPS)[::-1].to_csv(index=False))
    assert_array_equal(mt.read_draws(path, chain_column="k", draw_column="t")["mu"], DRAWS)
    with pytest.raises(ValueError, match="chain_column is 'c', but the columns are 'k', 't'"):
        mt.read_draws(path, chain_column="c")
    with pytest.raises(ValueError, match="each of 'run', 'walker' may be the column of chains"):
        mt.read_draws(write("b.csv", table(run=CHAINS, walker=CHAINS).to_csv(index=False)))
    with pytest.raises(ValueError, match="draw_axis does not apply to a table"):
        mt.read_draws(path, draw_axis=0)


@pytest.mark.parametrize("name", ["age[18,30)", "NA", "inf", "r(A,C)"])
def test_names_that_look_like_something_else(write, name):
    found = mt.read_draws(write("a.csv", f'"a","{name}","b"\n0.5,1.5,2.5\n1,2,3\n'))
    assert list(found) == ["a", name, "b"]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["", "a b c", "a,b,c", "made on Monday night"])
def test_what_savetxt_writes(tmp_path, header, delimiter):
    values = np.abs(DRAWS.T)
    np.savetxt(tmp_path / "a.txt", values, "%f", delimiter, header=header)
    found = mt.read_draws(tmp_path / "a.txt")
    assert list(found) == (["a", "b", "c"] if len(header) == 5 else ["x"])
    assert_allclose(np.column_stack([found[name][0] for name in found]), values, atol=1e-6)


def test_a_counter_without_a_header(write):
    path = write("a.txt", table(i=np.arange(120)).to_csv(index=False, header=False))
    with pytest.warns(mt.TAVCWarning, match="first column counts up"):
        assert_array_equal(mt.read_draws(path)["x"][0, :, 0], DRAWS.ravel())


@pytest.mark.parametrize(
    ("style", "cut"), [("%.5E", 1), ("%.5E", 2), ("%.5E", 4), ("%.6f", 1), ("%.17g", 12)]
)
def test_a_last_line_that_was_cut_inside_its_number(write, style, cut):
    text = "a,rate\n" + "".join(f"0.5,{style % (1e-2 * (9 + x))}\n" for x in DRAWS[0])
    assert mt.read_draws(write("a.csv", text[:-1])).sizes["draw"] == 40
    with pytest.warns(mt.TAVCWarning, match="line 41: the last line seems to be cut off"):
        assert mt.read_draws(write("a.csv", text[: -1 - cut])).sizes["draw"] == 39


@given(order=st.permutations(range(18)), padding=st.sampled_from(["", " "]))
def test_long_form_in_any_order(tmp_path_factory, order, padding):
    values = DRAWS[:, :6].reshape(3, 2, 3)
    rows = [
        f'{draw},{chain},"{name}",{padding}{float(values[scalar, chain, draw])!r}\n'
        for scalar, name in enumerate(["Z[1,1]", "Z[1,2]", "mu"])
        for chain in range(2)
        for draw in range(3)
    ]
    path = tmp_path_factory.mktemp("long") / "a.csv"
    path.write_text("Iteration,Chain,Parameter,value\n" + "".join(rows[i] for i in order))
    found = mt.read_draws(path)
    assert_array_equal(found["mu"], values[2])
    assert_array_equal(found["Z"].sel(Z_dim_0=1, Z_dim_1=2), values[1])


@pytest.mark.parametrize("order", list(itertools.permutations(["chain", "draw", "variable"])))
@pytest.mark.parametrize("group", ["posterior", "sample_stats"])
@pytest.mark.parametrize("numbered", [True, False])
def test_long_form_sorted_by_any_columns(write, order, group, numbered):
    values = np.random.default_rng(0).normal(size=(3, 2, 3000))
    names = ["a", "lp__", "z"]
    index = pd.MultiIndex.from_product(
        [names, range(2), range(3000)], names=["variable", "chain", "draw"]
    )
    frame = pd.DataFrame({"value": values.ravel()}, index).reset_index().sort_values(list(order))
    frame = frame if numbered else frame.drop(columns="draw")
    found = mt.read_draws(write("a.csv", frame.to_csv(index=False)), group=group)
    assert list(found) == (["a", "z"] if group == "posterior" else ["lp__"])
    for name in found:
        assert_array_equal(found[name], values[names.index(name)])


def test_long_form_whose_scalars_list_their_draws_in_other_orders(write):
    text = "draw,variable,value\n1,a,0.1\n2,a,0.2\n2,b,2.5\n1,b,1.5\n"
    assert_array_equal(mt.read_draws(write("a.csv", text))["b"], [[1.5, 2.5]])


def test_a_label_is_the_same_however_its_accent_was_typed(write):
    text = "draw,variable,value\n1,caf\u00e9,0.1\n2,cafe\u0301,0.2\n"
    assert_array_equal(mt.read_draws(write("a.csv", text))["caf\u00e9"], [[0.1, 0.2]])


def test_long_form_without_draw_numbers_or_with_a_separate_index(write):
    frame = table(chain=CHAINS, nu=-DRAWS.ravel()).melt("chain")
    assert_array_equal(mt.read_draws(write("a.csv", frame.to_csv(index=False)))["nu"], -DRAWS)
    with pytest.raises(ValueError, match="line 3: 'b' has two values for one draw"):
        mt.read_draws(write("b.csv", ".draw,i,.variable,.value\n1,1,b,0.5\n1,2,b,0.7\n"))


@pytest.mark.parametrize("delimiter", [",", " ", " , "])
def test_plain_and_padded_rows_round_as_python_does(write, delimiter):
    values = np.random.default_rng(0).lognormal(0, 20, (30_000, 2))
    text = "".join(f"{a}{delimiter}{b}\n" for a, b in ["ab", *values.tolist()])
    assert_array_equal(mt.read_draws(write("a.csv", text)).to_dataarray()[:, 0].T, values)
    # A short row and a long one together have the right number of cells.
    with pytest.raises(ValueError, match="line 30002: the row has 1 values"):
        mt.read_draws(write("a.csv", text + f"1\n2{delimiter}3{delimiter}4\n"))


def test_repeat_counts_give_the_mean_of_the_repeated_rows(write):
    counts = 1 + 5 * (DRAWS.ravel() > 0)
    path = write("a.csv", table(chain=CHAINS, weight=counts).to_csv(index=False))
    with pytest.warns(mt.TAVCWarning, match="looks like weights.*weights='weight'"):
        assert list(mt.read_draws(path)) == ["weight", "mu"]
    assert list(mt.read_draws(path, weights=False)) == ["weight", "mu"]
    found = mt.read_draws(path, burn_in=5, weights="weight")
    assert list(found) == ["mu"]
    assert_array_equal(found["repeat_count"], counts.reshape(3, 40)[:, 5:])


@pytest.mark.parametrize(("name", "choice"), [(".log_weight", None), ("logw", "logw"), ("w", "w")])
def test_importance_weights(write, name, choice):
    weights = np.exp(DRAWS.ravel()) if name == "w" else DRAWS.ravel()
    frame = table(**{".chain": CHAINS, name: weights, "lp__": 0})[:-7]
    found = mt.read_draws(write("a.csv", frame.to_csv(index=False)), weights=choice)
    assert list(found) == ["mu"]
    assert_allclose(found["log_importance_weight"], found["mu"], atol=1e-14)


def test_a_negative_weight_is_blamed_on_its_line(write):
    with pytest.raises(ValueError, match="line 3: the weight is -1"):
        mt.read_draws(write("a.csv", "w,a\n1,2\n-1,3\n"), weights="w")


def test_weights_survive_netcdf_and_joining(tmp_path, write):
    text = table(chain=CHAINS, w=1 + STEPS % 3).to_csv(index=False)
    weighted = mt.read_draws(write("a.csv", text), weights="w")
    for name in ("1.nc", "2.nc"):
        weighted.to_netcdf(tmp_path / name, engine="h5netcdf")
    found = mt.read_draws(tmp_path / "*.nc")
    assert_array_equal(found.coords["repeat_count"], np.tile(weighted["repeat_count"], (2, 1)))
    with pytest.raises(ValueError, match=r"differ.*'repeat_count'"):
        mt.read_draws([tmp_path / "1.nc", write("b.csv", table().to_csv())])


@given(
    lengths=st.lists(st.integers(4, 40), min_size=1, max_size=3),
    burn_in=st.sampled_from([0, 3, 0.25, 0.5]),
    one_file=st.booleans(),
)
def test_burn_in_of_unequal_chains(tmp_path_factory, lengths, burn_in, one_file):
    folder = tmp_path_factory.mktemp("burn")
    frames = [table(chain=CHAINS, w=2 + STEPS)[40 * c : 40 * c + n] for c, n in enumerate(lengths)]
    for number, frame in enumerate([pd.concat(frames)] if one_file else frames):
        frame.to_csv(folder / f"{number}.csv", index=False)
    found = mt.read_draws(folder / "*.csv", burn_in, "w")
    for chain, length in enumerate(lengths):
        cut = burn_in if isinstance(burn_in, int) else int(burn_in * length)
        padding = [np.nan] * (found.sizes["draw"] - length + cut)
        assert_array_equal(found["mu"][chain], [*DRAWS[chain, cut:length], *padding])
        assert_array_equal(found["repeat_count"][chain], [*range(2 + cut, 2 + length), *padding])
    assert not found["mu"][:, -1].isnull().all()


def test_the_command_finds_and_reports_a_burn_in(write, capsys):
    draws = np.random.default_rng(0).normal(size=1000) + 30 * np.exp(-np.arange(1000) / 20)
    path = write("a.csv", pd.DataFrame({"c": 1, "mu": draws}).to_csv(index=False))
    arguments = ["--burn-in", "auto", "--chain-column", "c", "--weights", "none"]
    assert main(["summary", str(path), "--format", "csv", *arguments]) == 0
    printed = capsys.readouterr()
    assert f"dropped {mt.burn_in(draws[None])} rows" in printed.err
    assert abs(pd.read_csv(io.StringIO(printed.out))["mean"].item()) < 0.15


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("draws.csv", content)
    return archive.getvalue()


def test_a_zipped_table(write):
    text = table().to_csv()
    xr.testing.assert_identical(
        mt.read_draws(write("a.zip", zipped(text))), mt.read_draws(write("a.csv", text))
    )


PAST_A_LIMIT = {
    "gzip": (lambda: gzip.compress(b"a\n" + b"0.500000000000\n" * 1_200_000), "200 times its size"),
    "zip": (lambda: zipped(b"a\n" + b"1\n" * 9_000_000), "200 times its size"),
    "spaces": (lambda: "1 " * 200_001 + "\n", "200,000 columns"),
    "comments": (lambda: "#\n" * 500_001, "500,000 comment lines"),
    "chains": (lambda: "chain,a\n" + "".join(f"{c},1\n" for c in range(100_001)), "100,000 chains"),
    "padding": (
        lambda: "chain,a\n" + "0,1\n" * 7000 + "".join(f"{c},1\n" for c in range(7000)),
        "padding them would take",
    ),
}


@pytest.mark.parametrize(("content", "message"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_limits(write, content, message):
    with pytest.raises(ValueError, match=message):
        mt.read_draws(write("draws", content()))
