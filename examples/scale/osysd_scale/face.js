// The scale on the page: its last weighing.

import { frame, h, setText } from "/static/faces.js";

export const entries = [{ action: "weigh", argument: "load", label: "Load", button: "Weigh", example: "12.5" }];

export default function scale() {
  const weight = h("div", { class: "window scale-weight", role: "status" });
  const element = frame("scale", h("b", {}, "Scale"), "This is the last weighing.", weight);
  const update = (state) => setText(weight, state.weight === null ? "–" : `${state.weight.toFixed(2)} kg`);
  return { element, update };
}
