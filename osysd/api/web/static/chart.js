// A device's measurements over time, with zoom and a readout.

import { devicePath, repeat, request } from "./api.js";
import { draw, formatTime, h, number, setText, zoneName } from "./dom.js";
import "./history.js";
import { t } from "./i18n.js";
import { CLOCK, DATE, extremes, LEFT, MARGIN, plot } from "./plot.js";

export const PENS = ["blue", "red", "green", "violet"];

const [MINUTE, HOUR, DAY] = [60000, 3600000, 86400000];
const SPANS = [[2 * MINUTE, "2 min"], [15 * MINUTE, "15 min"], [HOUR, "1 hour"], [8 * HOUR, "8 hours"], [DAY, "24 hours"],
  [7 * DAY, "7 days"], [31 * DAY, "31 days"], [366 * DAY, "1 year"]];
const [SHORTEST, LONGEST] = [10000, 3660 * DAY];
const LEAST_DRAG_PIXELS = 12;

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const between = (from, to) => `${formatTime(from, { ...DATE, ...CLOCK })} – ${formatTime(to, { ...DATE, ...CLOCK })} (${zoneName()})`;

// For each channel: its name, then its lowest, mean and highest at one step, or its extremes over the whole period.
function figures(channels, index, units) {
  return Object.entries(channels).map(([name, points]) => {
    const point = points[index];
    const [min, max] = (index === null ? extremes(points) : [point?.min, point?.max]) ?? [];
    const values = index === null ? [min, max] : [min, point?.mean, max];
    return [name, ...values.map((value) => (value == null ? "–" : `${number(value)} ${units?.[name] ?? ""}`.trim()))];
  });
}

export function chart(device, signal, inPercent) {
  const names = inPercent ? PENS : ["display"];
  // `end` is null while the chart follows the present.
  let [span, end] = [SPANS[0][0], null];
  let [state, shown, drawing, cursor, dragged] = [device, null, null, null, null];
  let serverAhead = 0;
  let stopping = new AbortController();
  const now = () => Date.now() + serverAhead;
  const width = () => Math.max(240, area.clientWidth);

  function read() {
    if (!shown) return;
    const [from, to] = cursor === null ? [shown.start, shown.end] : [shown.times[cursor], shown.times[cursor + 1] ?? shown.end];
    if (!dragged) drawing.mark(from, cursor === null ? from : to);
    const rows = figures(shown.channels, cursor, state.reading?.units);
    const headings = ["Channel", "Min", ...(cursor === null ? [] : ["Mean"]), "Max"];
    setText(when, between(from, to));
    draw(readout, rows, () => [h("thead", {}, h("tr", {}, headings.map((heading) => h("th", {}, t(heading))))),
      h("tbody", {}, rows.map(([name, ...values]) => h("tr", {}, h("td", { class: `swatch ${name}` }, t(name)), values.map((value) => h("td", {}, value)))))]);
    area.setAttribute("aria-valuenow", Math.round((100 * (from - shown.start)) / (shown.end - shown.start)));
    area.setAttribute("aria-valuetext", [when.textContent, ...rows.map(([name, ...values]) => `${t(name)} ${values.join(", ")}`)].join("; "));
  }
  function redraw() {
    if (!shown) return;
    drawing = plot(shown, state.ranges, inPercent, width());
    area.replaceChildren(drawing.picture);
    read();
  }
  function load() {
    stopping.abort();
    stopping = new AbortController();
    const stop = AbortSignal.any([signal, stopping.signal]);
    period.value = end === null && SPANS.some(([each]) => each === span) ? span : "";
    area.setAttribute("aria-busy", "true");
    cursor = null;
    repeat(stop, 2000, async () => {
      if (dragged) return;
      const points = Math.round(clamp(span / (1000 * (state.every || 1)), 10, 300));
      const step = Math.ceil(span / points);
      // Ending on a whole step keeps the line's shape from one refresh to the next.
      const until = end ?? Math.ceil(now() / step) * step;
      const start = until - span;
      const query = new URLSearchParams({ since: new Date(start).toISOString(), until: new Date(until).toISOString(), points });
      const response = await request(`${devicePath(device.name)}/history?${query}`, { signal: stop });
      const ahead = Date.parse(response.headers.get("Date")) - Date.now();
      const { channels } = await response.json();
      if (stop.aborted || dragged) return;
      // The server's clock dates the readings, and a tablet's may be wrong.
      if (Math.abs(ahead - serverAhead) > 10000) {
        serverAhead = ahead;
        return 0;
      }
      const times = Object.values(channels)[0]?.map((point) => Date.parse(point.time)) ?? [start];
      shown = { start, end: until, times, channels: Object.fromEntries(names.map((name) => [name, channels[name] ?? []])) };
      if (cursor !== null) cursor = Math.min(cursor, times.length - 1);
      setText(problem, Object.values(shown.channels).some(extremes) ? "" : t("There is no good reading in this period."));
      area.setAttribute("aria-busy", "false");
      redraw();
      if (end !== null) stopping.abort();
      return clamp(step, 1000, MINUTE);
    }, (error) => stop.aborted || setText(problem, error.message));
  }
  function go(newSpan, newEnd) {
    span = Math.round(clamp(newSpan, SHORTEST, LONGEST));
    end = newEnd === null || newEnd >= now() ? null : Math.round(Math.max(newEnd, span + DAY));
    load();
  }
  const pan = (direction) => go(span, end === null && direction > 0 ? null : (end ?? now()) + (direction * span) / 2);
  function zoom(factor) {
    const middle = cursor === null ? end && end - span / 2 : shown.times[cursor];
    go(span * factor, middle === null ? null : middle + (span * factor) / 2);
  }

  const timeAt = ({ clientX }) =>
    shown.start + clamp((clientX - area.getBoundingClientRect().left - LEFT) / (width() - LEFT - MARGIN), 0, 1) * (shown.end - shown.start);
  const selection = (event) => [dragged.at, timeAt(event)].sort((a, b) => a - b);
  function point(event) {
    if (!shown) return;
    const at = timeAt(event);
    cursor = Math.max(0, shown.times.findLastIndex((time) => time <= at));
    read();
    if (dragged) drawing.mark(...selection(event));
  }
  function release() {
    cursor = dragged = null;
    read();
  }
  function onkeydown(event) {
    if (!shown || event.ctrlKey || event.metaKey || event.altKey) return;
    const last = shown.times.length - 1;
    const from = cursor ?? last;
    const moves = { ArrowLeft: from - 1, ArrowRight: from + 1, PageUp: from - 10, PageDown: from + 10, Home: 0, End: last };
    if (event.key in moves) cursor = clamp(moves[event.key], 0, last);
    else if (event.key === "Escape") cursor = null;
    else if (event.key === "+" || event.key === "-") zoom(event.key === "+" ? 0.5 : 2);
    else return;
    event.preventDefault();
    read();
  }
  const area = h("div", {
    class: "plot", tabindex: 0, role: "slider", "aria-label": t("Measurements over time"), onkeydown,
    onfocus() {
      if (shown && area.matches(":focus-visible")) cursor ??= shown.times.length - 1;
      read();
    },
    onblur: release,
    onpointermove: point,
    onpointercancel: release,
    // A finger leaves as it lifts, and its values must stay to be read.
    onpointerleave: (event) => event.pointerType === "mouse" && release(),
    onpointerdown(event) {
      if (!shown || event.button) return;
      area.setPointerCapture(event.pointerId);
      dragged = { x: event.clientX, at: timeAt(event) };
      point(event);
    },
    onpointerup(event) {
      const chosen = dragged && Math.abs(event.clientX - dragged.x) >= LEAST_DRAG_PIXELS && selection(event);
      dragged = null;
      if (chosen) go(chosen[1] - chosen[0], chosen[1]);
      read();
    },
  });
  const period = h("select", { "aria-label": t("Period"), onchange: () => go(Number(period.value), null) },
    SPANS.map(([value, label]) => h("option", { value }, t(label))), h("option", { value: "", disabled: true }, t("Custom")));
  const control = (sign, label, onclick) => h("button", { type: "button", "aria-label": t(label), title: t(label), onclick }, sign);
  const controls = h("div", { class: "controls" }, period, control("‹", "Earlier", () => pan(-1)), control("›", "Later", () => pan(1)),
    control("+", "Zoom in", () => zoom(0.5)), control("−", "Zoom out", () => zoom(2)));
  const when = h("p", { class: "when" });
  const problem = h("p", { class: "problem", role: "status" });
  const readout = h("table", { class: "readout" });
  const help = h("p", { class: "help" }, t("Point, tap or use the arrow keys for values, and drag to zoom. The band runs from min to max. Bad and out-of-range readings are left out."));

  const resizing = new ResizeObserver(() => requestAnimationFrame(redraw));
  resizing.observe(area);
  signal.addEventListener("abort", () => resizing.disconnect());
  load();
  const update = (latest) => {
    const looks = (each) => JSON.stringify([each.ranges, each.reading?.units]);
    const changed = looks(latest) !== looks(state);
    state = latest;
    if (changed) redraw();
  };
  return { element: h("div", { class: `chart ${inPercent ? "paper" : "trend"}` }, area, controls, problem, when, readout, help), update };
}
