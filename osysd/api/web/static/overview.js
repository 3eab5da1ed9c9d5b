// Every bus and device, with trouble first.

import { get, repeat } from "./api.js";
import { ago, card, draw, h, link, number, pill, setText } from "./dom.js";
import { allTrouble, deviceTrouble } from "./trouble.js";

// Beyond this many matches, a bus lists only its devices in trouble.
const MOST_LISTED = 150;
const MOST_TROUBLE = 8;

export function deviceRow(device, now) {
  const values = Object.entries(device.reading?.values ?? {});
  const summary = values.length === 1 ? `${number(values[0][1])} ${device.reading.units?.[values[0][0]] ?? ""}` : device.model ?? device.kind;
  return { name: device.name, online: device.online, trouble: Boolean(deviceTrouble(device)), summary, seen: device.degraded ? "degraded" : ago(device.last_seen, now) };
}

export const drawRows = (rows) =>
  rows.map((row) =>
    h("li", { class: row.trouble ? "trouble" : null }, h("i", { class: `dot ${row.online ? "on" : "off"}` }), link("device", row.name),
      h("span", {}, row.summary), h("small", {}, row.online ? row.seen : "offline")));

export const cycle = (bus) => (bus.cycle_seconds == null ? null : `${Math.round(bus.cycle_seconds * 1000)} ms`);

function tiles(status, devices) {
  const online = devices.filter((device) => device.online).length;
  const open = status.buses.filter((bus) => bus.open).length;
  const behind = status.consumers[0];
  const sinks = status.sinks ?? [];
  const writing = sinks.filter((sink) => sink.connected && !sink.problem).length;
  return [
    ["Devices online", `${online} / ${devices.length}`, online === devices.length],
    ["Buses open", `${open} / ${status.buses.length}`, open === status.buses.length],
    ...(sinks.length ? [["Sinks writing", `${writing} / ${sinks.length}`, writing === sinks.length]] : []),
    ["Last event stored", status.journal.last_id.toLocaleString("en"), status.healthy],
    [behind ? `Not yet acknowledged by ${behind.name}` : "Consumers", behind ? behind.lag.toLocaleString("en") : "none", true],
  ];
}

function busCard(name) {
  const state = h("span");
  const details = h("p", { class: "muted" });
  const list = h("ul", { class: "devices" });
  const more = h("a", { class: "more", href: `#/bus/${encodeURIComponent(name)}` });
  const element = h("section", { class: "card bus" }, h("h2", {}, link("bus", name), state), details, list, more);
  const update = (bus, rows, unlisted) => {
    const good = bus.open && bus.online === bus.devices;
    element.classList.toggle("trouble", !good);
    draw(state, [good, bus.open ? `${bus.online} / ${bus.devices} online` : "closed"], (parts) => pill(...parts));
    const errors = `${bus.timeouts} timeouts · ${bus.damaged} damaged`;
    setText(details, `${bus.protocol} · ${bus.port}\n${cycle(bus) ? `cycle ${cycle(bus)} · ` : ""}${errors}`);
    draw(list, rows, drawRows);
    setText(more, unlisted ? `${unlisted} healthy devices` : "");
    more.hidden = !unlisted;
  };
  return { element, update };
}

export function overview(signal) {
  const summary = h("div", { class: "tiles" });
  const trouble = h("div", { "aria-live": "polite" });
  const grid = h("div", { class: "buses" });
  const cards = new Map();
  const search = h("input", { type: "search", placeholder: "Find a device or bus", "aria-label": "Find a device or bus", oninput: () => render() });
  const onlyTrouble = h("input", { type: "checkbox", onchange: () => render() });
  let status, devices;

  function render() {
    if (!status) return;
    draw(summary, tiles(status, devices), (all) =>
      all.map(([label, value, good]) => h("div", { class: `tile${good ? "" : " trouble"}` }, h("b", {}, value), label)));
    const problems = allTrouble(status, devices);
    draw(trouble, [problems.slice(0, MOST_TROUBLE), problems.length - MOST_TROUBLE], ([shown, more]) =>
      shown.length ? h("div", { class: "attention" }, card("Needs attention",
        h("ul", {}, shown.map((each) => h("li", {}, each.name ? [link(each.kind, each.name), ": "] : null, each.text))),
        more > 0 && h("p", { class: "muted" }, `And ${more} more. Tick “Only trouble” to see them.`))) : null);

    const text = search.value.trim().toLowerCase();
    const wanted = devices.filter((device) =>
      `${device.name} ${device.bus}`.toLowerCase().includes(text) && (!onlyTrouble.checked || deviceTrouble(device)));
    const byBus = new Map(status.buses.map((bus) => [bus.name, []]));
    for (const device of wanted) byBus.get(device.bus)?.push(device);
    for (const [name, { element }] of cards) {
      if (!byBus.has(name) && cards.delete(name)) element.remove();
    }
    for (const bus of status.buses) {
      if (!cards.has(bus.name)) grid.append(cards.set(bus.name, busCard(bus.name)).get(bus.name).element);
      const own = byBus.get(bus.name);
      const listed = wanted.length > MOST_LISTED ? own.filter(deviceTrouble) : own;
      cards.get(bus.name).update(bus, listed.map((device) => deviceRow(device, status.time)), own.length - listed.length);
      cards.get(bus.name).element.hidden = !own.length && Boolean(text || onlyTrouble.checked);
    }
  }

  repeat(signal, 1000, async () => {
    [status, { devices }] = await Promise.all([get("/api/status"), get("/api/devices")]);
    render();
    return Math.max(1000, 2 * devices.length);
  });
  const filters = h("div", { class: "toolbar" }, h("h1", {}, "Overview"), search, h("label", { class: "check" }, onlyTrouble, "Only trouble"));
  return [filters, summary, trouble, grid];
}
