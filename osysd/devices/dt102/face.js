// A DT-102 display on the page: two lines, which can blink and scroll.

import { draw, frame, h, isDark, screenNote, t } from "/static/faces.js";

const DISPLAY_COLUMNS = 20;

function displayLine(text, spans) {
  const cells = [...text].map((character, index) =>
    spans.some(([start, end]) => start <= index && index < end) ? h("span", { class: "blinking" }, character) : character);
  const line = h("div", { class: text.length > DISPLAY_COLUMNS ? "scrolling" : null }, text ? cells : " ");
  line.style.setProperty("--steps", text.length + DISPLAY_COLUMNS);
  return line;
}

export default function display(device) {
  const screen = h("div", { class: "vfd", role: "status", "aria-label": t("Screen") });
  const element = frame("display", h("b", {}, "DT-102"), screenNote(device), h("div", { class: "window" }, screen));
  const update = (state, simulator) => {
    const source = simulator ?? state;
    const lines = isDark(simulator) ? ["", ""] : !simulator && state.presentation ? [t("(stored messages)"), ""] : source.screen;
    draw(screen, [lines, source.blinking], () => lines.map((text, index) => displayLine(text, source.blinking[index] ?? [])));
  };
  return { element, update };
}
