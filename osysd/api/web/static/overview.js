// Every bus and device, with trouble first.

import { get, repeat } from "./api.js";
import { kindName } from "./declared.js";
import { ago, card, draw, h, link, number, pill, setText, setZone, titleOf } from "./dom.js";
import { language, t } from "./i18n.js";
import { lossWatcher } from "./losses.js";
import { allTrouble, needsAttention } from "./trouble.js";

// Beyond this many matches, a bus lists only its devices in trouble.
const MOST_LISTED = 150;
const MOST_TROUBLE = 8;

// So that "entree" finds "Entrée".
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

export function deviceRow(device, now) {
  const values = Object.entries(device.reading?.values ?? {});
  const summary = values.length === 1 ? `${number(values[0][1])} ${device.reading.units?.[values[0][0]] ?? ""}` : device.model ?? kindName(device.kind);
  return { name: device.name, title: titleOf(device), online: device.online, trouble: needsAttention(device), summary, seen: device.degraded ? t("degraded") : ago(device.last_seen, now) };
}

export const drawRows = (rows) =>
  rows.map((row) =>
    h("li", { class: row.trouble ? "trouble" : null }, h("i", { class: `dot ${row.online ? "on" : "off"}` }), link("device", row.name, row.title),
      h("span", {}, row.summary), h("small", {}, row.online ? row.seen : t("offline"))));

export const cycle = (bus) => (bus.cycle_seconds == null ? null : `${Math.round(bus.cycle_seconds * 1000)} ms`);

function tiles(status, devices) {
  const online = devices.filter((device) => device.online).length;
  const open = status.buses.filter((bus) => bus.open).length;
  const behind = status.consumers[0];
  const sinks = status.sinks ?? [];
  const writing = sinks.filter((sink) => sink.connected && !sink.problem).length;
  return [
    [t("Devices online"), `${online} / ${devices.length}`, online === devices.length],
    [t("Buses open"), `${open} / ${status.buses.length}`, open === status.buses.length],
    ...(sinks.length ? [[t("Sinks writing"), `${writing} / ${sinks.length}`, writing === sinks.length]] : []),
    [t("Last event stored"), status.journal.last_id.toLocaleString(language), status.healthy],
    [behind ? t("Not yet acknowledged by {name}", behind) : t("Consumers"), behind ? behind.lag.toLocaleString(language) : t("none"), true],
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
    draw(state, [good, bus.open ? t("{online} / {devices} online", bus) : t("closed")], (parts) => pill(...parts));
    const errors = t("{timeouts} timeouts · {damaged} damaged", bus);
    setText(details, `${bus.protocol} · ${bus.port}\n${cycle(bus) ? `cycle ${cycle(bus)} · ` : ""}${errors}`);
    draw(list, rows, drawRows);
    setText(more, unlisted ? t("{count} healthy devices", { count: unlisted }) : "");
    more.hidden = !unlisted;
  };
  return { element, update };
}

export function overview(signal) {
  const summary = h("div", { class: "tiles" });
  const trouble = h("div", { "aria-live": "polite" });
  const grid = h("div", { class: "buses" });
  const cards = new Map();
  const search = h("input", { type: "search", placeholder: t("Find a device or bus"), "aria-label": t("Find a device or bus"), oninput: () => render() });
  const onlyTrouble = h("input", { type: "checkbox", onchange: () => render() });
  const losses = lossWatcher();
  let status, devices;

  function troubleRow({ kind, name, title, text, lostAt }) {
    function onclick() {
      losses.dismiss(name, lostAt);
      render();
      // The button is gone, and the keyboard must not fall back to the top of the page.
      (trouble.querySelector("button") ?? onlyTrouble).focus();
    }
    return h("li", {}, name ? [link(kind, name, title), t(": ")] : null, text, lostAt && [" ", h("button", { onclick }, t("Dismiss"))]);
  }

  function render() {
    if (!status) return;
    for (const device of devices) device.lost_at = losses.latest(device.name, status.time);
    draw(summary, tiles(status, devices), (all) =>
      all.map(([label, value, good]) => h("div", { class: `tile${good ? "" : " trouble"}` }, h("b", {}, value), label)));
    const problems = allTrouble(status, devices);
    const most = onlyTrouble.checked ? problems.length : MOST_TROUBLE;
    draw(trouble, [problems.slice(0, most), problems.length - most], ([shown, more]) =>
      shown.length ? h("div", { class: "attention" }, card(t("Needs attention"),
        h("ul", {}, shown.map(troubleRow)),
        more > 0 && h("p", { class: "muted" }, t("And {more} more. Tick “Only trouble” to see them.", { more })))) : null);

    const text = folded(search.value.trim());
    const wanted = devices.filter((device) =>
      folded(`${titleOf(device)} ${device.bus}`).includes(text) && (!onlyTrouble.checked || needsAttention(device)));
    const byBus = new Map(status.buses.map((bus) => [bus.name, []]));
    for (const device of wanted) byBus.get(device.bus)?.push(device);
    for (const [name, { element }] of cards) {
      if (!byBus.has(name) && cards.delete(name)) element.remove();
    }
    for (const bus of status.buses) {
      if (!cards.has(bus.name)) grid.append(cards.set(bus.name, busCard(bus.name)).get(bus.name).element);
      const own = byBus.get(bus.name);
      const listed = wanted.length > MOST_LISTED ? own.filter(needsAttention) : own;
      cards.get(bus.name).update(bus, listed.map((device) => deviceRow(device, status.time)), own.length - listed.length);
      cards.get(bus.name).element.hidden = !own.length && Boolean(text || onlyTrouble.checked);
    }
  }

  repeat(signal, 1000, async () => {
    [status, { devices }] = await Promise.all([get("/api/status"), get("/api/devices")]);
    setZone(status);
    losses.update(status);
    render();
    return Math.max(1000, 2 * devices.length);
  });
  const filters = h("div", { class: "toolbar" }, h("h1", {}, t("Overview")), search, h("label", { class: "check" }, onlyTrouble, t("Only trouble")));
  return [filters, summary, trouble, grid];
}
