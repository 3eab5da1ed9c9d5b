// Draws a history: each channel's mean as a line, and its lowest to highest as a band.

import { formatTime, number, svg } from "./dom.js";

export const [LEFT, MARGIN] = [52, 12];
const [HEIGHT, TOP, BOTTOM] = [260, 10, 222];

export const DATE = { year: "numeric", month: "short", day: "numeric" };
export const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };

export function extremes(points) {
  const good = points.filter((point) => point.mean != null);
  return good.length ? [Math.min(...good.map((point) => point.min)), Math.max(...good.map((point) => point.max))] : null;
}

function rounded([low, high]) {
  const step = 10 ** Math.floor(Math.log10(high - low || 1));
  const bottom = Math.floor(low / step) * step;
  return [bottom, Math.max(Math.ceil(high / step) * step, bottom + step)];
}

// The stretches between gaps, as [across, point]. Each reaches both edges of its steps, so that a lone one shows.
function stretches(points, edges) {
  const all = [];
  points.forEach((point, index) => {
    if (point.mean == null) return;
    if (points[index - 1]?.mean == null) all.push([[edges[index], point]]);
    all.at(-1).push([(edges[index] + edges[index + 1]) / 2, point]);
    if (points[index + 1]?.mean == null) all.at(-1).push([edges[index + 1], point]);
  });
  return all;
}

// Returns the picture, and `mark`, which shades it between two times.
export function plot({ start, end, times, channels }, ranges, inPercent, width) {
  const right = width - MARGIN;
  const x = (at) => LEFT + ((at - start) / (end - start)) * (right - LEFT);
  const edges = [...times, end].map(x);
  const pens = Object.entries(channels).filter(([, points]) => extremes(points)).map(([name, points]) => {
    const [zero, full] = ranges?.[name] && ranges[name][0] !== ranges[name][1] ? ranges[name] : rounded(extremes(points));
    const scale = (value) => (inPercent ? (100 * (value - zero)) / (full - zero) : value);
    return { name, points, scale, reach: [zero, full, ...extremes(points)].map(scale) };
  });
  // The axis grows to hold a value outside today's range, which may not be the range that it was read in.
  const reach = pens.length ? pens.flatMap((pen) => pen.reach) : [0, inPercent ? 100 : 1];
  const [low, high] = [Math.min(...reach), Math.max(...reach)];
  const y = (value) => BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP);
  const level = (part) => {
    const value = low + part * (high - low);
    return [svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${right}` }),
      svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, inPercent ? `${Math.round(value)}%` : number(value))];
  };
  const tick = (part) => {
    const at = start + part * (end - start);
    const label = (down, format) => svg("text", { x: x(at), y: down, "text-anchor": part === 1 ? "end" : "middle" }, formatTime(at, format));
    return [svg("path", { class: "grid", d: `M${x(at)} ${TOP}V${BOTTOM}` }),
      label(BOTTOM + 16, end - start < 3600000 ? CLOCK : { ...CLOCK, second: undefined }), label(BOTTOM + 30, DATE)];
  };
  const trace = ({ name, points, scale }) => {
    const through = (stretch, figure) => stretch.map(([across, point]) => `${across.toFixed(1)} ${y(scale(point[figure])).toFixed(1)}`).join("L");
    const parts = stretches(points, edges);
    return [svg("path", { class: `band ${name}`, d: parts.map((part) => `M${through(part, "max")}L${through(part.toReversed(), "min")}Z`).join("") }),
      svg("path", { class: `ink ${name}`, d: parts.map((part) => `M${through(part, "mean")}`).join("") })];
  };
  const quarters = [0, 0.25, 0.5, 0.75, 1];
  const shade = svg("rect", { class: "shade", y: TOP, height: BOTTOM - TOP, width: 0 });
  return {
    picture: svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, "aria-hidden": "true" },
      quarters.map(level), (width < 560 ? [0, 0.5, 1] : quarters).map(tick), pens.map(trace), shade),
    mark(from, to) {
      shade.setAttribute("x", x(from));
      shade.setAttribute("width", to > from ? Math.max(2, x(to) - x(from)) : 0);
    },
  };
}
