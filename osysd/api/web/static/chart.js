// A device's measurements over time, from the journal and then live.

import { follow } from "./api.js";
import { draw, h, number, svg } from "./dom.js";

export const PENS = ["blue", "red", "green", "violet"];

const SPANS = [[120, "2 min"], [900, "15 min"], [7200, "2 h"]];
const MOST_POINTS = 10000;
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [640, 250, 48, 630, 10, 226];

function extent(points, channel) {
  const values = points.map((point) => point.values[channel]).filter((value) => value != null);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const step = 10 ** Math.floor(Math.log10(high - low || 1));
  const bottom = Math.floor(low / step) * step;
  return [bottom, Math.max(Math.ceil(high / step) * step, bottom + step)];
}

// The pen lifts wherever there was no good reading. Over a long pause it holds its value, as a dead band does.
function path(points, channel, x, [low, high], pause) {
  let last = null;
  return points.map((point) => {
    const value = point.values[channel];
    const before = last;
    last = value == null ? null : point;
    if (value == null) return "";
    const y = BOTTOM - Math.min(1, Math.max(0, (value - low) / (high - low))) * (BOTTOM - TOP);
    const across = x(point.at).toFixed(1);
    return (!before ? "M" : point.at - before.at > pause ? `H${across}L` : "L") + `${across} ${y.toFixed(1)}`;
  }).join("");
}

function picture(points, state, end, span, inPercent) {
  const start = end - span * 1000;
  const first = points.findLastIndex((point) => point.at < start);
  const shown = points.slice(Math.max(0, first));
  const x = (at) => LEFT + (Math.max(0, at - start) / (span * 1000)) * (RIGHT - LEFT);
  const channels = inPercent ? PENS : ["display"];
  const range = (channel) => state.ranges?.[channel] ?? extent(shown, channel);
  const [low, high] = inPercent ? [0, 100] : range("display");
  const quarters = [0, 1, 2, 3, 4].map((index) => index / 4);
  const clock = (at) => new Date(at).toLocaleTimeString([], { hourCycle: "h23" });
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Measurements over time" },
    quarters.map((part) => {
      const [across, up] = [LEFT + part * (RIGHT - LEFT), BOTTOM - part * (BOTTOM - TOP)];
      return [
        svg("path", { class: "grid", d: `M${LEFT} ${up}H${RIGHT}M${across} ${TOP}V${BOTTOM}` }),
        svg("text", { x: LEFT - 6, y: up + 4, "text-anchor": "end" }, number(low + part * (high - low)) + (inPercent ? "%" : "")),
        svg("text", { x: across, y: HEIGHT - 6, "text-anchor": part === 1 ? "end" : "middle" }, clock(start + part * span * 1000)),
      ];
    }),
    channels.map((channel) => svg("path", { class: `ink ${channel}`, d: path(shown, channel, x, range(channel), 3000 * state.every) })));
}

export function chart(device, signal, inPercent) {
  const plot = h("div");
  const span = h("select", { "aria-label": "Period" }, SPANS.map(([seconds, label]) => h("option", { value: seconds }, label)));
  let points = [];
  let online = true;
  follow({ device: device.name, type: "measurement,online,offline" }, MOST_POINTS, signal, (events) => {
    for (const event of events) {
      // Going offline ends the line where it is. Coming online after a restart means an unseen gap.
      const at = Date.parse(event.data.acquired ?? event.time);
      if (event.type === "offline" && points.length) points.push({ at, values: points.at(-1).values });
      points.push({ at, values: event.data.values ?? {} });
      online = event.type !== "offline";
    }
    points = points.slice(-MOST_POINTS);
  });
  const update = (state) => {
    const latest = state.reading && online && { at: Date.parse(state.reading.acquired), values: state.reading.values };
    const end = Math.max(Date.parse(state.last_seen) || 0, latest?.at || 0, points.at(-1)?.at ?? 0) || Date.now();
    const all = latest && latest.at > (points.at(-1)?.at ?? 0) ? [...points, latest] : points;
    draw(plot, [end, span.value, all.length, state.ranges], () => picture(all, state, end, Number(span.value), inPercent));
  };
  return { element: h("div", { class: `chart ${inPercent ? "paper" : "trend"}` }, plot, span), update };
}
