"""Files that are refused until their questions are answered, and the plans that they leave."""

import csv
import io
import json
import os
import pty
import subprocess
from urllib.parse import parse_qsl

import pytest

from tests.support.readers import workbook
from tests.support.scenes import GRID, day
from tests.support.service import EPIVIGIA, KEY, Stream, environment, epivigia

STATUSES = f"""id,onset,region,patient,status
1,{day(0)},r00,Zyxwell,confirmed
2,{day(1)},r01,Quillon,not a case
3,{day(2)},r02,Ybarra,confirmed
"""


def total(stream):
    return sum(cell["count"] or 0 for cell in stream.client.all(f"{stream.path}/counts"))


def answer(stream, data, query, **options):
    """The request again, with an answer appended."""
    params = [*options.items(), *parse_qsl(query, keep_blank_values=True)]
    response = stream.client.post(f"/v1{stream.path}/{stream.kind}", content=data, params=params)
    assert response.status_code == 202, response.text
    return response.json()


def cases(days, first_id=None, region="r00"):
    ids = days if first_id is None else range(first_id, first_id + len(days))
    return "id,date,region\n" + "".join(
        f"c{id_},{day(n)},{region}\n" for id_, n in zip(ids, days, strict=True)
    )


def cells(*rows, header="region,date,cases"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def idless(*patients):
    return cells(*((name, day(0), "r00") for name in patients), header="patient,date,region")


def reported(late, count):
    return cells(("r00", day(0), day(late), count), header="region,date,report_date,cases")


EVENTS, WEEKS = {"kind": "events"}, {"period": "week"}
REPLACE, BY_DAY = {"replace": True}, {"repeats": "sum"}
WHOLE = cells(("r00", day(0), 5))
BY_AGE = cells(
    ("r00", day(0), "young", 2), ("r00", day(0), "old", 3), header="region,date,stratum,cases"
)
IN_WARDS = cells(
    *((n, day(0), "r00", ward) for n, ward in enumerate(["east", "east", "west"])),
    header="id,date,region,ward",
)
DAILY = [("r00", day(n), n + 1) for n in (0, 3, 1, 4, 2)]

# Each has its stream, the stored file with its options, and the next with its. Then for each
# answer, the cases in the file and in the stream.
STORIES = {
    "odd_date": (
        EVENTS,
        (cases(range(90)), {}),
        (cases([2, *range(60, 90)], 59).replace("c59", "new"), REPLACE),
        {f"replace_since={day(60)}": (31, 91), "accept=odd_date&confirm=true": (31, 33)},
    ),
    "withdraws_most": (
        EVENTS,
        (cases(range(10)), {}),
        (cases([0, 9]), REPLACE),
        {"confirm=true": (2, 2)},
    ),
    "lost_earliest": (
        EVENTS,
        (cases(range(6)), {}),
        (cases(range(1, 7)), REPLACE),
        {f"replace_since={day(0)}": (6, 6), "accept=lost_earliest": (6, 7)},
    ),
    "lost_latest": (
        {},
        (cells(*DAILY), {}),
        (cells(*DAILY[:3], DAILY[4]), REPLACE),
        {f"replace_until={day(4)}": (10, 10), "accept=lost_latest": (10, 15)},
    ),
    "second_source": (
        EVENTS,
        (cases(range(6)), {"source": "history"}),
        (cases(range(3, 8)), {}),
        {"source=history": (5, 8), "copies=skip": (2, 8), "accept=second_source": (5, 11)},
    ),
    "second_source of counts": (
        {},
        (cells(*DAILY[:4]), {}),
        (cells(*DAILY), {"source": "lab"}),
        {"copies=skip": (3, 15), "accept=second_source": (15, 27)},
    ),
    "renumbered": (
        EVENTS,
        (cases([0, 1, 2], 1), {}),
        (cases([7, 8], 1, "r01"), {"column": "id=id"}),
        {"column=id=&lists=new": (2, 5), "accept=renumbered": (2, 3)},
    ),
    "equal_rows": (
        EVENTS,
        (idless("Ana"), {}),
        (idless("Rui"), {}),
        {"lists=whole": (1, 1), "lists=new": (1, 2)},
    ),
    "left_out": (
        EVENTS,
        (IN_WARDS, {"where": "ward=east"}),
        (IN_WARDS, {"where": "ward=west"}),
        {"accept=left_out": (1, 1), "accept=in_parts": (1, 3)},
    ),
    "part_of_period": (
        WEEKS,
        (cells(*DAILY), BY_DAY),
        (cells(DAILY[1], DAILY[3], ("r00", day(7), 1), ("r00", day(8), 2)), BY_DAY),
        {f"where=date!={day(3)}&where=date!={day(4)}": (3, 18), "accept=part_of_period": (12, 12)},
    ),
    "other_strata": (
        {},
        (WHOLE, {}),
        (BY_AGE, {}),
        {"replace=true&confirm=true": (5, 5), "accept=other_strata": (5, 10)},
    ),
    "other_strata in reverse": (
        {},
        (BY_AGE, {}),
        (WHOLE, {"replace": False, "mapping": "none"}),
        {"replace=true&confirm=true": (5, 5), "accept=other_strata": (5, 10)},
    ),
    "later_reports": (
        {},
        (reported(1, 5), {}),
        (reported(2, 3), {}),
        {"reports=add": (3, 8), "reports=replace": (3, 3)},
    ),
}


@pytest.mark.parametrize("name", STORIES)
def test_what_is_stored_raises_a_question_and_each_answer_gives_its_total(embedded, name):
    config, (first, first_options), (data, options), answers = STORIES[name]
    for query, (_, in_stream) in answers.items():
        stream = embedded.client.stream(GRID, **config)
        stream.post(first, **first_options)
        assert stream.post(first, **first_options)["created"] == 0
        before, code = total(stream), name.split()[0]
        assert stream.questions(data, **options) == {code: {q: n for q, (n, _) in answers.items()}}
        assert [q["code"] for q in stream.post(data, dry_run=True, **options)["questions"]] == [
            code
        ]
        assert total(stream) == before
        answer(stream, data, query, **options)
        assert total(stream) == in_stream


def test_a_list_that_was_stored_before_lists_were_new_is_not_counted_again(client):
    stream = client.stream(GRID, kind="events")
    stream.post(idless("Ana"), source="lab")
    stream.post(idless("Rui"), source="lab", lists="new")
    assert stream.post(idless("Rui"), source="lab")["unchanged"] == 1
    assert list(stream.questions(idless("Ana"), source="lab")) == ["sent_before"]


@pytest.mark.parametrize("size", [14, 100])
def test_a_program_is_asked_only_before_it_doubles_or_withdraws_cases(embedded, size):
    stream = embedded.client.stream(GRID, kind="events")
    rows = [{"id": f"c{n}", "time": day(n), "region": "r00"} for n in range(100)]
    stream.post(rows)
    assert list(stream.questions(json.dumps(rows[-size:]), source="lab")) == ["second_source"]
    mistyped = json.dumps([*rows[60:], rows[30] | {"id": "new"}])
    assert list(stream.questions(mistyped, replace=True)) == ["odd_date"]
    assert stream.post(rows[-size:], source="lab", copies="skip")["filtered"] == size
    assert (total(stream), embedded.client.all(f"{stream.path}/plans")) == (100, [])


def test_hospitals_with_counts_of_their_own_are_asked_nothing(embedded):
    stream = embedded.client.stream(GRID)
    stream.post(cells(*DAILY), source="north")
    stream.post(cells(*((region, date, 3) for region, date, _ in DAILY)), source="south")
    assert total(stream) == 30


def test_a_key_with_a_source_is_told_only_a_number_and_its_answer_lasts(embedded):
    stream = embedded.client.stream(GRID, kind="events")
    stream.post(cases(range(20)), source="secret-clinic")
    own = Stream(embedded.client.with_key("write", source="lab"), stream.name, "events")
    refusal = own.client.post(f"/v1{own.path}/events", content=cases(range(10, 21)))
    assert ("10 cases are stored" in refusal.text, "secret" in refusal.text) == (True, False)
    assert own.post(cases(range(10, 21)), copies="skip")["filtered"] == 10
    own.post(cases(range(11, 22)))
    assert total(stream) == 22
    assert [pin["source"] for pin in own.client.all(f"{own.path}/plans")] == ["lab"]
    assert own.client.delete(f"/v1{own.path}/plans?source=secret-clinic").status_code == 403


def test_days_that_were_left_out_count_when_their_whole_week_comes(embedded):
    config, (first, options), (data, _), answers = STORIES["part_of_period"]
    stream = embedded.client.stream(GRID, **config)
    stream.post(first, **options)
    answer(stream, data, next(iter(answers)), **options)
    assert (stream.post(first)["filtered"], total(stream)) == (0, 18)


def test_all_questions_come_in_one_round_beside_the_bad_rows(embedded):
    stream = embedded.client.stream(GRID, kind="events")
    stream.post(STATUSES, ignore="status", source="history")
    data = STATUSES + f"4,{day(3)},r03,Ulm,confirmed\n5,{day(3)},atlantis,Voss,confirmed\n"
    refusal = embedded.client.post(f"/v1{stream.path}/events", content=data).json()
    codes = [question["code"] for question in refusal["questions"]]
    assert codes == ["not_cases", "other_regions", "second_source"]
    assert [error["row"] for error in refusal["errors"]] == [6]
    assert stream.post(data, dry_run=True)["questions"] == refusal["questions"]
    receipt = answer(stream, data, "&".join(q["answers"][0]["query"] for q in refusal["questions"]))
    assert (receipt["withdrawn"], total(stream)) == (1, 3)
    assert receipt["import"] > 0


def test_an_accepted_plan_is_followed_by_its_sources_later_files_until_it_is_forgotten(client):
    stream = client.stream(GRID, kind="events")
    assert stream.questions(STATUSES)["not_cases"]["where=status!=not+a+case"] == 2
    stream.post(STATUSES, where="status!=not a case", dry_run=True)
    assert client.all(f"{stream.path}/plans") == []
    stream.post(STATUSES, where="status!=not a case")
    [pin] = client.all(f"{stream.path}/plans")
    assert (pin["source"], pin["plan"]["where_not"]) == ("", {"status": ["not a case"]})
    assert "not_cases" in stream.questions(STATUSES, mapping="none")
    assert "not_cases" in stream.questions(STATUSES, source="lab")
    reclassified = STATUSES.replace("Ybarra,confirmed", "Ybarra,not a case")
    assert (stream.post(reclassified)["withdrawn"], total(stream)) == (1, 1)
    client.ok("DELETE", f"{stream.path}/plans")
    assert "not_cases" in stream.questions(STATUSES)


def test_a_pinned_encoding_and_sheet_serve_later_files(embedded):
    stream = embedded.client.stream([{"id": "Москва", "x": 0, "y": 0}])
    stream.post(cells(("Москва", day(0), 1)).encode("cp1251"), encoding="cp1251")
    stream.post(cells(("Москва", day(1), 4)).encode("cp1251"))
    stream.post(cells(("Москва", day(2), 2)).encode())
    header = ["region", "date", "cases"]
    for number, options in (3, {"sheet": "Cases"}), (4, {}):
        sheets = {
            n: [header, ["Москва", day(number), c]] for n, c in (("Deaths", 1), ("Cases", 10))
        }
        stream.post(workbook(**sheets), **options)
    assert total(stream) == 27


def test_every_bad_row_can_be_downloaded_with_its_cells(embedded):
    stream = embedded.client.stream(GRID, kind="events")
    data = cases([0]) + "".join(f"b{n},never,r00\n" for n in range(10_001))
    path = f"/v1{stream.path}/events?refused=csv"
    assert embedded.client.post(path, content=data).status_code == 422
    download = embedded.client.post(f"{path}&dry_run=true", content=data)
    rows = list(csv.DictReader(io.StringIO(download.content.decode("utf-8-sig"))))
    assert (len(rows), rows[-1]["rejected_row"], rows[-1]["id"]) == (10_001, "10003", "b10000")
    assert rows[0]["rejected_because"].startswith("time: ")


def test_a_split_keeps_its_streams_apart_and_their_old_names(embedded):
    client, model = embedded.client, embedded.client.stream(GRID)
    old = {"kind": "counts", "map": model.name, "mapping": {"where": {"disease": "A370"}}}
    client.ok("PUT", f"/streams/{model.name}-a370", old | {"clock": "data"})
    rows = [("r00", day(0), "A37.0", 2), ("r01", day(0), "A370", 3), ("r00", day(0), "B05", 4)]
    data = cells(*rows, ("r00", day(0), "", 9), header="region,date,disease,cases")
    assert model.questions(data)["several_diseases"]["split=disease"] == 9
    names = [share["name"] for share in model.post(data, split="disease")["streams"]]
    assert names == [f"{model.name}-a370", f"{model.name}-b05"]
    assert [total(Stream(client, name, "counts")) for name in names] == [5, 4]


@pytest.mark.parametrize("by_send", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_case_whose_disease_is_corrected_moves_to_its_other_stream(embedded, tmp_path, by_send):
    model, file = embedded.client.stream(GRID, kind="events"), tmp_path / "all.csv"
    for diseases in ("flu", "flu", "rsv"), ("flu", "rsv", "rsv"):
        rows = ((n, day(n), "r00", name) for n, name in enumerate(diseases))
        file.write_text(cells(*rows, header="id,date,region,disease"))
        if by_send:
            options = "--stream", model.name, "--split", "disease"
            epivigia("send", file, *options, url=embedded.url, key=KEY).check_returncode()
        else:
            model.post(file.read_bytes(), split="disease")
    assert [total(Stream(model.client, f"{model.name}-{n}", "")) for n in ("flu", "rsv")] == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "data", "flags"),
    [
        (
            {"kind": "events", "keep": ["note", "age"], "timezone": "America/New_York"},
            "id,time,x,y,region,stratum,source,reported_at,retracted,note,age\n"
            '#1,2024-01-01 00:00,0.00000012,1.5,,Total,a,2024-01-03T00:00:00.25Z,,"São, ""x""",NA\n'
            "007,2024-01-02 23:59:59.5,,,r11,,,,,,41\n"
            "gone,,,,,,a,2024-01-02,true,,\n"
            "nowhere,2024-01-02,,,,0-4,,,,,\n",
            [],
        ),
        (
            {"period": "epiweek"},
            "region,period,count,expected,population,stratum,source\n"
            "r00,2024-W01,,1.234,1000,0-4,a\nr00,2024-W01,3,,,,\nr01,2024-W02,0,1e-7,,total,\n",
            ["--blank", "missing"],
        ),
    ],
)
def test_send_stores_the_rows_that_a_post_does(embedded, tmp_path, config, data, flags):
    stream, file = embedded.client.stream(GRID, **config), tmp_path / "rows.csv"
    file.write_text(data)
    options = "--stream", stream.name, "--batch", 2, *flags
    done = epivigia("send", file, *options, url=embedded.url, key=KEY)
    assert done.returncode == 0, done.stderr
    receipt = stream.post(data)
    assert receipt["unchanged"] == receipt["received"] == data.count("\n") - 1


def test_send_lists_the_questions_with_their_flags_when_nobody_can_be_asked(embedded, tmp_path):
    stream, file = embedded.client.stream(GRID, kind="events"), tmp_path / "list.csv"
    file.write_text(STATUSES)
    command, settings = ("send", file, "--stream", stream.name), {"url": embedded.url, "key": KEY}
    done = epivigia(*command, **settings)
    assert (done.returncode, "--where 'status!=not a case'" in done.stderr) == (1, True)
    stream.post(STATUSES, ignore="status", source="history")
    done = epivigia(*command, "--ignore", "status", "--json", **settings)
    [question] = json.loads(done.stdout)["questions"]
    assert (done.returncode, question["code"], total(stream)) == (1, "second_source", 3)


def test_send_asks_in_a_terminal_and_its_plan_is_pinned(embedded, tmp_path):
    stream = embedded.client.stream(GRID, kind="events", keep=["patient"])
    stream.post(STATUSES, ignore="status", source="history")
    (file := tmp_path / "list.csv").write_text(STATUSES + f"4,{day(3)} 09:30,r03,Ulm,confirmed\n")
    ours, theirs = pty.openpty()
    os.write(ours, b"1\n1\n")
    done = subprocess.run(
        [EPIVIGIA, "send", file, "--stream", stream.name, "--batch", "2"],
        stdin=theirs,
        stderr=theirs,
        stdout=subprocess.PIPE,
        env=environment(url=embedded.url, key=KEY),
        timeout=60,
    )
    said = os.read(ours, 1 << 16).decode()
    os.close(ours), os.close(theirs)
    assert done.returncode == 0, said
    assert b"1 created, 0 updated, 2 unchanged, 0 rejected, 1 filtered; 1 withdrawn" in done.stdout
    assert total(stream) == 3
    again = stream.post(file.read_bytes(), source="history")
    assert [again[name] for name in ("unchanged", "filtered")] == [3, 1]
