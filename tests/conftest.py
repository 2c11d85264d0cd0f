import gc

import pytest
from hypothesis import HealthCheck, settings

from tests.support.browser import chromium, watched_page
from tests.support.cluster import Cluster, Postgres
from tests.support.receiver import Receiver
from tests.support.service import Server

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

LONG_FILES = ("test_validation", "test_multiscale", "test_one_pass", "test_faulty_feeds")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the users of one server, or of one file's caches, in one of xdist's processes.

    The acceptance tests and the long files go first, so that the short ones fill the gaps.
    """
    items.sort(key=lambda i: (i.path.parent.name != "acceptance", i.path.stem not in LONG_FILES))
    for item in items:
        server = getattr(item, "callspec", None) and item.callspec.params.get("server")
        shared = {"embedded", "large"}.intersection(item.fixturenames)
        item.add_marker(pytest.mark.xdist_group(server or min(shared, default=item.path.stem)))


def pytest_collection_finish():
    """As in the service's processes: else the collector would walk every module again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("embedded") / "data") as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(scope="session")
def large(tmp_path_factory, postgres):
    with Cluster(tmp_path_factory.mktemp("large"), postgres.new_database()) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(params=["embedded", pytest.param("large", marks=pytest.mark.slow)])
def server(request):
    """SQLite under `serve`; then PostgreSQL, an outside Redis, two APIs and two workers."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def client(server):
    return server.client


@pytest.fixture(scope="module")
def browser():
    """Not for the whole run: while Playwright is open, no other test can start an event loop."""
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    with watched_page(browser) as opened:
        yield opened


@pytest.fixture
def receiver():
    with Receiver() as listening:
        yield listening
