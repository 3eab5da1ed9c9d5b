// A KOSMOS meter on the page: its seven-segment digits and its trend.

import { chart, draw, frame, h, readingNote, setText } from "/static/faces.js";
import { addFrench, t } from "/static/i18n.js";

addFrench({ Input: "Entrée", Apply: "Appliquer", "Bad reading: {text}.": "Mesure invalide : {text}." });

export const entries = [{ action: "signal", argument: "value", label: "Input", button: "Apply", example: "42.5" }];

// The bars that each character lights, from a at the top, clockwise, to g in the middle.
const SEGMENTS = { 0: "abcdef", 1: "bc", 2: "abdeg", 3: "abcdg", 4: "bcfg", 5: "acdfg", 6: "acdefg", 7: "abc", 8: "abcdefg", 9: "abcdfg", "-": "g" };

const digit = (cell) =>
  h("span", { class: "digit" }, [..."abcdefg"].map((bar) => h("i", { class: `${bar} ${SEGMENTS[cell[0]]?.includes(bar) ? "lit" : ""}` })),
    h("i", { class: `point ${cell[1] ? "lit" : ""}` }));

export default function meter(device, { signal }) {
  const digits = h("div", { class: "digits", role: "img" });
  const unit = h("span", { class: "unit" });
  const caption = h("span");
  const trend = chart(device, signal, false);
  const element = frame("meter", h("b", {}, "KOSMOS MICRA"), caption, h("div", { class: "window" }, digits, unit), trend.element);
  const update = (state) => {
    const { reading } = state;
    const text = reading?.value == null ? "----" : reading.value.toFixed(reading.decimals);
    const cells = text.match(/[^.]\.?/g);
    digits.classList.toggle("stale", !reading || reading.stale);
    digits.setAttribute("aria-label", text);
    draw(digits, [...Array(Math.max(0, 5 - cells.length)).fill(" "), ...cells], (all) => all.map(digit));
    setText(unit, reading?.units.display ?? "");
    setText(caption, `${reading?.quality === "bad" ? `${t("Bad reading: {text}.", { text: reading.text.trim() })} ` : ""}${readingNote(state)}`);
    trend.update(state);
  };
  return { element, update };
}
