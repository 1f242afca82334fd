from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mcmc_tavc as mt
from mcmc_tavc.io.follow import FileFollower
from mcmc_tavc.io.source import Options
from mcmc_tavc.watch.burn_in import GrowingBurnIn
from mcmc_tavc.watch.chain import WatchedChain
from tests.support import arma, stan_csv

OUTPUTS = Path(__file__).parent / "outputs"
VALUES = arma((1, 60, 4))[0]
NAMES = ["Z.1.1", "Z.2.1", "Z.1.2", "Z.2.2"]
FILES = {
    "stan": (stan_csv(VALUES, NAMES, warmup=7), 0),
    "beast": ((OUTPUTS / "beast/toy.log").read_text(), 0.1),
    "beast2": ((OUTPUTS / "beast2/toy.log").read_text(), 0.1),
    "mrbayes": ((OUTPUTS / "mrbayes/toy.nex.run1.p").read_text(), 0.25),
    "cobaya": ((OUTPUTS / "cobaya/toy.1.txt").read_text(), 0),
    "table": ("Run 7\nstep,größe\n" + "".join(f"{i},{x}\n" for i, x in enumerate(VALUES[:, 0])), 0),
    "headerless": ("".join(f"{a} {b}\n" for a, b in VALUES[:, :2]), 0),
}


def append(path, content):
    with path.open("ab") as file:
        file.write(content if isinstance(content, bytes) else content.encode())


def states(numbers):
    return "".join(f"{1000 * number}\t{value}\n" for number, value in numbers)


@given(
    program=st.sampled_from(list(FILES)),
    cuts=st.lists(st.integers(0, 400) | st.integers(0, 9000), max_size=15),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_following_gives_the_same_draws_wherever_writes_end(
    tmp_path_factory, program, cuts, newline
):
    text, share = FILES[program]
    content = text.replace("\n", newline).encode()
    path = tmp_path_factory.mktemp("follow") / "out"
    follower = FileFollower(path)
    blocks = [follower.poll()]
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        append(path, content[start:stop])
        blocks.append(follower.poll())
    blocks, expected = list(filter(None, blocks)), mt.read_draws(path, burn_in=0)
    assert follower.finished == (program == "stan")
    assert (follower.default_burn_in.amount, follower.draws) == (share, expected.sizes["draw"])
    assert [layout.name for layout in follower.layouts] == list(expected)
    for name in expected:
        assert_array_equal(np.concatenate([b.variables[name] for b in blocks]), expected[name][0])
    if program == "cobaya":
        assert_array_equal(np.concatenate([b.repeats for b in blocks]), np.loadtxt(path)[:, 0])


@st.composite
def runs(draw):
    """A file with warm-up, resumed rows or weights, and the rows and weights that count in it."""
    program = draw(st.sampled_from(["stan", "beast", "cobaya"]))
    length = draw(st.integers(20, 60))
    values = VALUES[:length, 0]
    repeats = np.ones(length, int)
    if program == "stan":
        warmup = draw(st.integers(0, length - 10))
        return stan_csv(values[:, None], ["mu"], warmup=warmup), values[warmup:], repeats[warmup:]
    if program == "cobaya":
        repeats = np.array(draw(st.lists(st.integers(1, 4), min_size=length, max_size=length)))
        rows = "".join(f"{count} 1.5 {x}\n" for count, x in zip(repeats, values, strict=True))
        return "# weight minuslogpost mu\n" + rows, values, repeats
    # A run that is resumed with the same random numbers writes the same rows again.
    stopped_at = draw(st.integers(10, length))
    resumed_at = draw(st.integers(stopped_at - 3, stopped_at))
    written = [*range(stopped_at), *range(resumed_at, length)]
    return "state\tmu\n" + states((row, values[row]) for row in written), values, repeats


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@given(
    run=runs(),
    ends=st.lists(st.floats(0, 1), max_size=12),
    burn_in=st.sampled_from([None, 0, 3, 0.3]),
)
def test_a_file_in_random_pieces_gives_the_draws_of_the_whole(tmp_path_factory, run, ends, burn_in):
    text, values, repeats = run
    share = 0.1 if burn_in is None and text.startswith("state") else burn_in or 0
    cut = share if isinstance(share, int) else int(round(100 * share) * len(values) // 100)
    expected = np.repeat(values[cut:], repeats[cut:])

    path = tmp_path_factory.mktemp("pieces") / "out"
    chain = WatchedChain(path, Options(), cut)
    followed = []
    offsets = [0, *sorted(int(end * len(text)) for end in ends), len(text)]
    for start, stop in pairwise(offsets):
        append(path, text[start:stop])
        block = chain.next_rows()
        if block is not None:
            followed += [draws.values["mu"] for draws in chain.draws_in(block, ["mu"], 1000)]
    assert GrowingBurnIn(burn_in).cuts([chain]) == [cut]
    assert_array_equal(np.concatenate(followed), expected)

    whole = mt.read_draws(path, burn_in).isel(chain=0)
    counts = whole["repeat_count"].values.astype(int) if "repeat_count" in whole.coords else 1
    assert_array_equal(np.repeat(whole["mu"].values, counts), expected)


def test_stan_starts_at_its_header_and_gives_its_own_columns(write):
    text = stan_csv(VALUES, NAMES, warmup=7)
    rows = text.index("-7.5")
    follower = FileFollower(write("out.csv", text[:rows]))
    assert follower.poll() is None
    assert follower.started and not follower.finished
    append(follower.path, text[rows:])
    assert_array_equal(follower.poll().sampler["lp__"], [-7.5] * 53)


def test_stan_without_draws_finishes(write):
    follower = FileFollower(write("out.csv", stan_csv([], NAMES)))
    assert follower.poll() is None
    assert follower.finished


def test_a_resumed_run_gives_each_state_once(write):
    follower = FileFollower(write("a.log", "state\tmu\n" + states((i, 0.5) for i in range(10))))
    follower.poll()
    append(follower.path, states((i, 1.5) for i in range(6, 8)))
    with pytest.warns(mt.TAVCWarning, match="line 12: the run was resumed"):
        assert follower.poll() is None
    append(follower.path, states((i, i) for i in range(8, 12)))
    assert_array_equal(follower.poll().variables["mu"], [10, 11])


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        ("chain,a\n" + "1,0.5\n" * 6, "2,0.5\n", "line 8: a second chain"),
        ("state\ta\n" + states(enumerate([0.5] * 6)), "0\t1\n", "line 8: .*start again"),
        ("# weight minuslogpost a\n" + "1 2 3\n" * 6, "0.5 2 3\n", "line 8: .*not a repeat count"),
        ("lp__,a\n" + "1,2\n" * 6, "# Adaptation terminated\n", "line 8: .*warm-up"),
        ("", "variable,value\n" + "a,1\n" * 6, "long form"),
        ("", "a,.log_weight\n" + "1,2\n" * 6, "importance weights"),
        ("", b"\x1f\x8babc", "only plain text"),
    ],
)
def test_what_cannot_be_followed_is_refused(write, first, then, message):
    follower = FileFollower(write("out", first))
    follower.poll()
    append(follower.path, then)
    with pytest.raises(ValueError, match=message):
        follower.poll()


def test_a_followed_file_that_is_overwritten(write):
    follower = FileFollower(write("out.csv", stan_csv(VALUES, NAMES, finished=False)))
    follower.poll()
    write("out.csv", "# again\n")
    with pytest.raises(ValueError, match="overwritten"):
        follower.poll()
