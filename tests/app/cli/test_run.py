import json
from datetime import date

import pytest

from app.cli.input.files import load
from app.cli.options import Files, Layout
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import epivigia


@pytest.fixture
def files(tmp_path):
    regions = [region | {"name": f"[bold]{region['id']}[/]"} for region in GRID]
    (tmp_path / "regions.json").write_text(json.dumps(regions))
    (tmp_path / "counts.json").write_text(json.dumps(quiet(range(5)) + counts(5, r11=20)))
    return ["--regions", tmp_path / "regions.json", "--counts", tmp_path / "counts.json"]


def test_the_table_shows_the_alarm_with_names_as_text(files):
    done = epivigia("run", *files, "--monitor", json.dumps(MONITOR))
    assert (done.returncode, done.stderr) == (0, "")
    assert "20 cases in [bold]r11[/] since 2024-01-06, against 2.0 expected." in done.stdout


def test_the_table_has_a_column_for_a_posterior_s_probability(files):
    monitor = MONITOR | {"detector": {"kind": "posterior"}, "threshold": {"value": 0.5}}
    arguments = "run", *files, "--monitor", json.dumps(monitor)
    last = json.loads(epivigia(*arguments, "--json").stdout)["timeline"][-1]
    words = " ".join(epivigia(*arguments).stdout.split())
    assert "step probability statistic" in words
    assert f"2024-01-06 {last['probability']:.3f} {last['statistic']:.3f}" in words
    assert "probability" not in epivigia("run", *files, "--monitor", json.dumps(MONITOR)).stdout


def test_json_has_the_timeline_and_the_alarms(files):
    result = json.loads(epivigia("run", *files, "--monitor", json.dumps(MONITOR), "--json").stdout)
    assert [item["exceeded"] for item in result["timeline"]] == [False] * 5 + [True]
    assert [alarm["regions"] for alarm in result["alarms"]] == [["r11"]]


def test_a_later_run_takes_its_threshold_from_the_cache_unless_that_is_damaged(files, tmp_path):
    def result(cache):
        monitor = json.dumps(MONITOR | {"threshold": {"false_alarm_every": 10}})
        done = epivigia("run", *files, "--monitor", monitor, "--json", cache=str(cache))
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    uncached = result("")
    assert result(tmp_path) == result(tmp_path) == uncached
    kept = list((tmp_path / "thresholds").iterdir())
    for path in kept:
        path.write_text("[99, 1000, 10]")
    assert result(tmp_path)["calibration"]["threshold"] == pytest.approx(99)
    for path in kept:
        path.write_text("[99, 10")
    assert result(tmp_path) == result(tmp_path / "counts.json") == uncached


def test_the_sample_files_raise_no_warning(tmp_path):
    epivigia("sample", tmp_path)
    files = "--regions", tmp_path / "regions.csv", "--counts", tmp_path / "counts.csv"
    done = epivigia("run", *files, "--monitor", '{"threshold": {"value": 9}}')
    assert (done.returncode, done.stderr) == (0, "")


def test_each_zone_s_bounds_are_written_to_set_beside_another_program_s(files, tmp_path):
    ears = '{"detector": {"kind": "ears", "baseline": 5, "min_sigma": 1}}'
    done = epivigia("run", *files, "--monitor", ears, "--bounds", path := tmp_path / "bounds.csv")
    assert "since 2024-01-06, against 2.0 expected and an upper bound of 5." in done.stdout
    header, *rows = path.read_text("utf-8-sig").splitlines()
    assert header == "period,regions,observed,expected,upper_bound,exceeded"
    assert (len(rows), rows[0]) == (6 * len(GRID), "2024-01-01,r00,2,,,false")
    assert [row for row in rows if "true" in row] == ["2024-01-06,r11,20,2,5.090232,true"]
    assert "needs the detector `farrington`" in epivigia("run", *files, "--bounds", path).stderr


def test_published_tables_are_read_with_the_services_options(files, tmp_path):
    def cells(table, **layout):
        (path := tmp_path / "table.csv").write_text(table)
        _, feed = load(Files(counts=path, regions=files[1], layout=Layout(**layout)))
        return feed.stream.unit, [count.cases for count in feed.counts(0)]

    wide = "virus,region,Jan-24,Feb-24\nflu,r00,2,7\nrsv,r00,1,1\n"
    assert cells(wide, where=["virus=flu"], cumulative=True) == ("month", [2, 5])
    reports = (
        "region,date,report_date,cases\nr00,2024-01-05,2024-01-07,3\nr00,2024-01-05,2024-01-06,5\n"
    )
    assert cells(reports, repeats="sum") == ("day", [8])


@pytest.mark.slow
def test_too_little_history_is_said(files):
    assert "the first statistic will be for 2024-01-22" in epivigia("run", *files).stderr


@pytest.mark.slow
def test_mistakes_are_named_without_a_traceback(files, tmp_path):
    (tmp_path / "bad.csv").write_text(
        "region,period,count\nr00,2024-01-01,1\nr01,2024-01-01,many\nr02,2024-01-01,few\n"
    )
    for arguments, message in [
        (
            [*files[:3], tmp_path / "bad.csv"],
            "bad.csv, row 3, count: must be a number (also row 4)",
        ),
        ([*files, "--monitor", '{"zone": {}}'], "--monitor: zone: is not a known setting"),
        ([*files, "--monitor", "{"], "--monitor: not valid JSON"),
        (["--regions", tmp_path / "bad.csv", *files[2:]], "name it with --map-column lon=NAME"),
        (files[2:], "need --regions"),
        ([], "either --counts or --events"),
    ]:
        done = epivigia("run", *arguments)
        assert (done.returncode, done.stdout) == (1, "")
        assert message in done.stderr
        assert "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["run", "--monitor", json.dumps(MONITOR)],
        ["analyse", "--analysis", '{"kind": "scan", "model": "permutation", "replicates": 9}'],
    ],
    ids=["run", "analyse"],
)
def test_both_commands_take_the_same_layouts(command, files, tmp_path):
    rows = json.loads(files[3].read_text())
    lines = [
        f"{r['region']};{date.fromisoformat(r['period']):%d/%m/%Y};{r['count']};{r['expected']}"
        for r in rows
    ]
    (saved := tmp_path / "saved.csv").write_text("\n".join(["Bairro;Dia;N;Expected", *lines]))
    (areas := tmp_path / "areas.json").write_text(files[1].read_text().replace('"id"', '"Nr"'))
    options = ["--regions", areas, "--counts", saved, "--date-format", "day_first", "--json"]
    options += ["--column=region=Bairro", "--column=period=Dia", "--column=count=N"]
    done = epivigia(*command, *options, "--map-column", "id=Nr")
    assert json.loads(done.stdout) == json.loads(epivigia(*command, *files, "--json").stdout)
