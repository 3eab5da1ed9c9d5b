// A LINAX recorder on the page: its four pens and its paper.

import { chart, draw, frame, h, number, PENS, readingNote, setText } from "/static/faces.js";
import { addFrench, t } from "/static/i18n.js";

const QUALITIES = { bad: "bad reading", overrange: "over range", underrange: "under range", unchecked: "not checked", off: "pen off" };

addFrench({
  "bad reading": "mesure invalide",
  "over range": "au-dessus de la plage",
  "under range": "en dessous de la plage",
  "not checked": "non vérifiée",
  "pen off": "voie arrêtée",
  "no range": "pas de plage",
  "{low} to {high}": "{low} à {high}",
});

export default function recorder(device, { signal }) {
  const pens = h("div", { class: "pens" });
  const caption = h("span");
  const paper = chart(device, signal, true);
  const element = frame("recorder", h("b", {}, "LINAX 4000M"), caption, pens, paper.element);
  const update = (state) => {
    pens.classList.toggle("stale", !state.reading || state.reading.stale);
    draw(pens, [state.reading?.values, state.reading?.units, state.ranges, state.reading?.qualities], ([values, units, ranges, qualities]) => PENS.map((pen) =>
      h("div", { class: `pen ${pen}` }, t(pen), h("b", {}, `${number(values?.[pen])} ${units?.[pen] ?? ""}`),
        h("small", {}, ranges[pen] ? t("{low} to {high}", { low: number(ranges[pen][0]), high: number(ranges[pen][1]) }) : t("no range")),
        h("strong", { class: `quality ${qualities?.[pen] ?? ""}` }, t(QUALITIES[qualities?.[pen]] ?? "")))));
    setText(caption, readingNote(state));
    paper.update(state);
  };
  return { element, update };
}
