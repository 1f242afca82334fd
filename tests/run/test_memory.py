"""The memory that is free under the limits of cgroups, whose folders are written here."""

import pytest

from mcmc_tavc.run import memory

MIB = 2**20
# What the first version of cgroups writes for "no limit".
UNLIMITED = 9223372036854771712


def group_v1(path, limit, used, **stat):
    files = {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used}
    return f"memory/{path}", files, stat


def group_v2(path, limit, used, **stat):
    return path, {"memory.max": limit, "memory.current": used}, stat


@pytest.fixture
def free_under(tmp_path, monkeypatch):
    def call(own_cgroups, *groups):
        monkeypatch.setattr(memory, "CONTAINER", tmp_path)
        monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
        if own_cgroups:
            (tmp_path / "own").write_text(own_cgroups)
        for path, files, stat in groups:
            folder = tmp_path / path
            folder.mkdir(parents=True, exist_ok=True)
            for name, value in files.items():
                (folder / name).write_text(f"{value}\n")
            lines = [f"{entry} {size}\n" for entry, size in stat.items()]
            (folder / "memory.stat").write_text("".join(lines))
        return memory.free_memory() / MIB

    return call


@pytest.mark.parametrize(
    ("own", "group", "no_limit"),
    [
        ("0::/job/step:1\n", group_v2, "max"),
        ("5:cpu,memory:/job/step:1\n0::/\n", group_v1, UNLIMITED),
    ],
)
def test_the_tightest_of_nested_limits_counts(free_under, own, group, no_limit):
    others = [group("", no_limit, 90 * MIB), group("other_job", MIB, 0)]
    job = group("job", 50 * MIB, 30 * MIB)
    assert free_under(own, *others, job, group("job/step:1", no_limit, MIB)) == 20
    assert free_under(own, group("job/step:1", 40 * MIB, MIB)) == 20
    assert free_under(own, group("job/step:1", 8 * MIB, MIB)) == 7


@pytest.mark.parametrize("group", [group_v1, group_v2])
@pytest.mark.parametrize("own", ["4:memory:/docker/abc\n0::/docker/abc\n", None])
def test_a_container_sees_its_own_group_as_the_root(free_under, group, own):
    assert free_under(own, group("", 50 * MIB, 45 * MIB)) == 5


@pytest.mark.parametrize(("group", "prefix"), [(group_v1, "total_"), (group_v2, "")])
def test_page_cache_is_free_but_shared_memory_is_not(free_under, group, prefix):
    sizes = {"active_file": 10, "inactive_file": 20, "shmem": 5, "file": 35, "cache": 35}
    stat = {prefix + entry: size * MIB for entry, size in sizes.items()}
    assert free_under("0::/\n", group("", 50 * MIB, 50 * MIB, **stat)) == 30


def test_a_group_over_its_limit_leaves_the_least_cap(free_under):
    assert free_under("0::/\n", group_v2("", MIB, 2 * MIB)) == 0
    assert memory.affordable_cap(50_000, 8, 0) == memory.MIN_CAP


def test_without_cgroups_the_machine_is_the_limit(free_under):
    assert free_under(None) > 50
