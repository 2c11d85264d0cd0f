// Adding, testing and removing webhooks.

import { Problem, all, call } from "./api.js";
import { badge, h, live, table } from "./dom.js";
import { attempt, success } from "./forms.js";
import { recipientOf, subscriptionForm } from "./views/subscription-form.js";

const TEST_SECONDS = 20;

async function test({ id, url }) {
  const sent = await call("POST", `/webhooks/${id}/test`);
  for (const started = Date.now(); Date.now() - started < 1000 * TEST_SECONDS; ) {
    await new Promise((resolve) => setTimeout(resolve, 400));
    const { status, log } = (await all(`/webhooks/${id}/deliveries`)).find((delivery) => delivery.id === sent.id);
    if (status === "delivered") return success(`The test message reached ${url} (${log.at(-1).outcome}).`);
    if (log.length) throw new Problem(0, `the test message was not delivered: ${log.at(-1).outcome}`);
  }
  throw new Problem(0, "the test message has not been sent yet; is a worker running?");
}

export function webhooksPanel(streams) {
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
    await call("POST", `/webhooks/${id}/replay`);
    await node.refresh();
    return success("Its failed messages are being sent again.");
  }

  const list = live("div.recipients", (webhooks) => webhooks.length > 0 && table(["Recipient", "Streams", "State", "Actions"], webhooks.map((webhook) => [
    recipientOf(webhook),
    webhook.streams?.join(", ") ?? "all",
    webhook.trouble
      ? [badge("failed", webhook.enabled ? "failing" : "disabled"), h("div.small", {}, `Alarms are not getting through: ${webhook.trouble}.`)]
      : badge("quiet", "enabled"),
    h("span.row", {}, action("Test", webhook, test), webhook.trouble && action("Retry", webhook, retry), action("Remove", webhook, remove)),
  ])));
  const adding = subscriptionForm(streams, () => node.refresh());
  const node = h("div", {}, list, outcome, adding);
  node.refresh = async () => list.show(await all("/webhooks"));
  return node;
}
