"""The shared examples of files as agencies publish them, each with its right result."""

import pytest

from tests.support.shared_data import shared

COUNTS, EVENTS = {"kind": "counts"}, {"kind": "events"}
WEEK, EPIWEEK = COUNTS | {"period": "week"}, COUNTS | {"period": "epiweek"}
NNDSS = ["region=Reporting Area", "count=Current week"]

# Each has its folder, its stream, its files, the options, and then its cells or their sum.
CASES = [
    (
        "midnight-utc-dates",
        WEEK | {"timezone": "America/Sao_Paulo"},
        "in.csv",
        {},
        {"90101 2026-W02": 5, "90101 2026-W03": 3, "90102 2026-W03": 2},
    ),
    ("onset-by-report-date", COUNTS, "in.csv", {"repeats": "sum"}, {"90101 2026-01-05": 9}),
    (
        "period-spellings",
        EPIWEEK,
        "weeks.csv",
        {"column": "period=SE"},
        {f"90101 2025-W0{4 + n}": n for n in range(1, 5)},
    ),
    ("period-spellings", COUNTS | {"period": "month"}, "months.csv", {}, {"90101 2025-01": 7}),
    ("rows-with-id-and-count", COUNTS, "in.csv", {}, 19),
    ("running-totals", COUNTS, "in.csv", {"cumulative": True}, 76),
    ("second-header-row", COUNTS, "in.csv", {}, 3),
    ("several-diseases-one-file", EVENTS, "in.csv", {"where": "pathogen=Pertussis"}, 1),
    (
        "sinan-without-number",
        EVENTS | {"period": "epiweek"},
        "in.csv",
        {"preset": "sinan", "column": "id="},
        {"3199015 2025-W53": 2},
    ),
    (
        "source-of-infection-column",
        EVENTS,
        "monday.csv tuesday.csv",
        {},
        {"90101 2026-01-05": 2, "90102 2026-01-06": 1},
    ),
    (
        "suppressed-counts",
        COUNTS,
        "in.csv",
        {"suppressed": "missing", "dash": "zero"},
        dict.fromkeys(["90101 2026-01-05", "90102 2026-01-05", "90102 2026-01-06"])
        | {"90103 2026-01-05": 7, "90101 2026-01-06": 0},
    ),
    (
        "tabnet-export",
        COUNTS | {"period": "year"},
        "in.csv",
        {},
        {"3199015 2024": 3, "3199015 2025": 0, "3199023 2024": 5, "3199023 2025": 2},
    ),
    ("total-stratum", COUNTS, "in.csv", {"column": "stratum=age"}, 5),
    ("wide-dates-across", COUNTS, "in.csv", {}, 10),
    ("wide-regions-across", WEEK, "in.csv", {"year": 2025}, 8),
    *(
        (
            "year-week-other-names",
            EPIWEEK,
            "in.csv",
            {"column": NNDSS + period},
            {"90101 2025-W05": 3, "90102 2025-W05": 4},
        )
        for period in ([], ["period=MMWR Year", "period=MMWR Week"])
    ),
]


def stream_for(embedded, folder, config):
    return embedded.client.stream(shared(f"cases/{folder}/map.csv").read_bytes(), **config)


@pytest.mark.parametrize(
    ("folder", "config", "files", "options", "wanted"), CASES, ids=[case[0] for case in CASES]
)
def test_a_file_gives_its_right_result(embedded, folder, config, files, options, wanted):
    stream = stream_for(embedded, folder, config)
    for name in files.split():
        data = shared(f"cases/{folder}/{name}").read_bytes()
        preview, receipt = stream.post(data, dry_run=True, **options), stream.post(data, **options)
    tallies = ("created", "updated", "unchanged", "rejected", "filtered")
    assert sum(receipt[name] for name in tallies) == receipt["received"]
    assert all(preview[name] == receipt[name] for name in tallies)
    found = embedded.client.all(f"{stream.path}/counts")
    cells = {f"{cell['region']} {cell['period']}": cell["count"] for cell in found}
    assert preview["cases"] == sum(filter(None, cells.values()))
    assert (cells if isinstance(wanted, dict) else preview["cases"]) == wanted

    # The same choices, once the stream has them.
    again = stream_for(embedded, folder, config | {"mapping": preview["mapping"]})
    again.post(data)
    assert embedded.client.all(f"{again.path}/counts") == found


@pytest.mark.parametrize(
    ("folder", "config", "options", "advice"),
    [
        ("running-totals", COUNTS, {}, "cumulative=true"),
        ("onset-by-report-date", COUNTS, {}, "reports=add"),
        ("several-diseases-one-file", EVENTS, {}, "where=pathogen=Pertussis"),
        ("rows-with-id-and-count", EVENTS, {}, "these are not single cases"),
        ("sinan-without-number", EVENTS, {"preset": "sinan"}, "column=id="),
        ("suppressed-counts", COUNTS, {}, "suppressed=missing"),
        ("total-stratum", COUNTS, {}, "column=stratum=age"),
        ("wide-regions-across", WEEK, {}, "year="),
    ],
)
def test_without_its_option_a_file_names_it(embedded, folder, config, options, advice):
    stream, data = stream_for(embedded, folder, config), shared(f"cases/{folder}/in.csv")
    path = f"/v1{stream.path}/{stream.kind}"
    answer = embedded.client.post(path, content=data.read_bytes(), params=options)
    assert (answer.status_code, advice in answer.text) == (422, True), answer.text
