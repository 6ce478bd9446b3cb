import pytest

from faircut.resources import usable_cores, usable_memory

UNIT = "system.slice/faircut.service"
V1_HALF_CORE = {"cpu.cfs_quota_us": "50000\n", "cpu.cfs_period_us": "100000\n"}
V1_NO_QUOTA = {"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100000\n"}


def under(folder, files):
    return {f"{folder}/{name}": text for name, text in files.items()}


def system(root, groups, files):
    files = under("sys/fs/cgroup", files) | ({"proc/self/cgroup": groups} if groups else {})
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "50000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 8),
        (None, {"cpu.max": "250000 100000\n"}, 3),
        (f"0::/{UNIT}\n", {f"{UNIT}/cpu.max": "200000 100000\n"}, 2),
        (
            f"0::/{UNIT}\n",
            {f"{UNIT}/cpu.max": "400000 100000\n", "system.slice/cpu.max": "300000 100000\n"},
            3,
        ),
        (f"0::/{UNIT}\n", {"user.slice/cpu.max": "100000 100000\n"}, 8),
        ("0::/\n", {"cpu.max": "6400000 100000\n"}, 8),
        (f"4:cpu,cpuacct:/{UNIT}\n3:memory:/\n", under(f"cpu/{UNIT}", V1_HALF_CORE), 1),
        ("4:cpu,cpuacct:/docker/not-mounted\n", under("cpu", V1_HALF_CORE), 1),
        ("4:cpu,cpuacct:/\n", under("cpu", V1_NO_QUOTA), 8),
    ],
)
def test_cores_follow_the_tightest_quota_over_the_process(
    tmp_path, monkeypatch, groups, files, cores
):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    assert usable_cores(system(tmp_path, groups, files)) == cores


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (f"0::/{UNIT}\n", {f"{UNIT}/memory.max": "max\n", "system.slice/memory.max": "4096\n"}),
        (f"3:memory:/{UNIT}\n", {f"memory/{UNIT}/memory.limit_in_bytes": "4096\n"}),
    ],
)
def test_memory_follows_the_tightest_limit_over_the_process(tmp_path, groups, files):
    assert usable_memory(system(tmp_path, groups, files)) == 4096
