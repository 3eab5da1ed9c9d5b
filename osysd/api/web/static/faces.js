// Each kind of device, drawn as itself. `act` presses a simulator's keys, and is null for a real device.

import { chart, PENS } from "./chart.js";
import { draw, h, number, setText, timeOf } from "./dom.js";

const SENT = "This is what osysd last sent. The real screen may show more, such as what is being typed.";
const LIVE = "This is the simulated device's own screen.";
const DISPLAY_COLUMNS = 20;

const isDark = (simulator) => simulator?.powered === false;

function lcd(element, lines, dark, lit = true) {
  element.classList.toggle("dark", dark);
  element.classList.toggle("unlit", !lit);
  element.style.setProperty("--columns", Math.max(20, ...lines.map((line) => line.length)));
  draw(element, dark ? lines.map(() => "") : lines, (all) => all.map((line) => h("div", {}, line || " ")));
}

const lamps = (element, states, label) =>
  draw(element, states, () => states.map((state, index) =>
    h("i", { class: `lamp ${state}`, role: "img", "aria-label": `${label} ${index + 1} ${state}` })));

const keys = (names, act, kind) =>
  h("div", { class: `keys ${kind}` }, names.map((key) =>
    h("button", { disabled: !act, class: key === "VAL" ? "validate" : null, onclick: () => act("key", { key }) }, { UP: "↑", DOWN: "↓" }[key] ?? key)));

const frame = (kind, label, caption, ...parts) =>
  h("figure", {}, h("div", { class: `face ${kind}` }, h("div", { class: "label" }, label), parts), h("figcaption", {}, caption));

function terminal(device, act) {
  const screen = h("div", { class: "lcd", role: "status", "aria-label": "Screen" });
  const lights = h("span", { class: "lamps" });
  const signs = h("span", { class: "signs" });
  const functions = Array.from({ length: device.function_keys }, (_, index) => `F${index + 1}`);
  const digits = [..."12345", "COR", "EFF", ..."67890", ".", "VAL"];
  const element = frame("terminal", [h("b", {}, `OSYS ${device.model}`), signs, lights], device.simulated ? LIVE : SENT,
    screen, keys(device.model === "TR22" ? functions : [...functions, "DOWN", "UP"], act, "functions"), keys(digits, act, "digits"));
  const update = (state, simulator) => {
    const source = simulator ?? state;
    lcd(screen, source.screen, isDark(simulator), source.backlight);
    lamps(lights, [0, 1, 2, 3].map((index) => (source.lamps[index] && !isDark(simulator) ? "on" : "off")), "Lamp");
    const notes = [simulator?.buzzing && "♪", simulator?.degraded && "degraded mode", simulator?.waiting && `${simulator.waiting} stored`];
    setText(signs, notes.filter(Boolean).join(" · "));
  };
  return { element, update };
}

function keypad(device, act) {
  const screen = h("div", { class: "lcd blue", role: "status", "aria-label": "Screen" });
  const lights = h("span", { class: "lamps" });
  const element = frame("keypad", [h("b", {}, "Niconix"), lights], device.simulated ? LIVE : SENT, screen, keys([..."12345678"], act, "eight"));
  const update = (state, simulator) => {
    const source = simulator ?? state;
    lcd(screen, source.screen, isDark(simulator), source.backlight !== false);
    lamps(lights, source.leds.map((led) => (isDark(simulator) ? "off" : led)), "LED");
  };
  return { element, update };
}

function displayLine(text, spans) {
  const cells = [...text].map((character, index) =>
    spans.some(([start, end]) => start <= index && index < end) ? h("span", { class: "blinking" }, character) : character);
  const line = h("div", { class: text.length > DISPLAY_COLUMNS ? "scrolling" : null }, text ? cells : " ");
  line.style.setProperty("--steps", text.length + DISPLAY_COLUMNS);
  return line;
}

function display(device) {
  const screen = h("div", { class: "vfd", role: "status", "aria-label": "Screen" });
  const element = frame("display", h("b", {}, "DT-102"), device.simulated ? LIVE : SENT, h("div", { class: "window" }, screen));
  const update = (state, simulator) => {
    const source = simulator ?? state;
    const lines = isDark(simulator) ? ["", ""] : !simulator && state.presentation ? ["(stored messages)", ""] : source.screen;
    draw(screen, [lines, source.blinking], () => lines.map((text, index) => displayLine(text, source.blinking[index] ?? [])));
  };
  return { element, update };
}

function readingNote({ reading, every }) {
  if (!reading) return every ? "No reading yet." : "Sampling is off.";
  return `${reading.stale ? "Stale: last read" : "Read"} at ${timeOf(reading.acquired)}.`;
}

// The bars that each character lights, from a at the top, clockwise, to g in the middle.
const SEGMENTS = { 0: "abcdef", 1: "bc", 2: "abdeg", 3: "abcdg", 4: "bcfg", 5: "acdfg", 6: "acdefg", 7: "abc", 8: "abcdefg", 9: "abcdfg", "-": "g" };

const digit = (cell) =>
  h("span", { class: "digit" }, [..."abcdefg"].map((bar) => h("i", { class: `${bar} ${SEGMENTS[cell[0]]?.includes(bar) ? "lit" : ""}` })),
    h("i", { class: `point ${cell[1] ? "lit" : ""}` }));

function meter(device, act, signal) {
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
    setText(caption, readingNote(state));
    trend.update(state);
  };
  return { element, update };
}

function recorder(device, act, signal) {
  const pens = h("div", { class: "pens" });
  const caption = h("span");
  const paper = chart(device, signal, true);
  const element = frame("recorder", h("b", {}, "LINAX 4000M"), caption, pens, paper.element);
  const update = (state) => {
    pens.classList.toggle("stale", !state.reading || state.reading.stale);
    draw(pens, [state.reading?.values, state.reading?.units, state.ranges], ([values, units, ranges]) => PENS.map((pen) =>
      h("div", { class: `pen ${pen}` }, pen, h("b", {}, `${number(values?.[pen])} ${units?.[pen] ?? ""}`),
        h("small", {}, ranges[pen] ? ranges[pen].map(number).join(" to ") : "no range"))));
    setText(caption, readingNote(state));
    paper.update(state);
  };
  return { element, update };
}

export const FACES = { terminal, keypad, display, meter, recorder };
