"""The HTML in Chromium: its layout, and the selection log with and without scripts."""

import json
import os
import shutil
import subprocess
from itertools import count

import pytest

from regfrt.report import Listing, Table, cover, render_document, selection_log
from regfrt.report.assembly import report_values

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --remote-debugging-pipe"""
MARKUP = "</script><img src=x onerror=document.title='run'>"
SIZE = selection_log.MOST_ROWS
ROWS = [
    [f"S{n}", f"{n * 7 % 10_000 / 10_000:.4f}", *(("yes", f"{n % 12}.5") if n % 4 else ("no", "—"))]
    for n in range(SIZE - 1)
] + [[MARKUP, "0.5000", "no", "—"]]


class Browser:
    """One tab, driven over the pipe of the DevTools protocol."""

    def __init__(self, process):
        self.process, self.serial, self.session, self.events = process, count(1), {}, []
        self.unread = b""
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            more = self.process.stdout.read1()
            assert more, "Chromium has ended."
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        request = {"id": next(self.serial), "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while (reply := self.receive()).get("id") != request["id"]:
            pass
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path, width=1366, scripts=True):
        screen = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **screen)
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.call("Emulation.setEmulatedMedia", media="screen")
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def value(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def of(self, selector, expression):
        return self.value(f"document.querySelector({json.dumps(selector)}){expression}")

    def box(self, selector):
        return self.of(selector, ".getBoundingClientRect().toJSON()")

    def rows(self):
        cells = ".innerText.trim().split('\\n').map(row => row.split('\\t'))"
        return self.of(".explorer tbody", cells)

    def filter(self, column, text):
        control = f".explorer thead td:nth-child({column}) > *"
        self.of(control, f".value = {json.dumps(text)}")
        self.of(control, ".dispatchEvent(new Event('input', {bubbles: true}))")
        return self.of("output", ".value")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    # Chromium reads its commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def page(plain, history, tmp_path_factory):
    """A report with the longest log that it would print."""
    table = Table(title="Log", columns=["Subject", "p", "Used", "Weight"], rows=ROWS, align="lrcr")
    log = Listing(title="Log", header="Subject", lines=list(map(" ".join, ROWS)), table=table)
    values = report_values(plain, history) | {"listings": [log]}
    front = cover("Statistical report", plain.spec, history)
    path = tmp_path_factory.mktemp("page") / "report.html"
    return render_document("report.html", front, html=path, **values).html


def test_a_wide_screen_has_the_synopsis_in_view_and_the_contents_always_at_the_side(browser, page):
    browser.open(page)
    assert browser.box("#section-synopsis")["bottom"] < 768 / 2
    browser.of("nav .listing a", ".click()")
    assert browser.value("scrollY") > 768
    assert browser.box("header")["bottom"] <= browser.box(".exhibit.listing")["top"] < 768
    assert browser.box("nav")["top"] == 0
    assert browser.box("nav")["right"] <= browser.box("main")["left"]
    requested = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert {url for url in requested if not url.startswith("data:")} == {page.as_uri()}
    assert not browser.seen("Log.entryAdded") + browser.seen("Runtime.exceptionThrown")


def test_a_narrow_screen_scrolls_only_downwards_and_links_to_the_contents(browser, page):
    browser.open(page, width=390)
    assert browser.of("html", ".scrollWidth") <= 390
    assert browser.box("#section-synopsis")["bottom"] < browser.box("nav")["top"]
    browser.of("header a", ".click()")
    assert 0 <= browser.box("nav")["top"] < 100


def test_the_log_is_sorted_and_filtered_and_its_text_stays_text(browser, page):
    browser.open(page)
    assert browser.rows() == ROWS[:50]
    browser.of(".explorer p button:last-child", ".click()")
    assert browser.rows() == ROWS[50:100]

    borrowed = [row for row in ROWS if row[2] == "yes"]
    for descending in (False, True):
        browser.of(".explorer th:nth-child(4) button", ".click()")
        by_weight = sorted(borrowed, key=lambda row: float(row[3]), reverse=descending)
        assert browser.rows() == by_weight[:50]

    assert browser.filter(3, "yes") == "Rows 1 to 50 of 14,999, filtered from 20,000"
    browser.filter(2, "<= 0.001")
    assert browser.rows() == [row for row in by_weight if float(row[1]) <= 0.001]
    assert browser.filter(1, "<IMG") == "No rows, filtered from 20,000"
    browser.filter(2, "")
    browser.filter(3, "All")
    assert browser.rows() == ROWS[-1:]
    assert browser.of(".explorer img", "") is None


def test_in_print_and_without_scripts_the_whole_log_is_there(browser, page):
    def shown():
        lines = browser.of(".exhibit.listing", ".innerText").splitlines()
        return [line for line in lines if line.endswith((".5", "—"))]

    browser.open(page)
    browser.filter(3, "no")
    browser.call("Emulation.setEmulatedMedia", media="print")
    assert shown() == [" ".join(row) for row in ROWS]
    browser.open(page, scripts=False)
    assert shown() == [" ".join(row) for row in ROWS]
