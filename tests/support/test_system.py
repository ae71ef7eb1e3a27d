"""Memory limits of batch jobs, and what a failed save leaves behind."""

import subprocess
import sys

import pytest

from oedlib.support import files, memory


def test_the_limit_of_a_group_above_the_process_counts(tmp_path):
    (tmp_path / "cgroup").write_text("0::/slurm/job/step\n4:cpu,memory:/old\n")
    limits = {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "2000"}
    for name, text in (limits | {"memory/old/memory.limit_in_bytes": "3000"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert set(memory.cgroup_limits(tmp_path / "cgroup", tmp_path)) == {2000, 3000}


def test_a_failed_save_leaves_the_old_file_and_no_draft(tmp_path):
    with files.atomic(tmp_path / "a") as stream:
        stream.write(b"old")
    with pytest.raises(KeyboardInterrupt), files.atomic(tmp_path / "a") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    (tmp_path / "b").touch()
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "b").stat().st_mode


def test_what_a_group_uses_counts_but_not_its_cache(tmp_path):
    (tmp_path / "cgroup").write_text("0::/\n")
    for name, text in ("max", "2000"), ("current", "1500"), ("stat", "inactive_file 200"):
        (tmp_path / f"memory.{name}").write_text(text)
    assert set(memory.cgroup_limits(tmp_path / "cgroup", tmp_path)) == {700}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce ulimit -v")
def test_a_limit_on_the_address_space_counts():
    code = "import psutil, resource; from oedlib.support import memory\n"
    code += "limit = psutil.Process().memory_info().vms + 10**8\n"
    code += "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); assert memory.budget() <= 1e8"
    subprocess.run([sys.executable, "-c", code], check=True)
