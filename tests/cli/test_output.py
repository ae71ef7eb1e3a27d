"""Nothing is lost on the way out."""

import os
import subprocess
import sys

import numpy as np
import pytest
import tifffile

from oedlib import cli
from oedlib.geometry.grid import Grid
from oedlib.scans.export import save_images
from oedlib.scans.phantoms import StandIn

PLAN = ["plan", "-n", "2", "--pixels", "8", "--max-dose", "1000"]


def command(*words, **streams):
    return subprocess.run([sys.executable, "-m", "oedlib", *words], check=False, **streams)


def test_a_write_protected_file_is_refused_before_the_work(tmp_path, capsys):
    kept = tmp_path / "kept.csv"
    kept.write_text("old")
    kept.chmod(0o444)
    assert cli.main([*PLAN, "-o", str(kept)]) == 1
    assert (kept.read_text(), capsys.readouterr().err.count("\n")) == ("old", 1)


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout and POSIX pipes")
def test_a_log_is_added_to_although_nobody_reads_the_summary(tmp_path):
    log = tmp_path / "log.txt"
    log.write_text("earlier\n")
    reader, writer = os.pipe()
    os.close(reader)
    with log.open("a") as stream:
        assert command(*PLAN, "-o", "/dev/stdout", stdout=stream, stderr=writer).returncode == 0
    os.close(writer)
    assert log.read_text().startswith("earlier\nangle_deg,offset")


def test_ctrl_c_during_the_imports_prints_nothing():
    code = """if True:
        import signal, sys
        class Interrupt:
            def find_spec(self, name, *_):
                if name == "numpy":
                    signal.raise_signal(signal.SIGINT)
        sys.meta_path.insert(0, Interrupt())
        from oedlib.cli import main
        main()
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (130, b"")


def test_a_volume_states_the_range_of_each_channel(tmp_path):
    volume = np.zeros((3, 4, 4))
    volume[1] = 5
    images = {"mean": volume, "std": volume / 10}
    save_images(tmp_path / "a.tif", images, Grid(volume.shape), StandIn().scan([0, 90]))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert tuple(file.imagej_metadata["Ranges"]) == (0, 5, 0, 0.5)
