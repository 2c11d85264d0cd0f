// Uploading counts or cases: to one stream, or to one for each disease in the file.

import { call } from "../api.js";
import { field, h, link, select, table } from "../dom.js";
import { attempt, success } from "../forms.js";
import { uploadForm } from "../upload.js";
import { count, number } from "../words.js";
import { importList } from "./imports.js";

/**
 * @typedef {Record<"received" | "created" | "updated" | "unchanged" | "rejected" | "filtered", number>
 *   & {withdrawn?: number, cases?: number}} Tally
 * @typedef {Tally & {name: string, value: string, is_new: boolean}} Share
 * @typedef {Tally & {streams?: Share[], warnings: string[], mapping?: object}} Receipt
 * @typedef {{items: {name: string, kind: string}[], list: (attributes: object) => HTMLSelectElement,
 *   load: (chosen?: string) => Promise<void>}} Streams
 */

/** What a file cannot show. The service asks about all else. */
function intentions() {
  /** @type {(label: string, name: string, no: string, yes: string) => HTMLElement} */
  const either = (label, name, no, yes) =>
    field(label, select({ name }, Object.entries({ "": "as usual", false: no, true: yes })));
  /** @type {(label: string, name: string, placeholder: string) => HTMLElement} */
  const typed = (label, name, placeholder) => field(label, h("input", { name, placeholder }));
  return [
    either("Stored rows that the file lacks", "replace", "stay", "are withdrawn"),
    either("The counts are", "cumulative", "new cases", "running totals"),
    typed("Only rows where", "where", "disease=measles; status!=discarded"),
    typed("One stream for each value of", "split", "disease"),
    typed("Year, if the file has none", "year", "2026"),
  ];
}

/** @param {Tally} rows */
function tally(rows) {
  return [
    `${number(rows.created)} new`,
    `${number(rows.updated)} changed`,
    `${number(rows.unchanged)} unchanged`,
    `${number(rows.rejected)} refused`,
    ...(rows.filtered ? [`${number(rows.filtered)} left out`] : []),
  ].join(", ");
}

/**
 * @param {Share[] | undefined} shares
 * @param {boolean} isStored
 */
function streamTable(shares, isStored) {
  if (!shares?.length) return null;
  const withdraws = shares.some((share) => share.withdrawn);
  const rows = shares.map((share) => [
    share.value,
    [
      isStored ? link(`/streams/${share.name}`, share.name) : share.name,
      share.is_new && " (new, with monitors)",
    ],
    number(share.cases ?? share.received),
    ...(withdraws ? [number(share.withdrawn)] : []),
  ]);
  const headings = ["Value", "Stream", isStored ? ">Rows" : ">Cases"];
  return table(withdraws ? [...headings, ">Withdrawn"] : headings, rows);
}

/**
 * Without what was said of one file alone.
 * @param {string} stream
 * @param {object | undefined} plan
 */
async function remember(stream, plan) {
  const mapping = { ...plan, accept: [], seen: {}, year: null, distant: null };
  await call("PUT", `/streams/${stream}`, { body: { mapping } });
}

/** @param {Streams} streams */
export function dataForm(streams) {
  const imports = importList();

  /** @param {Record<string, string>} values */
  function request(values) {
    const kind = streams.items.find(({ name }) => name === values.stream)?.kind;
    const { replace, cumulative, split, year } = values;
    const query = { replace, split: split.trim(), ...(kind === "counts" && { cumulative, year }) };
    const where = values.where.split(";").map((condition) => condition.trim());
    return ["POST", `/streams/${values.stream}/${kind}`, { ...query, where }];
  }

  /** @param {Receipt} receipt */
  function forecast(receipt) {
    const { received, cases, withdrawn } = receipt;
    return [
      `The file holds ${count(cases, "case")}.`,
      `${count(received, "row")}: ${tally(receipt)}. Nothing is stored yet.`,
      withdrawn != null && `${count(withdrawn, "stored row")} will be withdrawn.`,
      streamTable(receipt.streams, false),
    ];
  }

  /**
   * @param {Receipt} receipt
   * @param {Record<string, string>} values
   * @param {() => Promise<Receipt>} dryRun
   */
  async function stored(receipt, values, dryRun) {
    if (values.remember) await remember(values.stream, (await dryRun()).mapping);
    if (receipt.streams) await streams.load(values.stream);
    await imports.show(values.stream);
    return [
      success(
        `Stored: ${tally(receipt)}.`,
        receipt.withdrawn != null && ` Withdrawn: ${number(receipt.withdrawn)}.`,
        values.remember && " The stream will read its next files in the same way.",
      ),
      streamTable(receipt.streams, true),
    ];
  }

  const list = streams.list({ name: "stream", required: true });
  const box = h("input", { type: "checkbox", name: "remember", value: "true" });
  const node = uploadForm({
    label: "Send the rows",
    fileLabel: "CSV, Excel, DBF, Parquet, JSON or SaTScan file",
    controls: [
      field("To the stream", list),
      ...intentions(),
      h("label.inline", {}, box, "Remember these choices for the stream"),
    ],
    request,
    forecast,
    stored,
  });
  const history = h("button", { type: "button" }, "Show its latest files");
  const showImports = async () => void (list.value && (await imports.show(list.value)));
  history.addEventListener("click", () => attempt(node.outcome, history, showImports));
  list.addEventListener("change", imports.hide);
  node.button.after(history);
  return [node, imports.node];
}
