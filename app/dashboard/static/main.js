// Which view is shown, and keeping it fresh. A view is `{title, node, refresh}`.

import { alarmView } from "./alarm-view.js";
import { analysisView } from "./analysis-view.js";
import { get, key } from "./api.js";
import { tiles } from "./atlas.js";
import { fill, h, link, releaseRemoved } from "./dom.js";
import { overview } from "./overview.js";
import { setupView } from "./setup-view.js";
import { signIn } from "./sign-in.js";
import { streamView } from "./stream-view.js";
import { moment } from "./words.js";

const EVERY_MS = 2000;
const ROUTES = [
  [/^\/?$/, overview],
  [/^\/alarms\/(\w+)$/, alarmView],
  [/^\/streams\/(\w[\w.-]*)$/, streamView],
  [/^\/analyses\/(\w+)$/, analysisView],
  [/^\/setup$/, setupView],
];

const [main, nav, connection] = ["main", "nav", "#connection"].map((name) => document.querySelector(name));
let visit = 0;

function signOut(reason) {
  key.forget();
  open(reason);
}

function showNavigation(me, path) {
  const entry = (to, text) => h("a", { href: `#${to}`, "aria-current": (path || "/") === to && "page" }, text);
  fill(nav, me && [
    entry("/", "Overview"),
    me.role === "admin" && entry("/setup", "Set up"),
    h("a", { href: "docs" }, "API"),
    h("span.who", {}, `${me.name} (${me.role})`),
    h("button", { onclick: () => signOut() }, "Sign out"),
  ]);
}

function display(title, node) {
  fill(main, node);
  document.title = `${title} · epivigia`;
  connection.hidden = true;
  releaseRemoved();
  scrollTo(0, 0);
  (main.querySelector("[autofocus]") ?? main).focus({ preventScroll: true });
}

function failure(error) {
  const missing = error.status === 404;
  return h("section.card.narrow", {},
    h("h1", {}, missing ? "Not found" : "This page could not be shown"),
    h("p", { role: "alert" }, `${error.message}.`),
    h("p.row", {}, !missing && h("button", { onclick: () => open() }, "Try again"), link("/", "Go to the overview")));
}

async function open(reason) {
  const mine = ++visit;
  const given = location.hash.match(/^#key=(.+)$/);
  if (given) {
    key.set(given[1]);
    history.replaceState(null, "", "#/");
  }
  const path = location.hash.slice(1);
  if (!key.get()) {
    showNavigation(null);
    return display("Sign in", signIn(() => open(), reason));
  }
  try {
    const me = await get("/me");
    showNavigation(me, path);
    const [pattern, build] = ROUTES.find(([route]) => route.test(path)) ?? [];
    if (!build) throw { status: 404, message: "There is no such page" };
    const view = await build(me, path.match(pattern)[1]);
    await view.refresh();
    if (mine !== visit) return;
    display(view.title(), view.node);
    keepFresh(view, mine);
  } catch (error) {
    if (mine !== visit) return;
    if (error.status === 401) return signOut("That key is not valid, or has been revoked.");
    display("Error", failure(error));
    if (error.status === undefined) throw error;
  }
}

async function keepFresh(view, mine) {
  let heard = new Date();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, document.hidden ? 10 * EVERY_MS : EVERY_MS));
    if (mine !== visit) return;
    const error = await view.refresh().then(() => null, (cause) => cause);
    if (mine !== visit) return;
    if ([401, 404].includes(error?.status)) return open();
    connection.hidden = !error;
    if (error) {
      connection.textContent = `${error.message}. This page is as of ${moment(heard)}; trying again.`;
    } else {
      heard = new Date();
      document.title = `${view.title()} · epivigia`;
    }
    releaseRemoved();
  }
}

addEventListener("hashchange", () => open());
Object.assign(tiles, await fetch("dashboard/tiles.json").then((response) => response.json()).catch(() => ({})));
open();
