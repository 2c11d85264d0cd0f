"""A release's monitors whose method is unchanged give the answers that they would have given."""

import math
from statistics import median

import pytest
from scipy.special import logit

from tests.releases import expiry_story, story, triage_story
from tests.support.releases import (
    ANSWERS,
    EXPIRED,
    EXPIRED_ANSWERS,
    MEANT,
    NAMED,
    RELEASE,
    TRIAGED_ANSWERS,
    assert_answers,
    assert_holds,
    assert_same_results,
    unpack,
    unpack_triaged,
)
from tests.support.scenes import day
from tests.support.service import Server, Stream


@pytest.mark.slow
def test_its_requests_make_the_same_monitors_once_they_name_their_detectors(tmp_path):
    with Server(tmp_path / "data", forked=True) as server:
        client = server.client
        story.begin(client)
        for stream, names in MEANT.items():
            for name in names.keys() - {"alr"}:
                config = client.ok("GET", f"/streams/{stream}/monitors/{name}")["config"]
                assert config["detector"]["kind"] == "multiscale"
        story.put_monitors(client, NAMED)
        story.settle(client)
        for stream, names in NAMED.items():
            for path in (f"/streams/{stream}/monitors/{name}" for name in names):
                config = client.ok("GET", path)["config"]
                assert_holds(config, ANSWERS["saved"][path]["config"], set(), path)
                if stream == "dengue":
                    steps = {f"{path}/timeline": ANSWERS["saved"][f"{path}/timeline"]}
                    assert_answers(client, steps)


@pytest.mark.slow
def test_the_first_release_s_monitors_of_small_counts_go_on_exactly(tmp_path):
    with Server(unpack(RELEASE, tmp_path) / "data", forked=True) as server:
        story.post(server.client, story.LATER_DAYS)
        assert_same_results(server.client, ANSWERS["later"], {"fever": NAMED["fever"]})


@pytest.mark.slow
def test_the_papers_monitors_of_small_counts_go_on_exactly(tmp_path, receiver):
    """Only the factor of 1.5 for second looks at late reports has gone from their thresholds."""
    later = TRIAGED_ANSWERS["later"]
    with Server(unpack_triaged(tmp_path, receiver) / "data", forked=True) as server:
        triage_story.post(server.client, story.LATER_DAYS)
        assert_same_results(server.client, later, {"old-fever": ["shiryaev_roberts"]})
        for name, scale in ("alr", float), ("bayes_factor", float), ("posterior", logit):
            path = f"/streams/fever/monitors/{name}/timeline"
            steps, before = server.client.all(path), later[path]["items"]
            assert_holds(steps, before, {"threshold", "exceeded"}, path)
            falls = [
                scale(old["threshold"]) - scale(new["threshold"])
                for new, old in zip(steps, before, strict=True)
                if old["threshold"] is not None
            ]
            assert falls
            assert falls == pytest.approx([math.log(1.5)] * len(falls))


@pytest.fixture(scope="module")
def expired(tmp_path_factory):
    """Three weeks after a cut-off before which nothing is left. Its bodies have been put again."""
    with Server(unpack(EXPIRED, tmp_path_factory.mktemp("expired")) / "data") as server:
        client = server.client
        assert_answers(client, EXPIRED_ANSWERS["saved"], monitors=expiry_story.MONITORS)
        story.put_monitors(client, expiry_story.MONITORS)
        expiry_story.post(client, expiry_story.LATER_DAYS)
        yield client
    assert "Traceback" not in server.log.read_text()


@pytest.mark.slow
def test_from_their_cut_off_unchanged_monitors_go_on(expired):
    unchanged = {"fever": expiry_story.UNCHANGED, "unmapped": ["knox"]}
    assert_same_results(expired, EXPIRED_ANSWERS["later"], unchanged)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "monitor"),
    [(name, "multiscale") for name in expiry_story.MONITORS] + [("batches", "stratified")],
)
def test_from_its_cut_off_multiscale_finds_the_outbreak_and_nothing_else(expired, name, monitor):
    """No backlog is taken for one, and old strengths, weighted by size, hold none back."""
    stream = Stream(expired, name, expiry_story.settings(name)["kind"])
    [alarm] = stream.alarms(monitor)
    assert alarm["first_step"] in map(day, expiry_story.OUTBREAK[:2])
    assert alarm["peak"].get("regions") in (None, [expiry_story.STRUCK])
    assert not (stream.settled(monitor)["calibration"] or {}).get("quiet_steps")

    steps = stream.timeline(monitor)
    assert steps[0]["step"] == day(expiry_story.CUT_OFF)
    assert None not in [step["statistic"] for step in steps]
    is_cases = name == "unmapped"
    whole = expired.stream(None if is_cases else expiry_story.REGIONS, "planar")
    rows = expiry_story.ROWS[name]
    whole.post([row for number in range(expiry_story.LATER_DAYS.stop) for row in rows(number)])
    whole.monitor(expiry_story.MONITORS[name][monitor])
    pairs = [*zip(steps, whole.timeline()[expiry_story.CUT_OFF :], strict=True)]
    assert median(a["forecast"] / b["forecast"] for a, b in pairs) == pytest.approx(1, abs=0.05)
    assert max(a["threshold"] - b["threshold"] for a, b in pairs) < 3
