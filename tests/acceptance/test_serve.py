"""`epivigia serve` and `epivigia demo` as processes."""

import re
import stat

import pytest

from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import Client, Server, Stream, epivigia, eventually, is_running


@pytest.mark.slow
def test_a_restart_keeps_the_key_and_the_results_and_nothing_is_left_running(tmp_path):
    with Server(tmp_path / "data with spaces", admin_key=None) as server:
        stream = server.client.stream(GRID)
        stream.monitor(MONITOR)
        stream.post(quiet(range(5)) + counts(5, r11=20))
        [alarm] = stream.alarms()
        children = server.children()
        second = epivigia("serve", "--data", server.folder, "--port", "0")
    assert second.returncode == 1
    assert "another `epivigia serve`" in second.stderr
    assert (server.process.returncode, len(children)) == (0, 3)
    assert not any(map(is_running, children))
    key = server.folder / "admin.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    first_key = key.read_text()

    with server:
        stream = Stream(server.client, stream.name, "counts")
        stream.post(counts(6, r11=20))
        assert [(a["id"], a["revision"]) for a in stream.alarms()] == [(alarm["id"], 2)]
        children = server.children()
        server.process.kill()
        eventually(lambda: not any(map(is_running, children)))
    assert key.read_text() == first_key


@pytest.mark.slow
def test_a_child_that_dies_is_restarted_and_no_alarm_is_lost(tmp_path, receiver):
    with Server(tmp_path / "data") as server:
        stream = server.client.stream(GRID)
        stream.subscribe(receiver)
        stream.monitor(MONITOR)
        stream.post(quiet(range(5)))
        stream.settled()
        for number, word in enumerate(["worker", "valkey-server", "api"], 5):
            [child] = server.children(word) or server.children("redis.sock")
            child.kill()
            eventually(lambda child=child: not is_running(child))
            stream.client = Client(server.url)  # the old connection may have died with the API
            stream.post(counts(number, r11=20))
            assert stream.timeline()[-1]["exceeded"]
        eventually(lambda: receiver.types() == ["alarm.opened", "alarm.updated", "alarm.updated"])


def test_a_port_in_use_and_a_bad_setting_are_named(tmp_path, receiver):
    taken = epivigia("serve", "--data", tmp_path, "--port", receiver.port)
    assert f"port {receiver.port}: Address already in use" in taken.stderr
    bad = epivigia("serve", "--data", tmp_path, webhook_allow="everything")
    assert bad.stderr.startswith("epivigia: EPIVIGIA_WEBHOOK_ALLOW")


@pytest.mark.slow
def test_the_demo_finds_its_outbreak_and_nothing_before_it():
    demo = epivigia("demo", "--port", "0", "--pace", "0", "--no-stay")
    assert demo.returncode == 0, demo.stderr
    before, _, after = demo.stdout.partition("An outbreak begins in ")
    assert "http://127.0.0.1:" in before
    assert "Key:" in before
    assert "ALARM" not in before
    assert after.count("ALARM opened (synthetic-fever, recommended)") == 1
    assert after.count("ALARM opened") == len(set(re.findall(r"ALARM opened \(.*?\)", after))) == 7
    assert "comes late.)\n  ALARM updated" in after
    assert re.search(r"corrects a \d+ to \d+.\)\n  ALARM updated", after)
    struck = after.partition(".)")[0].split(", ")
    assert any(name in after.partition("ALARM opened")[2].splitlines()[0] for name in struck)
