// Uploading counts or cases: to one stream, or to one for each disease in the file.

import { call } from "../api.js";
import { field, h, link, table } from "../dom.js";
import { success } from "../forms.js";
import { uploadForm } from "../upload.js";
import { count, number } from "../words.js";
import { CHOICES, CONFIRMATION, control, inFormWords } from "./reading-choices.js";

/**
 * @typedef {Record<"received" | "created" | "updated" | "unchanged" | "rejected" | "filtered", number>
 *   & {withdrawn?: number, cases?: number}} Tally
 * @typedef {Tally & {name: string, value: string, is_new: boolean}} Share
 * @typedef {Tally & {streams?: Share[], warnings: string[], mapping?: object}} Receipt
 * @typedef {{items: {name: string, kind: string}[], list: (attributes: object) => HTMLElement,
 *   load: (chosen?: string) => Promise<void>}} Streams
 */

const USUAL = ["replace", "cumulative", "where", "split"];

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
 * @param {string} name
 * @param {string} text
 * @returns {HTMLLabelElement}
 */
const tick = (name, text) =>
  h("label.inline", {}, h("input", { type: "checkbox", name, value: "true" }), text);

/**
 * @param {string} stream
 * @param {object | undefined} mapping
 */
async function remember(stream, mapping) {
  await call("PUT", `/streams/${stream}`, { body: { mapping: mapping ?? null } });
}

/** @param {Streams} streams */
export function dataForm(streams) {
  const confirmation = tick("confirm", CONFIRMATION);
  const question = h("div.row", {});

  /** @param {Record<string, string>} values */
  function request(values) {
    const kind = streams.items.find(({ name }) => name === values.stream)?.kind;
    const names = Object.keys(CHOICES).filter(
      (name) => kind === "counts" || !CHOICES[name].ofCounts,
    );
    const query = Object.fromEntries(names.map((name) => [name, values[name].trim()]));
    const where = values.where.split(";").map((condition) => condition.trim());
    const { partial, confirm } = values;
    return ["POST", `/streams/${values.stream}/${kind}`, { ...query, where, partial, confirm }];
  }

  /** @param {Receipt} receipt */
  function forecast(receipt) {
    const { received, cases, withdrawn, warnings } = receipt;
    if (warnings.some((text) => text.includes(CONFIRMATION))) question.append(confirmation);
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
    forgetConfirmation();
    if (values.remember) await remember(values.stream, (await dryRun()).mapping);
    if (receipt.streams) await streams.load(values.stream);
    return [
      success(
        `Stored: ${tally(receipt)}.`,
        receipt.withdrawn != null && ` Withdrawn: ${number(receipt.withdrawn)}.`,
        values.remember && " The stream will read its next files in the same way.",
      ),
      streamTable(receipt.streams, true),
    ];
  }

  function forgetConfirmation() {
    if (confirmation.control instanceof HTMLInputElement) confirmation.control.checked = false;
    confirmation.remove();
  }

  const others = Object.keys(CHOICES).filter((name) => !USUAL.includes(name));
  const node = uploadForm({
    label: "Send the rows",
    fileLabel: "CSV, Excel, DBF, Parquet, JSON or SaTScan file",
    controls: [
      field("To the stream", streams.list({ name: "stream", required: true })),
      ...USUAL.map(control),
      tick("partial", "Keep the good rows if some are bad"),
      tick("remember", "Remember these choices for the stream"),
    ],
    options: /** @type {never[]} */ (others.map(control)),
    request,
    forecast,
    stored,
    reword: inFormWords,
  });
  node.button.parentElement.before(question);
  // A yes holds only for the file and the choices that it was given for.
  node.addEventListener(
    "change",
    (/** @type {Event} */ event) => event.target !== confirmation.control && forgetConfirmation(),
    true,
  );
  return node;
}
