"""Headless Chromium, through Playwright. A page's errors and broken policies fail its test."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-quic")


@contextmanager
def chromium():
    program = os.environ.get("TEST_CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    if program is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("no Chromium is on PATH; install one, or name it in TEST_CHROMIUM")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


@contextmanager
def watched_page(browser, **options):
    """`page.addresses` lists what it has asked for."""
    context = browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options)
    context.set_default_timeout(60_000)
    page, faults = context.new_page(), []
    page.addresses = []

    def note(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    page.on("console", note)
    page.on("pageerror", lambda error: faults.append(error.stack or error.message))
    page.on("request", lambda request: page.addresses.append(request.url))
    try:
        yield page
    finally:
        context.close()
        assert faults == [], faults


def assert_presentable(page):
    """On a desk and on a phone: axe-core finds nothing serious, and nothing is cut off."""
    page.evaluate(AXE.read_text() + ";0")
    for width in 360, 1280:
        page.set_viewport_size({"width": width, "height": 900})
        found = page.evaluate("axe.run({preload: false, resultTypes: ['violations']})")
        assert found["passes"]
        serious = [v for v in found["violations"] if v["impact"] in ("serious", "critical")]
        assert [(v["id"], v["nodes"][0]["html"]) for v in serious] == [], width
        cut_off = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText)"
        assert page.locator("html, .scrolls").evaluate_all(cut_off) == [], width
    assert "`" not in page.locator("main").inner_text()
