// One bus: its counters, its devices and its decoded trace.

import { get, repeat, session, stream } from "./api.js";
import { card, download, draw, facts, formatTime, h, pill, table, zoneName } from "./dom.js";
import { commandForms } from "./forms.js";
import { t } from "./i18n.js";
import { cycle, deviceRow, drawRows } from "./overview.js";
import { busTrouble } from "./trouble.js";

const MOST_SHOWN = 300;
const MOST_SAVED = 20000;
const TO_THE_MILLISECOND = { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 };

function tracePanel(signal, name) {
  if (session.role !== "write") return card(t("Trace"), h("p", { class: "muted" }, t("The trace needs the write role.")));
  if (session.scopes.devices || session.scopes.commands || session.scopes.events) {
    return card(t("Trace"), h("p", { class: "muted" }, t("The trace needs a token with no scopes.")));
  }
  const body = h("tbody", { class: "trace" });
  const idle = h("input", { type: "checkbox", onchange: () => restart() });
  const toggle = h("button", { onclick: () => restart(!running) });
  let records = [];
  let running = true;
  let stopping = new AbortController();

  const arrow = (record) => (record.direction === "out" ? ">" : "<");
  const row = (record) => h("tr", { class: record.direction }, h("td", {}, formatTime(record.time, TO_THE_MILLISECOND)),
    h("td", {}, record.direction === "out" ? t("sent") : t("heard")), h("td", {}, record.meaning), h("td", { class: "hex" }, record.hex));
  function add(fresh) {
    records = records.concat(fresh).slice(-MOST_SAVED);
    body.prepend(...fresh.slice(-MOST_SHOWN).reverse().map(row));
    while (body.children.length > MOST_SHOWN) body.lastChild.remove();
  }
  function restart(run = running) {
    running = run;
    toggle.textContent = running ? t("Pause") : t("Resume");
    stopping.abort();
    stopping = new AbortController();
    const either = AbortSignal.any([signal, stopping.signal]);
    const path = `/api/buses/${encodeURIComponent(name)}/trace?idle=${idle.checked}`;
    if (running) repeat(either, 1000, () => stream(path, either, add));
  }
  function save() {
    const lines = records.map((record) => `${record.time} ${arrow(record)} ${record.hex}  # ${record.meaning}\n`);
    download(`${name}.trace`, new Blob(lines));
  }
  restart();
  return card(t("Trace"), h("div", { class: "toolbar" }, h("label", { class: "check" }, idle, t("Show idle polls")), toggle,
    h("button", { onclick: save }, t("Save"))), table([t("Time ({zone})", { zone: zoneName() }), "", t("Meaning"), t("Bytes")], body));
}

export function busView(signal, name) {
  const state = h("span");
  const notice = h("div");
  const numbers = h("dl", { class: "facts" });
  const list = h("ul", { class: "devices" });
  const broadcast = h("div");
  repeat(signal, 1000, async () => {
    const [status, { devices }] = await Promise.all([get("/api/status"), get("/api/devices")]);
    const bus = status.buses.find((each) => each.name === name);
    draw(notice, bus ? busTrouble(bus) : t("There is no such bus."), (text) => text && h("p", { class: "notice" }, text));
    if (!bus) return;
    draw(state, bus.open, (open) => pill(open, open ? t("open") : t("closed")));
    const line = bus.baud ? `${bus.baud} ${bus.format}` : t("{count} connections", { count: bus.connections });
    draw(numbers, [[t("Protocol"), bus.protocol], [t("Port"), bus.port], [t("Line"), line], [t("Cycle"), cycle(bus) ?? "–"],
      [t("Queued"), bus.queued], [t("Timeouts"), bus.timeouts], [t("Damaged"), bus.damaged], [t("Overruns"), bus.overruns]], facts);
    draw(list, devices.filter((device) => device.bus === name).map((device) => deviceRow(device, status.time)), drawRows);
    draw(broadcast, bus.everyone, (everyone) => everyone && commandForms(t("To every device"), everyone));
    return Math.max(1000, 2 * devices.length);
  });
  return [h("div", { class: "toolbar" }, h("h1", {}, name, state)), notice,
    h("div", { class: "columns" }, h("div", {}, card(t("Line"), numbers), card(t("Devices"), list)), broadcast), tracePanel(signal, name)];
}
