"""The limits of containers and batch jobs, and a system with nothing of POSIX."""

import ctypes
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from uhwt import machine
from uhwt.io.limits import require_memory
from uhwt.threads import count_threads

GB = 2**30


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 64 cores and 256 GB. Call it with the process's cgroups and their files."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 256, "SC_PAGE_SIZE": GB}.get, raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)

    def confine(membership="", files=()):
        for name, text in {"cgroup": membership, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        machine._cgroups.cache_clear()
        machine._cpu_quota.cache_clear()

    confine()
    yield confine
    confine()


CGROUPS = {
    "a container": ("0::/", {"cpu.max": "150000 100000", "memory.max": 4 * GB}, 2, 4),
    "a fraction of a core": ("0::/", {"cpu.max": "10000 100000", "memory.high": GB}, 1, 1),
    "no limit": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 256),
    "a job above its step": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/cpu.max": "800000 100000",
            "slurm/job_7/memory.max": 8 * GB,
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_8/memory.max": GB,
        },
        8,
        8,
    ),
    "version 1, with the host's paths": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2 * GB,
        },
        3,
        2,
    ),
    "version 1, a job": (
        "4:memory:/slurm/job:7\n2:cpu:/\n0::/",
        {
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job:7/memory.limit_in_bytes": 16 * GB,
        },
        64,
        16,
    ),
    "nonsense": ("what", {"cpu.max": "5 0", "memory.max": ""}, 64, 256),
}


@pytest.mark.parametrize(("membership", "files", "cores", "gigabytes"), CGROUPS.values(), ids=CGROUPS)
def test_cgroups_limit_cores_and_memory(node, membership, files, cores, gigabytes):
    node(membership, files)
    assert (count_threads(None), machine.machine_memory()) == (cores, gigabytes * GB)
    assert count_threads(100) == 100


@pytest.mark.parametrize(
    ("variables", "cores", "gigabytes"),
    [
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_CPU": "1024"}, 4, 8),
        ({"SLURM_CPUS_ON_NODE": "128", "SLURM_MEM_PER_NODE": "2048"}, 64, 2),
        ({"SLURM_CPUS_PER_TASK": "", "SLURM_MEM_PER_NODE": "0"}, 64, 256),
        ({"PBS_JOBID": "7.head", "NCPUS": "6"}, 6, 256),
        ({"NCPUS": "6", "OMP_NUM_THREADS": "1"}, 64, 256),
        ({"NSLOTS": "5"}, 5, 256),
        ({"LSB_DJOB_NUMPROC": "3"}, 3, 256),
    ],
)
def test_a_batch_job_keeps_to_its_share(node, variables, cores, gigabytes):
    os.environ.update(variables)
    assert (count_threads(-1), machine.machine_memory()) == (cores, gigabytes * GB)


@pytest.mark.parametrize("kind", range(3))
def test_a_resource_limit_brings_a_refusal(node, kind):
    sys.modules["resource"] = SimpleNamespace(
        RLIMIT_AS=0, RLIMIT_DATA=1, RLIMIT_RSS=2, getrlimit=lambda asked: (GB if asked == kind else -1, -1)
    )
    require_memory(0.4 * GB, "This", "")
    with pytest.raises(ValueError, match="limit is 537 MB"):
        require_memory(0.6 * GB, "This", "")


def test_windows_is_asked_in_its_own_way(node, monkeypatch):
    def fill(status):
        status[1] = 8 * GB
        return status[0] == ctypes.sizeof(status) == 64

    monkeypatch.delattr(os, "sysconf")
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 12)
    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert (count_threads(None), machine.machine_memory()) == (12, 8 * GB)


WITHOUT_POSIX = """
import os, signal, sys
import netCDF4, numba, sklearn.base, xarray  # these know which system they are really on
for name in "sysconf sched_getaffinity fork getuid mkfifo fchmod statvfs O_DIRECTORY".split():
    vars(os).pop(name, None)
for name in "SIGHUP SIGKILL SIGPIPE SIGALRM SIGXFSZ".split():
    vars(signal).pop(name, None)
sys.modules.update(resource=None, fcntl=None, pwd=None, termios=None)
from uhwt.cli import main
assert main("fit in.csv --method tree --model model.nc".split()) == 0
assert main("predict model.nc in.csv --output out.csv".split()) == 0
"""


def test_the_command_needs_nothing_of_posix_and_no_utf8_locale(tmp_path):
    (tmp_path / "in.csv").write_text("name,lon,lat,t\r\nŁódź,19,52,1\r\nKöln,7,51,2\r\n", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX], cwd=tmp_path, env=os.environ | locale, check=True)
    assert "Łódź" in (tmp_path / "out.csv").read_text(encoding="utf-8")
