import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mcmc_tavc as mt

CLEAN = "chain,draw,mu,größe\n1,1,0.5,-1.25\n1,2,1.5,2e-3\n2,1,2.5,3\n2,2,3.5,1000.5\n"
EXPECTED = xr.Dataset(
    {
        "mu": (("chain", "draw"), [[0.5, 1.5], [2.5, 3.5]]),
        "größe": (("chain", "draw"), [[-1.25, 0.002], [3, 1000.5]]),
    },
    {"chain": [0, 1], "draw": [0, 1]},
)
LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(function, header=None):
    return "\n".join(
        [header or function(LINES[0], "")] + [function(x, i) for i, x in enumerate(LINES[1:], 1)]
    )


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "draws.csv"

    def write_and_read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mt.read_draws(path, **options)

    return write_and_read


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "grouped digits": GERMAN.replace("1000,5", "1.000,5"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "blank rows": "\n,,,\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Run 7, final\n\n" + CLEAN,
    "padded title": "Seed;42;;\n;;;\n" + GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "savetxt": "# " + CLEAN,
    "quoted": rows(lambda x, i: '"' + x.replace(",", '","') + '"'),
    "quoted decimal commas": "\n".join(
        '"' + x.replace(";", '","') + '"' for x in GERMAN.splitlines()
    ),
    "pandas index": rows(lambda x, i: f"{i},{x}"),
    "index read back": rows(lambda x, i: f"{i or 'Unnamed: 0'},{x}"),
    "write.csv": rows(lambda x, i: f'"{i}",{x}'),
    "write.table": rows(
        lambda x, i: f'"row {i}" ' + x.replace(",", " "), LINES[0].replace(",", " ")
    ),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "posterior's names": CLEAN.replace("chain,draw", ".chain,.iteration"),
    "shuffled": "\n".join(LINES[i] for i in (0, 4, 1, 3, 2)),
    "named chains": CLEAN.replace("\n1,", "\nA,").replace("\n2,", "\nB,"),
    "typographic minus": CLEAN.replace("-1.25", "−1.25"),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_tables_as_people_save_them(read, content):
    xr.testing.assert_identical(read(content), EXPECTED)


def test_a_legacy_code_page_is_read_but_not_silently(read):
    with pytest.warns(mt.TAVCWarning, match="Windows-1252"):
        xr.testing.assert_identical(read(GERMAN.encode("cp1252")), EXPECTED)
    assert list(read("мю\n1\n".encode("cp1251"), encoding="cp1251")) == ["мю"]


@given(
    values=st.lists(st.lists(st.floats(), min_size=2, max_size=2), min_size=1, max_size=80),
    style=st.sampled_from([{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}]),
    index=st.booleans(),
)
def test_whatever_pandas_writes_reads_back(read, values, style, index):
    frame = pd.DataFrame(values, columns=["a", "b"])
    found = read(frame.to_csv(index=index, na_rep="NA", **style))
    assert_array_equal(found.to_dataarray().values[:, 0].T, values)


def test_a_long_file_keeps_its_rows_and_line_numbers(read):
    text = "a,b\n" + "".join(f"{i},-0.123456789\n" for i in range(200_000))
    assert_array_equal(read(text, draw_column=False)["a"][0], range(200_000))
    with pytest.raises(ValueError, match="line 150002: 'x'"):
        read(text.replace("\n150000,", "\nx,"))


def test_one_column_with_decimal_commas(read):
    assert_array_equal(read("mu\n1,5\n0,25\n7,125\n")["mu"], [[1.5, 0.25, 7.125]])


def test_an_ambiguous_comma_needs_the_option(read):
    with pytest.raises(ValueError, match=r"line 2: '1,234' is ambiguous.*decimal"):
        read("a\tb\n1,234\t5\n")
    assert read("a\tb\n1,234\t5\n", decimal=",")["a"] == 1.234
    assert read("a\tb\n1,234\t5\n", decimal=".")["a"] == 1234


def test_indexed_columns_become_arrays_only_if_they_fill_one(read):
    found = read("Z[1,1],Z[2,1],t[b],t[a],x.1,x.2,v.2\n1,2,3,4,5,6,7\n")
    assert_array_equal(found["Z"].sel(Z_dim_0=2), [[[2]]])
    assert found["t"].sel(t_dim_0="a") == 4
    assert list(found) == ["Z", "t", "x", "v.2"]


def test_missing_values_text_and_unequal_chains(read):
    with pytest.warns(mt.TAVCWarning, match="skipped 'note'"):
        found = read("chain,a,note,b\n0,1,fine,TRUE\n0,,good,FALSE\n1,-Inf,bad,NA\n")
    assert_array_equal(found["a"], [[1, np.nan], [-np.inf, np.nan]])
    assert_array_equal(found["b"], [[1, 0], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", "2.5x"), "line 4: '2.5x' in column 'mu' is not a number"),
        ("a,b\n1,oops\n2,3\n", "line 2: 'oops'"),
        ("a,b\n1_0,1\n2,3\n", "line 2: '1_0'"),
        (CLEAN + "2,3,1\n", "line 6: the row has 3 values, but the header has 4"),
        (CLEAN + "2,3,1,1,1\n", "line 6: the row has 5 values"),
        (CLEAN + "2,2,1,1\n", "line 6: draw 2 occurs twice"),
        (CLEAN + ",3,1,1\n", "line 6: the chain is missing"),
        (GERMAN + "2;3;1.500;1\n", "line 6: '1.500'.*decimal mark"),
        ("a,b\n1,2\n#DIV/0!,3\n4,5\n", "line 3: '#DIV/0!'"),
        (CLEAN.replace("\n", "\nno,no,m,cm\n", 1), "line 2: 'no'"),
        ("a b\n0.5 1.5 2\n2.5 3.5 4\n", "line 2: .*not a number"),
        ("a,a\n1,2\n", "line 1: the header repeats 'a'"),
        ("1,5\n3,4\n", "line 1: .*one number or two"),
        ("", "no table"),
        (b"PK\x03\x04abc", "save the table as CSV"),
        (bytes(range(256)), "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut off"),
        ("a\n" + "1" * (17 << 20), "line 2: .*limit of 16 MiB"),
        (",".join(f"x{i}" for i in range(200_001)), "line 1: .*200,000 columns"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_bad_content_names_file_line_and_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"draws\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("lines_above", [29, 45, 59, 3000])
@pytest.mark.parametrize("table", [CLEAN, GERMAN, CLEAN.replace(",", "\t")])
def test_a_long_list_of_options_above_the_table(read, lines_above, table):
    options = "".join(f"\tNode {number}\t2\tleft right\n" for number in range(lines_above))
    xr.testing.assert_equal(read(options + table), EXPECTED)


def test_rows_with_many_labels_are_no_list_of_options(read):
    lines = [f"red,big,{number}.5" for number in range(100)]
    lines[70:72] = ["NA,NA,70.5", "NA,NA,71.5"]
    with pytest.warns(mt.TAVCWarning, match="skipped 'colour'"):
        draws = read("\n".join(["colour,size,x", *lines, ""]))
    assert_array_equal(draws["x"], [np.arange(100) + 0.5])


def test_two_dashes_are_a_missing_value(read):
    assert_array_equal(read("a,b\n--,1.5\n2.5,--\n")["a"], [[np.nan, 2.5]])
