"""The general rules that tell names, counters, chains and labels, on files of no known program."""

import bz2
import gzip
import json
import lzma

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.io.follow import FileFollower
from tests.support import arma

# (chain, draw, scalar)
DRAWS = arma((3, 80, 2))
A, B = DRAWS[0].T


def rows(*columns, sep=" "):
    return "".join(sep.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("comments", "sep"),
    [
        ("#! FIELDS a b\n#! SET\n", " "),
        ("# Columns: a, b\n# good run\n", " "),
        ("#a\tb\n#seed=1\n# good run\n", "\t"),
        ("# a,b\n# good run\n", ","),
        ("# written by a script\n# a b\n", " "),
    ],
)
def test_the_comment_that_holds_the_names(write, comments, sep):
    found = mt.read_draws(write("out", comments + rows(A, B, sep=sep)))
    assert list(found) == ["a", "b"]
    assert_array_equal(found["b"][0], B)


@pytest.mark.parametrize(
    ("comments", "message"),
    [
        ("# good run\n# a b\n", "line 2: .*line 1 could also be the header"),
        ("# a b\n# seed=1\n# ----\n", "line 1: this comment was taken"),
    ],
)
def test_names_from_a_comment_that_is_in_doubt(write, comments, message):
    with pytest.warns(mt.TAVCWarning, match=message):
        assert list(mt.read_draws(write("out", comments + rows(A, B)))) == ["a", "b"]


@pytest.mark.parametrize(
    "comments", ["# good run\n# made by a script\n", "# seed: one\n", "#! A B\n"]
)
def test_prose_and_settings_are_no_names(write, comments):
    assert list(mt.read_draws(write("out", comments + rows(A, B)))) == ["x"]


def test_gromacs_legends_are_the_names(write):
    top = '# gmx\n@TYPE xy\n@ view 0.15, 0.75\n@ s0 legend "Pres. DC"\n@ s1 legend "Volume"\n'
    found = mt.read_draws(write("e.xvg", top + rows(0.2 * np.arange(80), A, B)))
    assert list(found) == ["Pres. DC", "Volume"]
    assert_array_equal(found["Volume"][0], B)


@pytest.mark.parametrize("name", ["TimeStep", "time", "t", "n_sweeps", "Time (ps)"])
@pytest.mark.parametrize("step", [50, 1 / 3])
def test_a_counter_is_no_parameter_whole_or_followed(write, name, step):
    path = write("out", f"a,{name}\n" + rows(A, np.round(step * np.arange(80), 3), sep=","))
    assert list(mt.read_draws(path)) == ["a"]
    assert list(FileFollower(path).poll().variables) == ["a"]
    assert list(mt.read_draws(path, draw_column=False)) == ["a", name]


def test_a_trending_parameter_with_a_counters_name_stays(write):
    trend = np.linspace(0, 80, 80) + A
    assert_array_equal(mt.read_draws(write("out", "time b\n" + rows(trend, B)))["time"][0], trend)


@pytest.mark.parametrize("column", [np.arange(80), np.cumsum(np.exp(B))])
def test_any_other_rising_column_stays_but_names_the_option(write, column):
    path = write("out", "a cost\n" + rows(A, column))
    with pytest.warns(mt.TAVCWarning, match="rises in every row.*draw_column='cost'"):
        assert list(mt.read_draws(path)) == ["a", "cost"]
    assert list(mt.read_draws(path, draw_column="cost")) == ["a"]

    lines = path.read_text().splitlines(keepends=True)
    follower = FileFollower(write("growing", "".join(lines[:10])))
    follower.poll()
    with follower.path.open("a") as file:
        file.writelines(lines[10:])
    with pytest.warns(mt.TAVCWarning, match="--draw-column"):
        follower.poll()


def test_rows_are_never_sorted_by_a_parameter_named_draw(write):
    with pytest.raises(ValueError, match="not a whole number"):
        mt.read_draws(write("out", "win draw\n" + rows(A, B)))


def test_a_restarted_simulation_counts_each_time_once(write):
    times = 0.5 * np.array([*range(50), *range(45, 75)])
    with pytest.warns(mt.TAVCWarning, match="line 52: the run was resumed"):
        found = mt.read_draws(write("COLVAR", "#! FIELDS time a\n" + rows(times, A)))
    assert_array_equal(found["a"][0], [*A[:45], *A[50:]])


@pytest.mark.parametrize("header", ["state\tposterior\n", "Gen\tLnL\n", "time\ta\n"])
@pytest.mark.parametrize("header_again", [True, False])
def test_joined_runs_are_refused_whole_or_followed(write, header, header_again):
    run = rows(range(0, 800, 10), A, sep="\t")
    path = write("both", header + run + header * header_again + run)
    message = f"line {82 + header_again}: .*several runs were joined"
    with pytest.raises(ValueError, match=message):
        mt.read_draws(path)
    with pytest.raises(ValueError, match=message):
        FileFollower(path).poll()


def side_by_side(pattern, scalars=("mu", "b[2]"), by_chain=True):
    places = [(chain, scalar) for chain in range(3) for scalar in range(2)]
    places.sort(key=lambda place: place if by_chain else place[::-1])
    names = [pattern.format(c=chain + 1, v=scalars[scalar]) for chain, scalar in places]
    return ",".join(names) + "\n" + rows(*(DRAWS[c, :, s] for c, s in places), sep=",")


@pytest.mark.parametrize("by_chain", [True, False])
@pytest.mark.parametrize("pattern", ["chain{c}.{v}", "chain:{c}.{v}", "{v}_Chain_{c}"])
def test_columns_that_say_chain_are_chains(write, pattern, by_chain):
    path = write("a.csv", side_by_side(pattern, by_chain=by_chain))
    with pytest.warns(mt.TAVCWarning, match="read as 3 chains side by side"):
        found = mt.read_draws(path)
    assert_array_equal(found["mu"], DRAWS[..., 0])
    assert_array_equal(found["b"].sel(b_dim_0=2), DRAWS[..., 1])
    assert mt.read_draws(path, chain_column=False).sizes["chain"] == 1
    with pytest.raises(ValueError, match="several chains"):
        FileFollower(path).poll()


def test_a_numbered_lp_shows_chains(write):
    path = write("a.csv", side_by_side("{v}.{c}", ("mu", "lp__")))
    with pytest.warns(mt.TAVCWarning, match="read as 3 chains"):
        assert_array_equal(mt.read_draws(path, group="sample_stats")["lp__"], DRAWS[..., 1])


@pytest.mark.parametrize(
    "header", ["X1.a,X1.b,X2.a,X2.b,X3.a,X3.b", "a.1,b.1,a.2,b.2,a.3,b.3", "a,b,a.1,b.1,a.2,b.2"]
)
def test_columns_that_may_be_chains_need_the_option(write, header):
    path = write("a.csv", header + "\n" + side_by_side("").split("\n", 1)[1])
    with pytest.warns(mt.TAVCWarning, match="look like several chains.*chain_axis=1"):
        assert mt.read_draws(path).sizes["chain"] == 1
    assert_array_equal(mt.read_draws(path, chain_axis=1)["b"], DRAWS[..., 1])


def test_chains_side_by_side_that_lack_a_column_get_a_warning(write):
    with pytest.warns(mt.TAVCWarning, match="look like several chains"):
        mt.read_draws(write("out", "chain1.a chain2.a chain1.b\n" + rows(A, B, -A)))


def test_a_time_with_decimal_commas(write):
    text = "time;a\n" + rows(np.arange(80) / 8, A, sep=";").replace(".", ",")
    assert list(mt.read_draws(write("a.csv", text))) == ["a"]


def test_whole_tables_pasted_side_by_side(write):
    tables = [pd.DataFrame({"iter": range(80), "a": chain[:, 0]}) for chain in DRAWS]
    path = write("a.csv", pd.concat(tables, axis=1).to_csv(index=False))
    with pytest.raises(ValueError, match=r"repeats.*chain_axis=1"):
        mt.read_draws(path)
    found = mt.read_draws(path, chain_axis=1)
    assert list(found) == ["a"]
    assert_array_equal(found["a"], DRAWS[..., 0])


@pytest.mark.parametrize("header", ["theta.1 theta.2 mu", "chain1.a chain2.b mu", "b_1 b_2 b_3"])
def test_a_real_vector_is_one_chain_without_a_warning(write, header):
    assert mt.read_draws(write("out", header + "\n" + rows(A, B, -A))).sizes["chain"] == 1


@pytest.mark.parametrize("first_label", [0, 3, 75])
def test_a_label_may_be_na(write, first_label):
    labels = ["NA"] * 80
    labels[first_label] = "EU"
    with pytest.warns(mt.TAVCWarning, match="skipped 'region'") as caught:
        found = mt.read_draws(write("a.csv", "a,region,b\n" + rows(A, labels, B, sep=",")))
    assert str(caught[0].message).count("skipped") == 1
    assert_array_equal(found.to_dataarray()[:, 0], [A, B])


def test_names_in_a_legacy_code_page_get_a_warning_wherever_they_stand(write):
    write("CODAindex.txt", "мю 1 80\n".encode("cp1251"))
    write("run.paramnames", "мю\n".encode("cp1251"))
    for path in (
        write("long.csv", ("name value\n" + rows(["мю"] * 80, A)).encode("cp1251")),
        write("CODAchain1.txt", rows(range(80), A)),
        write("run.txt", rows([1] * 80, B, A)),
    ):
        with pytest.warns(mt.TAVCWarning, match="Windows-1252.*encoding"):
            mt.read_draws(path)
        assert_array_equal(mt.read_draws(path, encoding="cp1251")["мю"][0], A)


def test_parquet_labels_are_the_same_however_their_accent_was_typed(tmp_path):
    frame = pd.DataFrame({"variable": ["caf\u00e9", "cafe\u0301"], "value": [0.1, 0.2]})
    frame.to_parquet(tmp_path / "a.parquet")
    assert_array_equal(mt.read_draws(tmp_path / "a.parquet")["caf\u00e9"], [[0.1, 0.2]])


def test_a_bad_first_value_of_one_column_is_not_silently_its_name(write):
    for top, line in [("", 1), ("mu\n", 2)]:
        for bad in ("0.5x", "#DIV/0!"):
            with pytest.raises(ValueError, match=f"line {line}: .*is not a number"):
                mt.read_draws(write("a.csv", f"{top}{bad}\n" + rows(A)))
    for top in ("mu\noops\n", "12x\n"):
        with pytest.warns(mt.TAVCWarning, match="may be a bad first value"):
            mt.read_draws(write("a.csv", top + rows(A)))
    assert list(mt.read_draws(write("a.csv", "My first run\nmu\n" + rows(A)))) == ["mu"]


def test_long_form_under_other_names(write):
    body = rows([*range(80)] * 2, ["a"] * 80 + ["b"] * 80, [*A, *B])
    assert_array_equal(mt.read_draws(write("a", "draw param_name param_val\n" + body))["b"][0], B)
    with pytest.raises(ValueError, match="rename 'what' to 'variable' and 'y' to 'value'"):
        mt.read_draws(write("a", "draw what y\n" + body))


@pytest.mark.parametrize("module", [bz2, lzma])
def test_other_compressions(write, module):
    packed = module.compress(("a b\n" + rows(A, B)).encode())
    assert_array_equal(mt.read_draws(write("draws", packed))["b"][0], B)
    with pytest.raises(ValueError, match="cut off or damaged"):
        mt.read_draws(write("draws", packed[:-20]))


UNREADABLE = {
    "rds": (gzip.compress(b"X\n\0\0\0\2\0\4\0\0"), "an R object.*write.csv"),
    "RData": (lzma.compress(b"RDX3\nX\n\0\0\0\3"), "an R workspace"),
    "MATLAB": (b"MATLAB 5.0 MAT-file, Platform" + bytes(99), "MATLAB.*writematrix"),
    "Zstandard": (b"\x28\xb5\x2f\xfd\0\0", "unpack it first"),
    "NEXUS": ("#NEXUS\nbegin trees;\n", r"NEXUS.*\.log"),
    "JSON lines": ("\n".join(json.dumps({"a": a}) for a in A), "a row on each line.*read_json"),
    "a name too many": ("Run\na\tb\tc\n" + rows(A, B, sep="\t"), "line 2: .*3 names.* 2 values"),
    "a log goes on": ("a b\n" + rows(A, B) + "Done in 3 s\n", "line 82: 'Done in 3 s' is text"),
}


@pytest.mark.parametrize(("content", "message"), UNREADABLE.values(), ids=UNREADABLE)
def test_a_refusal_says_what_the_file_is_and_what_to_do(write, content, message):
    with pytest.raises(ValueError, match=message):
        mt.read_draws(write("draws", content))
