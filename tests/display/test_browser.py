"""The explorer in JupyterLab and Chromium."""

import re

import browser
from conftest import need
from playwright.sync_api import expect


def test_a_reader_plays_with_the_first_notebook_and_comes_back_to_it(tmp_path):
    need(browser.chromium(), "Chromium is not on PATH, and OEDLIB_CHROMIUM does not name it")
    with browser.lab(tmp_path) as address, browser.reader(address) as user:
        plays(user, address, tmp_path)
        slips_on_a_click(user)
        presses_quickly(user)
        keeps_the_keys_of_jupyter(user, tmp_path)
        runs_again_saves_and_reopens(user)


def plays(user, address, tmp_path):
    def error():
        return float(re.search(r"error (\d\.\d+)", user.status.inner_text())[1])

    assert (
        user.page.request.fetch(
            address.split("/lab")[0] + "/api/contents", headers={"Cookie": ""}
        ).status
        == 403
    )
    expect(user.root).to_have_count(1)
    expect(user.root.locator(".jupyter-matplotlib")).to_have_count(2)
    assert user.root.bounding_box()["height"] < 600
    for part in user.root.locator(".noUi-handle").first, user.canvas(0), user.canvas(1):
        expect(part).to_be_in_viewport(ratio=1)
    assert user.page.locator("#jp-left-stack").bounding_box()["width"] > 200
    expect(user.status).to_contain_text("Projections: 3")
    with user.redrawing(1):
        user.press("Reset")
    beam = user.status.inner_text()

    results = user.picture(1)
    first = error()
    with user.redrawing(0):
        user.slide("angle", 20)
    expect(user.status).not_to_have_text(beam)
    assert user.picture(1) == results

    with user.redrawing(0):
        user.drag(user.canvas(0), (360, 60), (360, 60))  # a click high on the gain map's left
    expect(user.status).to_contain_text(re.compile(r"Beam -7\d°, 0\.1"))

    with user.redrawing(1):
        user.press("Take the best")
    expect(user.status).to_contain_text("Projections: 1")
    user.page.wait_for_timeout(1500)  # for the sliders to send their new values back
    expect(user.status).to_contain_text("took 100% of the best gain")
    assert error() < first
    with user.redrawing(1):
        user.press("Undo")
    expect(user.status).to_contain_text("Projections: 0")
    assert error() == first

    user.unfold("Regions")
    with user.redrawing(1):
        user.draw((0.1, 0.1), (0.3, 0.4), on=1)
    expect(user.root.get_by_text("Working")).to_have_count(0)
    expect(
        user.root.locator(".widget-readout", has_text=re.compile(r"^0\.[01]\d – 0\.[23]\d"))
    ).not_to_have_count(0)
    assert error() < first / 1.5  # a smaller region holds less error

    user.root.locator(".widget-dropdown", has_text="mouse").locator("select").select_option(
        "obstruction"
    )
    user.draw((0.02, 0.02), (0.6, 0.6))
    expect(user.root.get_by_text("roi is empty")).to_be_visible()
    with user.redrawing(1):
        user.press("Take this projection")
    expect(user.status).to_contain_text("Projections: 1")

    user.unfold("Save")
    user.root.locator(".widget-text input").press("Enter")
    expect(user.root.get_by_text("Saved 1 projections")).to_be_visible()
    assert len((tmp_path / "notebooks/design.csv").read_text().splitlines()) == 2
    expect(
        user.page.locator("[data-mime-type='application/vnd.jupyter.stderr']", has_text="Traceback")
    ).to_have_count(0)


def slips_on_a_click(user):
    user.unfold("Regions")
    with user.redrawing(1):
        user.draw((0.7, 0.7), (0.9, 1.05))  # an obstruction
    readouts = user.root.locator(".oedlib-range .widget-readout")
    before = readouts.all_inner_texts()
    menu = user.root.locator(".widget-dropdown", has_text="mouse").locator("select")
    for mouse in "obstruction", "ROI":
        menu.select_option(mouse)
        user.drag(user.canvas(0), (120, 120), (121, 121))
    with user.redrawing(1):
        user.press("Reset")
    assert readouts.all_inner_texts() == before
    assert user.root.locator(".oedlib-range .slider-container").first.bounding_box()["width"] > 170


def presses_quickly(user):
    for _ in range(5):
        user.press("Take the best")
        user.page.wait_for_timeout(100)
    expect(user.status).to_contain_text("Projections: 5")


def keeps_the_keys_of_jupyter(user, tmp_path):
    file = tmp_path / "notebooks/00_start.ipynb"
    saved = file.stat().st_mtime_ns
    downloads = []
    user.page.on("download", lambda download: downloads.append(download))
    user.drag(user.canvas(1), (120, 120), (120, 120))
    user.page.keyboard.press("Control+s")
    user.page.wait_for_function("!jupyterapp.shell.currentWidget.context.model.dirty")
    assert file.stat().st_mtime_ns > saved
    assert not downloads
    active = "jupyterapp.shell.currentWidget.content.activeCellIndex"
    cell = user.page.evaluate(active)
    user.page.keyboard.press("k")  # the cell above, and no logarithmic axis
    user.page.wait_for_function(f"{active} == {cell - 1}")


def runs_again_saves_and_reopens(user):
    page = user.page
    user.command("notebook:run-all-cells")
    user.root.scroll_into_view_if_needed()
    expect(user.status).to_contain_text("Projections: 3")
    expect(page.locator(".jupyter-matplotlib")).to_have_count(2)  # no other figure is a widget
    expect(page.get_by_text("This is a picture")).to_be_hidden()

    user.root.get_by_role("button", name="Take this").click()
    expect(user.status).to_contain_text("Projections: 4")
    user.unfold("Regions")
    with user.redrawing(1):
        user.drag(user.canvas(0), (100, 120), (200, -25))  # it ends above the canvas
    expect(user.status).to_contain_text("Projections: 4")
    for readout in user.root.locator(".widget-readout:visible").all():
        assert readout.evaluate("e => e.scrollWidth <= e.clientWidth")

    user.root.get_by_role("button", name="Undo").click()
    expect(user.status).to_contain_text("Projections: 3")

    user.command("docmanager:save")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    expect(page.get_by_text("This is a picture")).to_be_visible()
    expect(user.root).to_be_hidden()
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    page.reload()
    expect(page.get_by_text("This is a picture")).to_be_visible()
    page.wait_for_function(browser.IS_IDLE)
    page.wait_for_timeout(3000)  # for JupyterLab to give up on the widget
    expect(page.locator(".jp-RenderedImage img:visible")).to_have_count(2)
    expect(page.get_by_text("Error displaying widget")).to_be_hidden()
