// One device: drawn as itself, with its commands and its events.

import { call, devicePath, get, repeat, session } from "./api.js";
import { card, draw, facts, h, link, pill, timeOf } from "./dom.js";
import { eventTable } from "./events.js";
import { FACES } from "./faces.js";
import { commandForms } from "./forms.js";
import { deviceTrouble } from "./trouble.js";

const ENTRIES = [["swipe", "Badge", "Swipe", "1001"], ["scan", "Barcode", "Scan", "OF-2041"], ["type", "Entry", "Type", "25"]];
const CONFIRMATIONS = {
  unknown: "not yet known",
  "every-frame": "yes (every frame counts)",
  messages: "yes (only messages count)",
  never: "no, the terminal won't confirm",
  off: "no, turned off",
};

function simulatorPanel(kind, act) {
  const disabled = session.role !== "write";
  const entry = ([action, label, verb, example], argument = "text") => {
    const input = h("input", { type: "text", value: example, "aria-label": label, disabled });
    const onsubmit = (event) => {
      event.preventDefault();
      act(action, { [argument]: input.value });
    };
    return h("form", { class: "entry", onsubmit }, h("span", {}, label), input, h("button", { disabled }, verb));
  };
  let last = {};
  const cable = h("button", { disabled, onclick: () => act("cable", { plugged: !last.plugged }) }, "Pull the cable");
  const power = h("button", { disabled, onclick: () => act("power", { on: !last.powered }) }, "Cut the power");
  const entries = kind === "terminal" ? ENTRIES.map((each) => entry(each)) : kind === "meter" ? entry(["signal", "Input", "Apply", "42.5"], "value") : null;
  const update = (simulator) => {
    last = simulator;
    cable.textContent = simulator.plugged ? "Pull the cable" : "Plug the cable in";
    power.textContent = simulator.powered ? "Cut the power" : "Restore the power";
  };
  return { element: card("Simulator", entries, h("div", { class: "toolbar" }, cable, power)), update };
}

export function deviceView(signal, name) {
  const state = h("span");
  const notice = h("div", { "aria-live": "polite" });
  const left = h("div");
  const right = h("div");
  const numbers = h("dl", { class: "facts" });
  const refusal = h("p", { class: "error", role: "alert" });
  let face, panel;
  let actions = Promise.resolve();

  // One after another, so that keys pressed quickly arrive in order.
  function act(action, values) {
    actions = actions.then(() => call(name, `sim-${action}`, values))
      .then(() => (refusal.textContent = ""), (error) => (refusal.textContent = error.message));
  }
  function build(device) {
    face = FACES[device.kind]?.(device, device.simulated && session.role === "write" ? act : null, signal);
    panel = device.simulated && simulatorPanel(device.kind, act);
    left.replaceChildren(...[face?.element, refusal, panel?.element].filter(Boolean));
    right.replaceChildren(commandForms("Commands", name), card("State", numbers));
  }
  const tell = (text) => draw(notice, text, () => text && h("p", { class: "notice" }, text));

  let shape;
  repeat(signal, 300, async () => {
    const device = await get(devicePath(name));
    const simulator = device.simulated ? await call(name, "sim-state") : null;
    if (shape !== (shape = `${device.kind} ${device.model} ${device.simulated}`)) build(device);
    face?.update(device, simulator);
    if (simulator) panel.update(simulator);
    draw(state, [device.online, device.degraded], ([online, degraded]) =>
      [pill(online, online ? "online" : "offline"), degraded && [" ", pill(false, "degraded")]]);
    tell(deviceTrouble(device));
    draw(numbers, [device.last_seen && timeOf(device.last_seen), device.timeouts, device.damaged, device.bus, device.address, device.confirmation], ([seen]) =>
      facts([["Bus", link("bus", device.bus)], ["Address", device.address ?? "none"], ["Model", device.model ?? device.kind],
        ["Last heard", seen ?? "never"], ["Timeouts", device.timeouts], ["Damaged", device.damaged],
        ...(device.confirmation ? [["Polls confirmed", CONFIRMATIONS[device.confirmation] ?? device.confirmation]] : [])]));
  }, (error) => (error.code === "outcome-unknown" ? session.onConnection(false) : tell(error.message)));

  return [h("div", { class: "toolbar" }, h("h1", {}, name, state)), notice, h("div", { class: "columns" }, left, right),
    card("Events", eventTable(signal, { device: name }, 25, false))];
}
