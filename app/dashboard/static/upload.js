// A form for a file. Choosing it shows how it would be read; only the button stores it.

import { call } from "./api.js";
import { aside, field, fill, h, select, table, warnings } from "./dom.js";
import { form, problem, rowErrors } from "./forms.js";
import { questionList } from "./views/questions.js";

const SAMPLE_SHOWN = 5;
const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars" };

// `request(values)` gives the method, the path and the query; `forecast` and `stored` take the answers.
// `stored` also gets the values and a dry run to call.
export function uploadForm({ label, fileLabel, controls, options = [], request, forecast, stored }) {
  const questions = questionList();
  const preview = h("div", { "aria-live": "polite" });
  const file = h("input", { type: "file", name: "file", required: true });
  const hints = h("details", {}, h("summary", {}, "If it is read wrongly"), h("div.row", {},
    field("Columns, as field=heading; …", h("input", { name: "column", placeholder: "region=district; count=visits" }), "label.wide"),
    field("Encoding", select({ name: "encoding" }, [["", "find out"], "utf-8", "windows-1252", "windows-1250", "windows-1251", "shift_jis", "big5", "gb18030"])),
    field("Decimal mark", select({ name: "decimal" }, [["", "find out"], "point", "comma"])),
    field("Sheet", h("input", { name: "sheet", size: 8 })),
    options));

  function send(values, dry) {
    const [method, path, query] = request(values);
    const { column, encoding, decimal, sheet } = values;
    const body = new FormData();
    body.append("file", values.file);
    const columns = column.split(";").map((pair) => pair.trim());
    return call(method, path, { body, query: questions.withAnswers({ ...query, column: columns, encoding, decimal, sheet, dry_run: dry }) });
  }

  function refusal(error) {
    questions.ask(error.questions);
    if (error.questions?.length) error.message = "Nothing is stored until the questions are answered";
    else hints.open = true;
    return problem(error);
  }

  function foreseen(answer) {
    questions.ask(answer.questions);
    const parts = answer.questions?.length ? ["Nothing is stored until the questions are answered."] : [forecast(answer)].flat();
    return [h("h3", {}, "How it was read"), reading(answer), parts.map((part) => (typeof part === "string" ? h("p", {}, part) : part)), warnings(answer.warnings), rowErrors(answer.errors, answer.error_count)];
  }

  const node = form(label, async (values) => {
    const answer = await send(values, false).catch((error) => error);
    if (answer instanceof Error) return refusal(answer);
    latest++;
    fill(preview).ariaBusy = null;
    file.value = "";
    const said = await stored(answer, values, () => send(values, true));
    fill(questions.node);
    return [said, warnings(answer.warnings), rowErrors(answer.errors, answer.error_count)];
  }, h("div.row", {}, field(fileLabel, file), controls), hints, questions.node, preview);

  let latest = 0;
  node.addEventListener("change", async ({ target }) => {
    if (target.name === "remember") return;
    questions.forgetAfter(target);
    if (!node.checkValidity()) return;
    const mine = ++latest;
    fill(node.outcome);
    // The last preview stays meanwhile, or the button would move from under a click.
    preview.ariaBusy = "true";
    if (!preview.firstChild) fill(preview, h("p.soft", {}, "Reading the file…"));
    const answer = await send(Object.fromEntries(new FormData(node)), true).catch((error) => error);
    if (mine === latest) fill(preview, answer instanceof Error ? refusal(answer) : foreseen(answer)).ariaBusy = null;
  });
  return node;
}

function reading({ read_as: how, sample = [] }) {
  const facts = how && [
    how.format.toUpperCase(),
    how.encoding,
    how.separator && `separated by ${SEPARATORS[how.separator] ?? how.separator}`,
    how.sheet && `sheet ${how.sheet}`,
    how.header_row > 1 && `headings in row ${how.header_row}`,
    how.date_format && `dates ${how.date_format.replace("_", " ")}`,
    how.decimal === "comma" && "decimal commas",
    ...Object.entries({ where: "only", where_not: "without" }).flatMap(([name, word]) => Object.entries(how[name] ?? {}).map(([column, values]) => `${word} ${column} ${values}`)),
    how.cumulative && "running totals",
  ];
  const fields = Object.keys(sample[0] ?? {}).filter((name) => sample.some((row) => row[name] || row[name] === 0));
  const from = (name) => how?.columns[name]?.filter((column) => column !== name).join(", ").replace(/\bthe_/, "the ");
  const headings = fields.map((name) => (from(name) ? `${name} ← ${from(name)}` : name));
  const rows = sample.slice(0, SAMPLE_SHOWN).map((row) => fields.map((name) => String(row[name] ?? "")));
  return [facts && aside(facts.filter(Boolean).join(" · ")), rows.length > 0 && table(headings, rows)];
}
