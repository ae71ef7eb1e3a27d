"""What a reader feels: each notebook's time and memory on one core, and the explorer's delays."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parent.parent / "tools"))
import browser  # noqa: E402
import nbformat  # noqa: E402
import options  # noqa: E402

PLAY = """
if "explorer" in dir():
    for _ in range(10):
        explorer.controls["Take the best"].click()
    explorer.controls["roi x1"].value = (0.1, 0.9)
    explorer.controls["criterion"].value = "D"
"""
STOPWATCH = """canvas => {
    let began;
    for (const kind of ["keydown", "click"])
        addEventListener(kind, () => began = performance.now(), {once: true, capture: true});
    const context = canvas.getContext("2d");
    window.delay = new Promise(done => context.drawImage = (...image) => {
        delete context.drawImage;
        context.drawImage(...image);
        done(performance.now() - began);
    });
}"""


def on_one_core(notebook: Path, home: Path) -> None:
    """Run with the defaults, then play with the explorer; report the kernel's peak memory."""
    played = nbformat.read(notebook, 4)
    played.cells.append(nbformat.v4.new_code_cell(PLAY))
    nbformat.write(played, home / "in.ipynb")
    command = [sys.executable, "-m", "papermill", home / "in.ipynb", home / "out.ipynb"]
    process = psutil.Popen(
        command, env=os.environ | {"OMP_NUM_THREADS": "1"}, stderr=subprocess.DEVNULL
    )
    process.cpu_affinity(process.cpu_affinity()[:1])
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(child.memory_info().rss for child in process.children(True)))
        time.sleep(0.02)
    cells = nbformat.read(home / "out.ipynb", 4).cells
    if any(cell.metadata.papermill.status != "completed" for cell in cells):
        raise RuntimeError(f"{notebook.name} failed")
    taken = sum(cell.metadata.papermill.duration for cell in cells[:-1])
    print(f"{notebook.stem}: {taken:.0f} s, {peak / 1e9:.2f} GB", flush=True)


def delays(home: Path) -> None:
    """From the input to the changed picture in Chromium, on the 100 x 100 grid of Test 1.3."""
    with browser.lab(home) as address, browser.reader(address, "03_obstruction.ipynb") as user:
        user.root.locator(".noUi-handle").first.focus()
        for name, canvas, action in [
            ("move the beam", 0, lambda: user.page.keyboard.press("ArrowRight")),
            ("take a projection", 1, lambda: user.press("Take the best")),
        ]:
            times = []
            for _ in range(8):
                time.sleep(1)
                user.canvas(canvas).evaluate(STOPWATCH)
                action()
                times.append(user.page.evaluate("window.delay") / 1000)
            print(f"{name}: median {np.median(times):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        delays(Path(folder))
        for notebook in options.notebooks():
            on_one_core(notebook, Path(folder))
