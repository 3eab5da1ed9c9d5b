// Signing in, and choosing the view.

import { ApiError, get, pause, repeat, session, setToken } from "./api.js";
import { busView } from "./bus.js";
import { deviceView } from "./device.js";
import { card, field, h, setZone, zoneName } from "./dom.js";
import { eventsView } from "./events.js";
import { language, setLanguage, t } from "./i18n.js";
import { overview } from "./overview.js";

const view = document.getElementById("view");
const signOut = document.getElementById("sign-out");
const VIEWS = { device: deviceView, bus: busView, events: eventsView };
let leaving = new AbortController();

function show(build) {
  leaving.abort();
  leaving = new AbortController();
  view.replaceChildren(...[build(leaving.signal)].flat());
}

function route() {
  if (!session.role) return;
  const [, kind, name = ""] = location.hash.split("/");
  for (const tab of document.querySelectorAll("nav a")) {
    const current = kind === "events" ? "#/events" : location.hash || "#/";
    tab.setAttribute("aria-current", tab.hash === current ? "page" : "false");
  }
  show((signal) => (Object.hasOwn(VIEWS, kind) ? VIEWS[kind] : overview)(signal, decodeURIComponent(name)));
}

function askForToken(problem) {
  const token = h("input", { type: "password", autocomplete: "current-password", required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    start();
  };
  const form = h("form", { onsubmit }, field(t("Token"), token, t("From a [client] table of the configuration.")),
    h("button", { class: "primary" }, t("Sign in")), h("p", { class: "error", role: "alert" }, problem));
  show(() => h("div", { class: "sign-in" }, card(t("Sign in"), form)));
  token.focus();
}

async function start() {
  session.role = null;
  let who = {};
  let problem = null;
  try {
    who = await get("/api/session");
    if (who.role) {
      const status = await get("/api/status");
      document.getElementById("site").textContent = status.site;
      setZone(status);
      document.getElementById("zone").textContent = t("Time zone: {zone}", { zone: zoneName() });
      session.eventTypes = status.event_types;
    }
  } catch (error) {
    if (!(error instanceof ApiError)) {
      session.onConnection(false);
      return pause(2000).then(start);
    }
    setToken(null);
    problem = error.message;
  }
  session.role = who.role;
  session.scopes = who.scopes ?? {};
  signOut.hidden = !who.role || who.open;
  document.getElementById("who").textContent = signOut.hidden ? "" : who.client + (who.role === "read" ? ` · ${t("read only")}` : "") + (who.scopes ? ` · ${t("limited")}` : "");
  if (who.role) route();
  else askForToken(problem);
}

function translateHeader() {
  for (const element of document.querySelectorAll("[data-translate]")) element.textContent = t(element.textContent);
  document.querySelector("nav").ariaLabel = t("Pages");
  const [lang, textContent] = language === "fr" ? ["en", "English"] : ["fr", "Français"];
  Object.assign(document.getElementById("language"), { lang, textContent, onclick: () => setLanguage(lang) });
}

translateHeader();
session.onChange = start;
session.onConnection = (connected) => {
  document.getElementById("connection").hidden = connected;
  view.classList.toggle("out-of-date", !connected);
};
signOut.addEventListener("click", () => {
  setToken(null);
  start();
});
addEventListener("hashchange", () => {
  route();
  view.focus({ preventScroll: true });
  scrollTo(0, 0);
});
// A view that only listens to a stream can't tell a quiet server from one that has gone.
repeat(new AbortController().signal, 3000, async () => void (session.role && (await get("/api/session"))));
start();
