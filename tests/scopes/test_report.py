"""The report, in a real browser. These tests need Chromium on the PATH."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

import orelink as ol
from orelink import command
from support import Bin

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@pytest.fixture
def visit():
    """Opens a file, and afterwards checks that it raised no error and fetched nothing."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
            offline=True, viewport={"width": 1400, "height": 1600}
        )
        troubles = []
        page.on("pageerror", troubles.append)
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request.url))

        def visit(path):
            page.goto(path.as_uri())
            return page

        yield visit
    assert troubles == []


def test_the_main_jobs_report_zooms_and_explains_its_blocks(visit, tmp_path):
    command.main(["run", "dms_circuit", "--out", str(tmp_path), "--set", "tank.area=12"])
    page = visit(tmp_path / "report.html")

    def ranges():
        return page.evaluate("[...document.querySelectorAll('.plot-area')].map(area => area.layout.xaxis.range)")

    assert ranges() == [[0, 30]] * 6
    plot = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(plot["x"] + plot["width"] / 5, plot["y"] + 50)
    page.mouse.down()
    page.mouse.move(plot["x"] + plot["width"] / 2, plot["y"] + 50, steps=4)
    page.mouse.up()
    page.wait_for_selector(".plot-area:has(.xtick:has-text('14')) >> nth=5")
    assert ranges() == [pytest.approx([6, 15], abs=0.1)] * 6

    assert not page.locator(".sheet:visible").count()
    page.locator(".block", has_text="MediumTank").click()
    sheet = " ".join(page.locator(".sheet:visible").inner_text().split())
    assert all(
        words in sheet for words in [" ".join(ol.blocks.coal.MediumTank.__doc__.split()), "area 12 m^2", "tank.level m"]
    )
    assert all(words in page.inner_text("body") for words in ["ash_fit", "medium mass", "changed for this run"])


@pytest.mark.parametrize("has_plotly", [True, False])
def test_users_words_stay_text(visit, tmp_path, monkeypatch, has_plotly):
    words = "</script><b id=bold>&amp; $x$</b><!--"
    bd = ol.Diagram(words)
    bd.scope(words, **{words: bd.add(Bin(name=words), 1.0), "other": 2.0}).mark([1], [1], label=words)
    if not has_plotly:
        monkeypatch.setattr("orelink.scopes.report.find_spec", lambda name: None)

    ol.simulate(bd, 10).save(tmp_path / "run.html")

    page = visit(tmp_path / "run.html")
    page.locator(".block").click()
    assert not page.locator("#bold").count()
    assert page.title() == page.inner_text("h1") == words
    name = words.replace("$", "")  # as bdsim takes TeX out of a block's name
    assert (page.locator(".block text").first.text_content(), page.inner_text(".sheet h3")) == (name, f"{name} Bin")
    if has_plotly:
        assert page.locator(".legendtext").all_text_contents() == [words, "other", words]
    else:
        assert page.evaluate("document.querySelector('img').naturalWidth") > 500
