import { Problem, call, key } from "./api.js";
import { aside, field, h } from "./dom.js";
import { form } from "./forms.js";

export function signIn(done, reason) {
  async function submit({ secret, remember }) {
    const me = await call("GET", "/me", { secret: secret.trim() }).catch((error) => {
      throw error.status === 401 ? new Problem(401, "That key is not valid, or has been revoked.") : error;
    });
    if (me.role === "write") throw new Problem(403, "That key can only send data. Use a read key, an investigator's or an admin's.");
    key.set(secret.trim(), remember);
    done();
  }
  return h(
    "section.card.narrow",
    {},
    h("h1", {}, "Sign in"),
    reason && h("p.warning", {}, reason),
    form(
      "Sign in",
      submit,
      field("Key", h("input", { name: "secret", type: "password", required: true, autofocus: true, autocomplete: "current-password" })),
      h("label.inline", {}, h("input", { name: "remember", type: "checkbox" }), "Remember it on this device"),
    ),
    aside("Ask your administrator for a key. On a new installation, the admin key is in ", h("code", {}, "admin.key"), " in the data folder."),
  );
}
