"""Drive the explorer in a real JupyterLab. Run this file to record the manual's animation."""

import io
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from options import ROOT
from PIL import Image
from playwright.sync_api import Locator, Page, expect, sync_playwright

IS_IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
}
_SETTLING_MS = 2500  # after a step, by which both canvases are redrawn
_WIDTH = 920  # pixels of the explorer; the rest of its row is blank


def chromium() -> str | None:
    """The browser that OEDLIB_CHROMIUM names, or one on PATH."""
    chosen = os.environ.get("OEDLIB_CHROMIUM")
    names = [chosen] if chosen else ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def lab(home: Path) -> Iterator[str]:
    """Serve copies of the notebooks on loopback, with a token; yield a URL pattern."""
    shutil.copytree(ROOT / "notebooks", home / "notebooks")
    for name, values in _SETTINGS.items():
        file = home / "settings" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    token = secrets.token_hex(16)
    env = os.environ.copy()
    env.pop("MPLBACKEND", None)
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    for name in "JUPYTER_RUNTIME", "JUPYTER_CONFIG", "JUPYTERLAB_WORKSPACES":
        env[f"{name}_DIR"] = str(home / name)
    env |= {"JUPYTER_TOKEN": token, "JUPYTERLAB_SETTINGS_DIR": str(home / "settings")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    with (home / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=home / "notebooks", env=env, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 120
        while not (found := re.search(r"http://127.0.0.1:\d+", (home / "server.log").read_text())):
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError((home / "server.log").read_text())
            time.sleep(0.2)
        yield f"{found[0]}/lab/tree/{{}}?token={token}"
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(20)
        server.kill()


class Reader:
    """Someone who has run a notebook and now plays with its explorer."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.root = page.locator(".oedlib-explorer")
        self.status = self.root.get_by_text("Projections:")

    def canvas(self, index: int) -> Locator:
        return (
            self.root.locator(".jupyter-matplotlib-canvas-div").nth(index).locator("canvas").first
        )

    def picture(self, index: int) -> str:
        return self.canvas(index).evaluate("canvas => canvas.toDataURL()")

    @contextmanager
    def redrawing(self, index: int) -> Iterator[None]:
        """Fail unless the actions inside change a canvas."""
        before = self.picture(index)
        yield
        self.page.wait_for_function(
            "([canvas, before]) => canvas.toDataURL() !== before",
            arg=[self.canvas(index).element_handle(), before],
        )
        expect(self.root.get_by_text("Working")).to_have_count(0)

    def command(self, name: str) -> None:
        """Run one of JupyterLab's commands, and wait for its end."""
        self.page.evaluate(f"jupyterapp.commands.execute('{name}').then(() => null)")

    def press(self, name: str) -> None:
        self.root.get_by_role("button", name=name).click()

    def unfold(self, title: str) -> None:
        self.root.get_by_text(title, exact=True).click()

    def drag(self, on: Locator, start: tuple[float, float], end: tuple[float, float]) -> None:
        """Drag between two points, given in pixels from an element's upper left corner."""
        box = on.bounding_box()
        mouse = self.page.mouse
        mouse.move(box["x"] + start[0], box["y"] + start[1])
        mouse.down()
        for step in range(1, 5 if start != end else 0):
            x, y = (a + (b - a) * step / 4 for a, b in zip(start, end, strict=True))
            mouse.move(box["x"] + x, box["y"] + y)
            self.page.wait_for_timeout(40)
        mouse.up()

    def slide(self, label: str, pixels: float) -> None:
        handle = self.root.locator(".widget-hslider", has_text=label).locator(".noUi-handle").first
        self.drag(handle, (6, 6), (6 + pixels, 6))

    def draw(self, lower: tuple[float, float], upper: tuple[float, float], on: int = 0) -> None:
        """Drag out a box of the unit square, on the standard deviation or the reconstruction."""
        self.drag(self.canvas(on), *((45 + 180 * x1, 202 - 180 * x2) for x1, x2 in (lower, upper)))


@contextmanager
def reader(address: str, notebook: str = "00_start.ipynb") -> Iterator[Reader]:
    """Open a notebook on a laptop's screen, with the sidebar open, and run all its cells."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=_FLAGS)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(240_000)
        expect.set_options(timeout=60_000)
        page.goto(address.format(notebook))
        page.wait_for_function(IS_IDLE)
        page.evaluate("jupyterapp.shell.expandLeft()")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        user = Reader(page)
        user.status.wait_for()
        page.wait_for_function(
            "[...document.querySelectorAll('.oedlib-explorer canvas')]"
            ".filter(canvas => canvas.toDataURL().length > 15000).length == 2"
        )
        user.root.evaluate("element => element.scrollIntoView({block: 'center'})")
        yield user
        browser.close()


def _plays(user: Reader) -> Iterator[None]:
    """The animation's story, which pauses after each of its steps."""
    yield user.press("Reset")
    for _ in range(3):
        yield user.slide("angle", 9)
    yield user.slide("offset", 20)
    yield user.press("Take this")
    for _ in range(3):
        yield user.press("Take the best")
    yield user.draw((0.1, 0.1), (0.5, 0.5))
    for _ in range(3):
        yield user.press("Take the best")


def record(file: Path) -> None:
    """Write the animation of the explorer."""
    frames = []
    with tempfile.TemporaryDirectory() as home, lab(Path(home)) as address, reader(address) as user:
        for _ in _plays(user):
            user.page.wait_for_timeout(_SETTLING_MS)
            expect(user.root.get_by_text("Working")).to_have_count(0)
            frames.append(Image.open(io.BytesIO(user.root.screenshot())).convert("RGB"))
    first, *others = (frame.crop((0, 0, _WIDTH, frames[0].height)) for frame in frames)
    first.save(file, save_all=True, append_images=others, duration=900, loop=0, optimize=True)


if __name__ == "__main__":
    record(ROOT / "docs/explorer.gif")
