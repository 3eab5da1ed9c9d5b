// What a family's face may import. Other packages rely on these names: see docs/add-a-family.md.

import { draw, h, timeOf } from "./dom.js";
import { t } from "./i18n.js";

export { chart, PENS } from "./chart.js";
export { draw, h, number, setText, svg, timeOf } from "./dom.js";
export { addFrench, t } from "./i18n.js";

const LAMP_STATES = { on: t("lit"), off: t("unlit"), blink: t("blinking") };

export const screenNote = (device) =>
  device.simulated
    ? t("This is the simulated device's own screen.")
    : t("This is what osysd last sent. The real screen may show more, such as what is being typed.");

export const isDark = (simulator) => simulator?.powered === false;

export function lcd(element, lines, dark, lit = true) {
  element.classList.toggle("dark", dark);
  element.classList.toggle("unlit", !lit);
  element.style.setProperty("--columns", Math.max(20, ...lines.map((line) => line.length)));
  draw(element, dark ? lines.map(() => "") : lines, (all) => all.map((line) => h("div", {}, line || " ")));
}

export const lamps = (element, states, label) =>
  draw(element, states, () => states.map((state, index) =>
    h("i", { class: `lamp ${state}`, role: "img", "aria-label": `${label} ${index + 1} ${LAMP_STATES[state] ?? state}` })));

export const keys = (names, act, kind) =>
  h("div", { class: `keys ${kind}` }, names.map((key) =>
    h("button", { disabled: !act, class: key === "VAL" ? "validate" : null, onclick: () => act("key", { key }) }, { UP: "↑", DOWN: "↓" }[key] ?? key)));

export const frame = (kind, label, caption, ...parts) =>
  h("figure", {}, h("div", { class: `face ${kind}` }, h("div", { class: "label" }, label), parts), h("figcaption", {}, caption));

export function readingNote({ reading, every }) {
  if (!reading) return every ? t("No reading yet.") : t("Sampling is off.");
  return t(reading.stale ? "Stale: last read at {time}." : "Read at {time}.", { time: timeOf(reading.acquired) });
}
