// Adding, testing and removing webhooks.

import { Problem, all, call } from "./api.js";
import { badge, h, live, table } from "./dom.js";
import { attempt, success } from "./forms.js";
import { recipientOf, subscriptionForm } from "./views/subscription-form.js";
import { count } from "./words.js";

const TEST_SECONDS = 20;

async function test({ id, url }) {
  const sent = await call("POST", `/webhooks/${id}/test`);
  for (const started = Date.now(); Date.now() - started < 1000 * TEST_SECONDS; ) {
    await new Promise((resolve) => setTimeout(resolve, 400));
    const ours = (await all(`/webhooks/${id}/deliveries`)).filter((delivery) => delivery.message_id === sent.message_id);
    if (ours.some(({ log }) => !log.length)) continue;
    const missed = ours.filter(({ status }) => status === "pending" || status === "failed");
    const causes = missed.map(({ recipient, log }) => `${recipient ? `for ${recipient}, ` : ""}${log.at(-1).outcome}`);
    if (missed.length) throw new Problem(0, `the test message was not delivered: ${causes.join("; ")}`);
    const [{ status, recipient, log }] = ours;
    if (status === "accepted") return success(`${url} accepted the test message (${log.at(-1).outcome}). Check that it appears there.`);
    if (recipient) return success(`The mail server took the test message for ${url}.`);
    return success(`The test message reached ${url} (${log.at(-1).outcome}).`);
  }
  throw new Problem(0, "the test message has had no answer yet; the other side is slow, or no worker is running");
}

export function webhooksPanel() {
  const outcome = h("div", { "aria-live": "polite" });
  const action = (text, webhook, run) =>
    h("button", { "aria-label": `${text} ${recipientOf(webhook)}`, onclick: ({ target }) => attempt(outcome, target, () => run({ ...webhook, url: recipientOf(webhook) })) }, text);

  async function remove({ id, url }) {
    if (!confirm(`Stop sending to ${url}?`)) return null;
    await call("DELETE", `/webhooks/${id}`);
    await node.refresh();
    return success("Removed.");
  }

  async function retry({ id }) {
    const { replayed } = await call("POST", `/webhooks/${id}/replay`);
    await node.refresh();
    return success(replayed ? `Sending ${count(replayed, "message")} now.` : "No message was waiting.");
  }

  const list = live("div.recipients", (webhooks) => webhooks.length > 0 && table(["Recipient", "Streams", "State", "Actions"], webhooks.map((webhook) => [
    recipientOf(webhook),
    webhook.streams?.join(", ") ?? "all",
    webhook.trouble
      ? [badge("failed", webhook.enabled ? "failing" : "disabled"), h("div.small", {}, `Alarms are not getting through: ${webhook.trouble}.`)]
      : badge("quiet", "enabled"),
    h("span.row", {}, action("Test", webhook, test), webhook.trouble && action("Retry", webhook, retry), action("Remove", webhook, remove)),
  ])));
  const adding = subscriptionForm(() => node.refresh());
  const node = h("div", {}, list, outcome, adding);
  node.refresh = async () => list.show(await all("/webhooks"));
  return node;
}
