"""A kernel cache that is stale, damaged, moved or unwritable costs only time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fracbarrier as fb
from fracbarrier._numerics import threads

pytestmark = pytest.mark.slow

PROBE = """from fracbarrier._numerics.compiler import kernel
from fracbarrier._numerics.factor import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""
SCRIPT = "from fracbarrier._numerics.probe import scaled; print(scaled(1.0), len(scaled.stats.cache_hits))"


class Installed:
    """A copy of the package with one more kernel, whose constant comes from another file."""

    def __init__(self, folder):
        self.folder, self.numerics = folder, folder / "site" / "fracbarrier" / "_numerics"
        shutil.copytree(
            Path(fb.__file__).parent, self.numerics.parent, ignore=shutil.ignore_patterns("*.kernel")
        )
        (self.numerics / "probe.py").write_text(PROBE)
        self.edit(2)

    def edit(self, factor):
        """With the old time stamp and size, so that only the content shows it."""
        (self.numerics / "factor.py").write_text(f"FACTOR = {factor}.0\n")
        os.utime(self.numerics / "factor.py", (1e9, 1e9))

    def run(self, before="", **more):
        """The kernel's factor, and whether it came from the cache."""
        names = {"PYTHONPATH": self.numerics.parents[1], "HOME": self.folder, "TMPDIR": self.folder}
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG", "LOCALAPP"))}
        environment |= {name: str(value) for name, value in (names | more).items()}
        line = [sys.executable, "-B", "-c", before + SCRIPT]
        factor, hits = subprocess.check_output(
            line, env=environment, stderr=subprocess.PIPE, text=True
        ).split()
        return float(factor), hits == "1"


@pytest.fixture
def installed(tmp_path):
    package = Installed(tmp_path)
    assert package.run() == (2, False)
    return package


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_failed_write_after_a_change_never_brings_back_the_old_code(installed):
    installed.edit(3)
    assert installed.run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512)); ") == (
        3,
        False,
    )
    assert list(installed.folder.rglob("*.tmp")) == []
    assert [installed.run(), installed.run()] == [(3, False), (3, True)]


def test_damaged_file_is_compiled_again(installed):
    [file] = installed.folder.rglob("*probe*.kernel")
    whole = file.read_bytes()
    for damaged in (b"", whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]):
        file.write_bytes(damaged)
        assert installed.run() == (2, False)
    assert installed.run() == (2, True)


def test_cache_serves_after_tar_and_when_read_only_but_not_another_processor(installed):
    archive = shutil.make_archive(installed.folder / "site", "tar", installed.folder / "site")
    moved = installed.folder / "moved"
    moved.mkdir()
    subprocess.run(["tar", "-xmf", archive, "-C", moved], check=True)
    (moved / "fracbarrier" / "_numerics" / "__pycache__").chmod(0o555)
    assert installed.run(PYTHONPATH=moved) == (2, True)
    assert installed.run(NUMBA_CPU_NAME="generic") == (2, False)


def test_disabled_compiler_is_a_clear_refusal():
    line = "quote --type vanilla --right call --strike 1 --expiry 1 --spot 1 --rate 0 --sigma 0.2"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "fracbarrier", *line.split()], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.startswith("fracbarrier: NUMBA_DISABLE_JIT is set")) == (2, True)


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 0.5),
        ("4:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, float("inf")),
    ],
)
def test_threads_keep_to_a_containers_quota(tmp_path, monkeypatch, groups, files, quota):
    for name, text in {"groups": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads.cpu_quota(tmp_path / "groups", tmp_path) == quota
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(threads, "_quota", lambda: quota)
    assert threads.thread_count() == {1.5: 2, 0.5: 1, 3: 3}.get(quota, 64)
