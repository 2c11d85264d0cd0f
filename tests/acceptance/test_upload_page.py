"""The dashboard's upload of a nightly extract with several diseases."""

import pytest
from playwright.sync_api import expect

from tests.acceptance.test_dashboard import MARKUP, enter
from tests.support.scenes import GRID, day


@pytest.mark.slow
def test_a_file_is_split_remembered_and_replaced_after_a_question(page, embedded, tmp_path):
    model, file = embedded.client.stream(GRID), tmp_path / "totals.csv"
    header = f"disease\tregion\t{day(0)}\t{day(1)}\t{day(2)}\n"
    rows = [f"Flu\tr0{n}\t1\t3\t6\n" for n in range(4)]
    file.write_text(header + "".join(rows) + f"{MARKUP}\tr11\t0\t1\t1\n")
    enter(page, embedded, path="/setup")
    step = page.locator("section", has_text="3. Upload")
    step.get_by_label("To the stream").select_option(model.name)
    step.get_by_label("CSV, Excel").set_input_files(file)
    expect(step.get_by_role("option", name="Only Flu")).to_be_attached()
    step.get_by_label("The counts are").select_option("true")
    expect(step.get_by_role("option", name="Only Flu: 24 cases")).to_be_attached()
    step.get_by_label("several values").select_option(label="A stream for each: 25 cases")
    step.get_by_label("Remember these choices").check()
    expect(step.get_by_text("The file holds 25 cases.")).to_be_visible()
    expect(step.get_by_role("cell", name=MARKUP)).to_be_visible()
    step.get_by_role("button", name="Send the rows").click()
    flu = f"{model.name}-flu"
    expect(step.get_by_role("link", name=flu)).to_be_visible()
    assert len(embedded.client.all(f"/streams/{flu}/monitors")) == 1
    mapping = embedded.client.ok("GET", model.path)["mapping"]
    assert (mapping["split"], mapping["cumulative"]) == ("disease", True)

    file.write_text(header + rows[0])
    step.get_by_label("Remember these choices").uncheck()
    step.get_by_label("Stored rows that the file lacks").select_option("true")
    step.get_by_label("CSV, Excel").set_input_files(file)
    expect(step.get_by_label("would withdraw 9 of the 12")).to_be_visible()
    step.get_by_role("button", name="Send the rows").click()
    expect(step.get_by_role("alert")).to_contain_text("Nothing is stored")
    step.get_by_label("would withdraw 9 of the 12").select_option("confirm=true")
    expect(step.get_by_text("12 stored rows will be withdrawn.")).to_be_visible()
    step.get_by_role("button", name="Send the rows").click()
    expect(step.get_by_text("Withdrawn: 12.")).to_be_visible()
    assert sum(cell["count"] for cell in embedded.client.all(f"/streams/{flu}/counts")) == 6

    step.get_by_label("To the stream").select_option(flu)
    step.get_by_role("button", name="Show its latest files").click()
    page.once("dialog", lambda dialog: dialog.accept())
    expect(step.get_by_role("button", name="Undo totals.csv")).to_have_count(2)
    step.get_by_role("button", name="Undo totals.csv").first.click()
    expect(step.get_by_text("Undone: totals.csv.")).to_be_visible()
    assert sum(cell["count"] for cell in embedded.client.all(f"/streams/{flu}/counts")) == 24
