"""The report in real Chromium, with the network off. Any console error, dialog or request fails a test."""

import re
from datetime import datetime
from urllib.parse import parse_qs, quote

import numpy as np
import pytest

import wavecrest as library
from tests.report.chromium import chromium
from tests.report.folders import write_findings, write_large, write_lines, write_ticks
from tests.report.serving import served, write_summary
from tests.runs import records, related_values, wavecrest, write_wide
from transforms.sinks.delivery import link_to

pytestmark = pytest.mark.browser
HOSTILE = "</script><img src=x onerror=alert(1)>"
LISTS = ("", "incidents", "sensors", "map", "data")
# Where a chart's columns of pixels begin and cease to hold the colour of alerts, as shares of its width.
ALERT_EDGES = """(chart) => {
  const [canvas, over] = [chart.querySelector("canvas"), chart.querySelector(".u-over")];
  const [left, width] = [over.offsetLeft, over.offsetWidth];
  const { data } = canvas.getContext("2d").getImageData(left, 0, width, canvas.height);
  const marked = Array(width + 1).fill(false);
  for (let i = 0; i < data.length; i += 4) {
    if (data.slice(i, i + 4).join() === "207,46,70,255") marked[(i / 4) % width] = true;
  }
  return marked.flatMap((is, x) => (is !== (marked[x - 1] ?? false) ? [x / width] : []));
}"""


@pytest.fixture(scope="module")
def expect():
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    return expect


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert wavecrest("demo", "--out", out).exit_code == 0
    return out


@pytest.fixture
def visit(browser):
    faults, contexts = [], []

    def visit(out, address="", width=1300, **options):
        contexts.append(
            browser.new_context(offline=True, viewport={"width": width, "height": 900}, **options)
        )
        page = contexts[-1].new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda request: ".html" in request.url or faults.append(request.url))
        if not (out / "report.html").exists():
            assert wavecrest("report", out).exit_code == 0
        page.goto(f"{(out / 'report.html').as_uri()}#/{address}")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def go(page, address):
    """Change the view, and wait until its charts have had their frames to draw."""
    page.wait_for_selector("h1")
    page.evaluate(
        """async (address) => {
          location.hash = address;
          for (let i = 0; i < 4; i++) await new Promise(requestAnimationFrame);
        }""",
        f"#/{address}",
    )


def shown_range(page, expect, action=None):
    """The range in the address, once `action` has changed it."""
    if action:
        before = page.url
        action()
        expect(page).not_to_have_url(before)
    query = parse_qs(page.url.partition("?")[2])
    return float(query["from"][0]), float(query["to"][0])


def hover(page, share):
    plot = page.locator(".u-over").first
    box = plot.bounding_box()
    plot.hover(position={"x": share * box["width"], "y": box["height"] / 2})
    return page.locator("#tip")


def drag(page, *shares):
    hover(page, shares[0])
    page.mouse.down()
    hover(page, shares[1])
    page.mouse.up()


def test_from_a_shared_incident_to_a_sensor_then_zoom_and_search(visit, demo, expect):
    page = visit(demo)
    expect(page.get_by_role("img", name="All sensors over time").locator("canvas")).to_be_visible()
    expect(page.locator("main")).to_contain_text("Heart of the City Auckland")
    page.locator(".incidents a", has_text="Event across").first.click()
    expect(page).to_have_url(re.compile("#/incident/"))
    incident = page.url.rpartition("/")[2]
    link = page.locator(".halves h2 a").first
    name = link.inner_text()
    link.click()
    expect(page.locator("h1")).to_have_text(name)
    start, stop = shown_range(page, expect)
    reason = next(a for a in records(demo, "alerts") if a["sensor"] == name and a["incident"] == incident)
    assert start < datetime.fromisoformat(reason["start"]).timestamp() < stop
    expect(page.get_by_role("cell", name=reason["message"])).to_be_visible()

    inner = shown_range(page, expect, lambda: drag(page, 0.25, 0.75))
    assert inner == pytest.approx(
        (start + (stop - start) / 4, stop - (stop - start) / 4), abs=(stop - start) / 200
    )
    expect(hover(page, 0.5)).to_contain_text(re.compile(r"202\d, \d\d:00Read [\d,]+Expected"))

    page.get_by_role("combobox").fill("k road 183")
    page.get_by_role("option", name="183 K Road").first.click()
    expect(page.locator("h1")).to_have_text("183 K Road")
    page.go_back()
    expect(page.locator("h1")).to_have_text(name)
    assert shown_range(page, expect) == inner


def test_a_sensors_view_has_all_that_was_learned(visit, demo, expect):
    day = np.datetime64("2023-10-28", "s").astype(int)
    page = visit(demo, f"sensor/{quote('150 K Road')}?from={day}&to={day + 86400}")
    expect(hover(page, 0.5)).to_contain_text(re.compile(r"28 Oct 2023, 12:00Missing, filled with \d+"))
    page.get_by_role("button", name="Forecast").click()
    expect(hover(page, 0.9)).to_contain_text(re.compile(r"1 Apr 2024.*Forecast \d"))
    expect(page.locator(".card", has_text="Periods")).to_contain_text("1 day24 ticks")
    expect(page.get_by_role("img", name="Wavelet variance").locator("canvas")).to_be_visible()
    expect(page.locator(".card", has_text="Predicted by")).to_contain_text("183 K Road · no lag")
    go(page, "data")
    expect(page.locator(".card", has_text="Longest gaps")).to_contain_text("150 K Road26 Oct 2023, 12:00")


def test_a_lasting_alert_is_drawn_from_start_to_end_with_its_outcome_and_what_was_held_back(
    visit, tmp_path, expect
):
    write_ticks(tmp_path, {"pump": np.sin(np.arange(1001.0))})
    write_findings(
        tmp_path, [("a", "pump", 200, 500, 3.0), ("b", "pump", 800, None, 2.0)], outcome="accepted"
    )
    held = {"muted": 3, "relation_covered": 1}
    write_lines(tmp_path, "sensors", [{"sensor": "pump", "step": 1, "warm": True, "held_back": held}])
    page = visit(tmp_path)
    for address in ("", "sensor/pump?from=0&to=1000"):
        go(page, address)
        edges = page.locator(".uplot").first.evaluate(ALERT_EDGES)
        assert edges == pytest.approx([0.2, 0.5, 0.8, 1.0], abs=0.01), address
    expect(page.locator("tbody tr")).to_contain_text(["301 ticksAccepted as normal", "201 ticks so farOpen"])
    counts = "In a muted period3Off its peers: told by its own alert1"
    expect(page.locator(".card", has_text="Held back")).to_contain_text(counts)
    go(page, "sensors")
    expect(page.locator("tbody td").nth(3)).to_have_text("4")


def test_the_keyboard_alone_is_enough(visit, demo, expect):
    page = visit(demo)
    page.wait_for_selector("h1")
    page.keyboard.type("/quay albert")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("188 Quay Street Lower Albert (NS)")
    for _ in range(7):  # past the chart's buttons
        page.keyboard.press("Tab")
    expect(page.get_by_role("img", name="Readings of")).to_be_focused()
    first, last = shown_range(page, expect, lambda: page.keyboard.press("0"))
    start, stop = shown_range(page, expect, lambda: page.keyboard.press("+"))
    assert stop - start == (last - first) / 2
    assert shown_range(page, expect, lambda: page.keyboard.press("ArrowLeft"))[0] < start


def test_the_theme_follows_the_system_until_it_is_switched(visit, demo, expect):
    page = visit(demo, color_scheme="dark")
    page.wait_for_selector("h1")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    page.get_by_role("button", name="Switch between light and dark").click()
    page.reload()
    page.wait_for_selector("h1")
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_no_view_is_wider_than_a_phone(visit, demo):
    page = visit(demo, width=360)
    for address in (*LISTS, "sensor/150 K Road", f"incident/{records(demo, 'incidents')[0]['id']}"):
        go(page, address)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, address


def test_a_hostile_name_shows_as_that_text(visit, tmp_path, expect):
    names = [HOSTILE, "__proto__", "a/b?c=1#d %zz"]
    source, out = write_wide(tmp_path / "in.parquet", related_values(900, 3), names=names), tmp_path / "out"
    assert wavecrest("run", source, "--out", out).exit_code == 0
    write_lines(out, "rejected", [dict.fromkeys(("source", "place", "reason", "record"), HOSTILE)])
    for name in ("report.html", "summary.json"):
        (out / name).unlink()
    page = visit(out)
    incident = next(incident for incident in records(out, "incidents") if incident["cause"] == HOSTILE)
    for address in (*LISTS, f"incident/{incident['id']}", f"sensor/{quote(HOSTILE + '!')}"):
        go(page, address)
        expect(page.locator("main")).to_contain_text(HOSTILE)
        assert page.locator("img").count() == 0
    for name in names:
        page.get_by_role("combobox").fill(name)
        page.get_by_role("option").first.click()
        expect(page.locator("h1")).to_have_text(name)
        assert page.title() == f"{name} · Wavecrest"


def test_numbers_come_through_whatever_their_size(visit, tmp_path, expect):
    wave = np.arange(101.0) % 7
    write_ticks(
        tmp_path, {"meter": 123_456_789_000 + wave, "tiny": wave * 1e-60, "plain": 21.3 - 3.55 * wave}
    )
    page = visit(tmp_path)
    for name, text in (("meter", "123,456,789,006"), ("tiny", "6e-60"), ("plain", "0")):
        go(page, f"sensor/{name}?from=0&to=12")
        expect(hover(page, 0.5)).to_contain_text(re.compile(f"tick 6Read {text}(Expected|$)"))


@pytest.mark.parametrize("findings", [[], [("a", "pump", 7, None, 2.0)]])
def test_a_folder_with_next_to_nothing_has_every_view(visit, tmp_path, findings, expect):
    write_findings(tmp_path, findings)
    page = visit(tmp_path)
    for address in (*LISTS, "sensor/pump", "incident/ia", "sensor/%zz", "nowhere"):
        go(page, address)
        expect(page.locator("main")).not_to_contain_text(re.compile("NaN|undefined|null|Infinity"))


def test_a_large_report_says_what_it_leaves_out(visit, tmp_path, expect):
    write_large(tmp_path)
    page = visit(tmp_path)
    expect(page.locator(".card", has_text="leaves out")).to_contain_text("Of 16,000 incidents, 3,000")
    for address in LISTS:
        go(page, address)
    page.get_by_role("combobox").fill("plant-19/line-99/")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("plant-19/line-99/flow")
    expect(page.locator(".card", has_text="Bursts by scale")).to_contain_text("4 ticks2")


def test_results_show_themselves_in_a_notebooks_frame(visit, tmp_path, expect):
    results = library.mine({"tick": np.arange(300), HOSTILE: related_values(300, 1)[:, 0]})
    (tmp_path / "report.html").write_text(f"<meta charset=utf-8>{results._repr_html_()}", encoding="utf-8")
    frame = visit(tmp_path).frame_locator("iframe")
    frame.get_by_role("link", name="Sensors", exact=True).click()
    frame.get_by_role("link", name=HOSTILE).click()
    frame.get_by_role("button", name="Zoom in").click()
    frame.get_by_role("button", name="Switch between light and dark").click()
    expect(frame.locator("h1")).to_have_text(HOSTILE)


def test_a_served_page_shows_a_new_alert_by_itself_and_keeps_the_view(browser, tmp_path, expect):
    name = f"{HOSTILE} a/b?c#d%"
    write_ticks(tmp_path, {name: np.sin(np.arange(1001.0))})
    write_findings(tmp_path, [("a", name, 200, 210, 3.0), ("b", name, 100, 110, 4.0)], "1")
    write_summary(tmp_path)
    with served(tmp_path) as url, browser.new_context(viewport={"width": 1300, "height": 500}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(link_to({"id": "a", "sensor": name, "kind": "outlier"}, url))
        expect(page.locator("h1")).to_have_text(name)
        zoomed = shown_range(page, expect, page.get_by_role("button", name="Zoom in").click)
        assert 150 < zoomed[0] < 205 < zoomed[1] < 260
        page.get_by_role("button", name="Start").click()
        place = page.evaluate("window.neverReloaded = true, scrollY")

        write_findings(tmp_path / "new", [("c", name, 900, None, 9.0)], "2")
        for file in (tmp_path / "new").glob("*/*"):  # whole, as a job writes them
            file.rename(tmp_path / file.parent.name / file.name)
        expect(page.locator("tbody tr")).to_contain_text(["tick 100", "tick 200", "tick 900"])
        assert page.evaluate("[window.neverReloaded, scrollY]") == [True, place] and place > 0
        assert shown_range(page, expect) == zoomed

        write_summary(tmp_path, reason=f"cannot read {HOSTILE}")
        expect(page.get_by_role("alert")).to_have_text(f"The job cannot read {HOSTILE}.")
        assert (page.locator("img").count(), faults) == (0, [])


def test_each_alert_has_the_command_that_dismisses_it(visit, demo, expect):
    alert = max(records(demo, "alerts"), key=lambda alert: alert["score"])
    page = visit(demo, f"incident/{alert['incident']}")
    expect(page.locator("code", has_text=alert["id"])).to_have_text(f"wavecrest dismiss {demo} {alert['id']}")
