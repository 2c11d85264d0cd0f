// Choosing who is told of alarms: people by e-mail or chat, or a program.

import { call } from "../api.js";
import { field, h, select } from "../dom.js";
import { form, success } from "../forms.js";
import { chosenStreams, streamsField } from "./stream-choice.js";

/** @type {Record<string, {name: string, example: string}>} */
const CHANNELS = {
  email: { name: "E-mail", example: "duty@example.org, team@example.org" },
  slack: { name: "Slack", example: "the address of an incoming webhook" },
  teams: { name: "Teams", example: "the address of a workflow's webhook" },
  standard: { name: "A program (signed webhook)", example: "https://alerts.example.org/epivigia" },
};

/**
 * @param {{url: string, format: string, digest: {at: string, timezone: string} | null}} webhook
 * @returns {string}
 */
export function recipientOf({ url, format, digest }) {
  // The rest of a chat's address is a secret.
  const chat = `${CHANNELS[format]?.name ?? format} at ${new URL(url).host}`;
  const who = { standard: url, email: url.replace(/^mailto:/i, "") }[format] ?? chat;
  return digest ? `${who}, daily at ${digest.at} (${digest.timezone})` : who;
}

/** @param {() => Promise<void>} added */
export function subscriptionForm(added) {
  const channels = Object.entries(CHANNELS).map(([format, { name }]) => [format, name]);
  const channel = select({ onchange: reveal }, channels);
  const address = h("input", { required: true });
  const pace = select({ onchange: reveal }, [
    ["", "each outbreak, at once"],
    ["digest", "a daily digest"],
  ]);
  const hour = h("input", { type: "time", value: "07:00", required: true });
  const [paces, hours] = [field("What to send", pace), field("At", hour)];

  function reveal() {
    const isMail = channel.value === "email";
    const { example } = CHANNELS[channel.value];
    Object.assign(address, {
      type: isMail ? "email" : "url",
      multiple: isMail,
      placeholder: example,
    });
    paces.hidden = channel.value === "standard";
    hours.hidden = hour.disabled = paces.hidden || !pace.value;
  }

  /** @param {Record<string, string>} values */
  async function submit(values) {
    const streams = chosenStreams(values.streams);
    const format = channel.value;
    const { timeZone: timezone } = Intl.DateTimeFormat().resolvedOptions();
    const url =
      format === "email" ? `mailto:${address.value.replaceAll("%", "%25")}` : address.value;
    const digest = hours.hidden ? null : { at: hour.value, timezone };
    const { secret } = await call("POST", "/webhooks", { body: { url, format, streams, digest } });
    address.value = "";
    await added();
    return format === "standard"
      ? success("Its secret, which is shown only now: ", h("code", {}, secret))
      : success("Added. “Test” sends a trial message.");
  }
  reveal();
  const where = [field("Send by", channel), field("Address", address, "label.wide")];
  const what = [streamsField("About the streams"), paces, hours];
  return form("Add the recipient", submit, h("div.row", {}, where), h("div.row", {}, what));
}
