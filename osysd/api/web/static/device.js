// One device: drawn as itself, with its commands and its events.

import { call, devicePath, get, repeat, session } from "./api.js";
import { kindName } from "./declared.js";
import { card, draw, facts, h, link, pill, setText, timeOf, titleOf } from "./dom.js";
import { eventTable } from "./events.js";
import { loadFace } from "./family.js";
import { commandForms } from "./forms.js";
import { t } from "./i18n.js";
import { parameterTable } from "./parameters.js";
import { deviceTrouble } from "./trouble.js";

const CONFIRMATIONS = {
  unknown: t("not yet known"),
  "every-frame": t("yes (every frame counts)"),
  messages: t("yes (only messages count)"),
  never: t("no, the terminal won't confirm"),
  off: t("no, turned off"),
};

function simulatorPanel(entries, act) {
  const disabled = session.role !== "write";
  const entry = ({ action, argument, label, button, example }) => {
    const input = h("input", { type: "text", value: example, "aria-label": t(label), disabled });
    const onsubmit = (event) => {
      event.preventDefault();
      act(action, { [argument]: input.value });
    };
    return h("form", { class: "entry", onsubmit }, h("span", {}, t(label)), input, h("button", { disabled }, t(button)));
  };
  let last = {};
  const cable = h("button", { disabled, onclick: () => act("cable", { plugged: !last.plugged }) }, t("Pull the cable"));
  const power = h("button", { disabled, onclick: () => act("power", { on: !last.powered }) }, t("Cut the power"));
  const update = (simulator) => {
    last = simulator;
    cable.textContent = simulator.plugged ? t("Pull the cable") : t("Plug the cable in");
    power.textContent = simulator.powered ? t("Cut the power") : t("Restore the power");
  };
  return { element: card(t("Simulator"), entries.map(entry), h("div", { class: "toolbar" }, cable, power)), update };
}

export function deviceView(signal, name) {
  const title = h("span", {}, name);
  const state = h("span");
  const parameters = h("div");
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
  async function build(device) {
    face = await loadFace(device, { act: device.simulated && session.role === "write" ? act : null, signal });
    panel = device.simulated && simulatorPanel(face.entries, act);
    left.replaceChildren(...[face.element, refusal, panel?.element].filter(Boolean));
    right.replaceChildren(commandForms(t("Commands"), name), card(t("State"), numbers));
    parameters.replaceChildren(parameterTable(signal, name));
  }
  const tell = (text) => draw(notice, text, () => text && h("p", { class: "notice" }, text));

  let built, seesSimulator;
  repeat(signal, 300, async () => {
    const device = await get(devicePath(name));
    if (device.simulated && Object.keys(session.scopes).length) {
      seesSimulator ??= (await get(`${devicePath(name)}/commands`)).commands.some((command) => command.name === "sim-state");
      device.simulated = seesSimulator;
    }
    const simulator = device.simulated ? await call(name, "sim-state") : null;
    const shape = `${device.protocol} ${device.model} ${device.simulated}`;
    if (shape !== built) await build(device);
    built = shape;
    setText(title, titleOf(device));
    face.update(device, simulator);
    if (simulator) panel.update(simulator);
    draw(state, [device.online, device.degraded], ([online, degraded]) =>
      [pill(online, online ? t("online") : t("offline")), degraded && [" ", pill(false, t("degraded"))]]);
    tell(deviceTrouble(device) || (device.withheld && t("This token may not see the {parts}.", { parts: device.withheld.map((part) => t(part)).join(t(" or the ")) })));
    draw(numbers, [device.last_seen && timeOf(device.last_seen), device.timeouts, device.damaged, device.bus, device.address, device.confirmation], ([seen]) =>
      facts([[t("Bus"), link("bus", device.bus)], [t("Address"), device.address ?? t("none")], [t("Model"), device.model ?? kindName(device.kind)],
        [t("Last heard"), seen ?? t("never")], [t("Timeouts"), device.timeouts], [t("Damaged"), device.damaged],
        ...(device.confirmation ? [[t("Polls confirmed"), h("span", { class: "sentence" }, CONFIRMATIONS[device.confirmation] ?? device.confirmation)]] : [])]));
  }, (error) => (error.code === "outcome-unknown" ? session.onConnection(false) : tell(error.message)));

  return [h("div", { class: "toolbar" }, h("h1", {}, title, state)), notice, h("div", { class: "columns" }, left, right), parameters,
    card(t("Events"), eventTable(signal, { device: name }, 25, false))];
}
