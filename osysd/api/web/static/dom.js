// Builds elements. A string only ever becomes a text node, so device text is never markup.

import { language, t } from "./i18n.js";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(3).filter((child) => child != null && child !== false));
  return element;
}

export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Redraws only when `data` has changed, which keeps focus, selection and animations.
const drawn = new WeakMap();
export function draw(element, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(element) === key) return;
  drawn.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement.getAttribute("href");
  element.replaceChildren();
  fill(element, {}, [build(data)]);
  if (focused) [...element.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused)?.focus();
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const card = (title, ...children) => h("section", { class: "card" }, h("h2", {}, title), ...children);

export const field = (label, control, hint) =>
  h("label", { class: "field" }, h("span", {}, label), control, hint ? h("small", {}, hint) : null);

export const link = (kind, name, text = name) => h("a", { href: `#/${kind}/${encodeURIComponent(name)}` }, text);

export const titleOf = ({ name, label }) => (label && label !== name ? `${label} (${name})` : name);

export const pill = (good, text) => h("span", { class: `pill ${good ? "good" : "bad"}` }, text);

export const facts = (pairs) => pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));

export function table(headings, body) {
  const head = h("thead", {}, h("tr", {}, headings.map((heading) => h("th", {}, heading))));
  return h("div", { class: "scroll", tabindex: 0 }, h("table", {}, head, body));
}

// A site whose zone has no name is known only by its present offset, in seconds.
let zone = { name: null, offset: 0 };
const formats = new Map();

export function setZone({ timezone, utc_offset: offset }) {
  formats.clear();
  zone = { name: timezone ?? null, offset: offset ?? 0 };
  try {
    formatTime(0, {});
  } catch {
    zone.name = null; // This browser doesn't know the name.
  }
}

export function zoneName() {
  if (zone.name || !zone.offset) return zone.name ?? "UTC";
  return `UTC${zone.offset < 0 ? "-" : "+"}${new Date(Math.abs(zone.offset) * 1000).toISOString().slice(11, 16)}`;
}

// In the site's zone. `moment` is an ISO time or milliseconds, and `options` are those of Intl.DateTimeFormat.
export function formatTime(moment, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) {
    formats.set(key, new Intl.DateTimeFormat(language === "fr" ? "fr-FR" : "en-GB", { hourCycle: "h23", ...options, timeZone: zone.name ?? "UTC" }));
  }
  const milliseconds = new Date(moment).getTime() + (zone.name ? 0 : zone.offset * 1000);
  return Number.isNaN(milliseconds) ? "–" : formats.get(key).format(milliseconds);
}

export function timeOf(iso) {
  const [day, today] = [iso, Date.now()].map((moment) => formatTime(moment, { dateStyle: "medium" }));
  return (day === today ? "" : `${day} `) + formatTime(iso, { timeStyle: "medium" });
}

export function ago(iso, now) {
  if (!iso) return t("never");
  const seconds = Math.max(0, Math.round((Date.parse(now) - Date.parse(iso)) / 1000));
  if (seconds < 90) return t("{seconds} s ago", { seconds });
  return seconds < 5400 ? t("{minutes} min ago", { minutes: Math.round(seconds / 60) }) : timeOf(iso);
}

export const number = (value) => (typeof value === "number" ? Number(value.toPrecision(5)).toString() : asText(value));

export const asText = (value) => (value == null ? "–" : typeof value === "object" ? JSON.stringify(value) : String(value));

export function download(name, blob) {
  const url = URL.createObjectURL(blob);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}
