"""The stream page on a map of 5,570 regions, beside one of 200."""

import statistics
import time
from collections.abc import Iterator

from playwright.sync_api import Page

from benchmarks import scene
from benchmarks.report import Options, Table, duration
from tests.support.browser import chromium, watched_page
from tests.support.service import KEY, Stream

SIZES = (200, 5570)
OPENS, MOVES = 5, 20

MOVE = """async () => {
  const slider = document.querySelector("input[type=range]");
  const label = document.querySelector(".slider output");
  const [before, started] = [label.textContent, performance.now()];
  slider.stepDown();
  slider.dispatchEvent(new Event("input"));
  do await new Promise(requestAnimationFrame); while (label.textContent === before);
  await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
  return (performance.now() - started) / 1000;
}"""
HEADED = "name => [...document.querySelectorAll('h1')].some((h) => h.textContent.includes(name))"


def run(options: Options) -> Iterator[Table]:
    rows = []
    with scene.embedded() as server, chromium() as browser, watched_page(browser) as page:
        page.goto(f"{server.url}/#key={KEY}")
        for size in SIZES:
            town = scene.Town(server.client, scene.grid(size))
            town.post_days(30 + MOVES)
            town.stream.monitor(scene.FIXED)
            town.stream.settled()
            opened = statistics.median(_open(page, server.url, town.stream) for _ in range(OPENS))
            moves = [page.evaluate(MOVE) for _ in range(MOVES)]
            rows.append(
                [f"{size:,}", *map(duration, (opened, statistics.median(moves), max(moves)))]
            )
    yield Table(
        f"Headless Chromium, no graphics card; {MOVES} moves of the slider, each until painted.",
        ["regions", "opening the page", "a move: median", "slowest"],
        rows,
    )


def _open(page: Page, url: str, stream: Stream) -> float:
    """It looks at every frame. A locator would look less and less often."""
    page.goto(f"{url}/#/")
    page.wait_for_function(f"name => !({HEADED})(name)", arg=stream.name)
    started = time.perf_counter()
    page.goto(f"{url}/#{stream.path}")
    page.wait_for_function(HEADED, arg=stream.name)
    return time.perf_counter() - started
