// Searching the journal, a page at a time, and exporting what was found.

import { ApiError, get, repeat, request, session } from "./api.js";
import { eventTypeName } from "./declared.js";
import { card, download, field, h, setText, zoneName } from "./dom.js";
import { allButReadings, eventRow, framed } from "./event-table.js";
import { addDays, siteToday } from "./history.js";
import { t } from "./i18n.js";

const ENTRIES = "badge,barcode,keyboard,key";
const PAGE = 100;
const EXTENSIONS = { csv: "csv", "excel-fr": "csv", xlsx: "xlsx", jsonl: "jsonl" };
const SHORTCUTS = {
  Today: (today) => [today, today],
  Yesterday: (today) => [addDays(today, -1), addDays(today, -1)],
  "This month": (today) => [`${today.slice(0, 8)}01`, today],
  "Last month": (today) => {
    const last = addDays(`${today.slice(0, 8)}01`, -1);
    return [`${last.slice(0, 8)}01`, last];
  },
  "Any date": () => ["", ""],
};

const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label));
const button = (label, onclick) => h("button", { type: "button", onclick }, label);

// The newest page keeps up with the journal. `show` is given a filter for /api/events.
function results(signal, labels) {
  const body = h("tbody", { class: "events" });
  const problem = h("p", { class: "error", role: "alert" });
  const count = h("span", { class: "muted", role: "status" });
  const newer = button(t("Newer"), () => load(befores.slice(0, -1)));
  const older = button(t("Older"), () => load([...befores, events.at(-PAGE).id]));
  let [filter, befores, events] = [{}, [], []];
  let stopping = new AbortController();

  function clear() {
    stopping.abort();
    events = [];
    body.replaceChildren();
    problem.textContent = count.textContent = "";
    older.disabled = newer.disabled = true;
  }
  // One event more than a page is kept, which tells whether there is an older page.
  function add(found) {
    events = [...events, ...found].slice(-PAGE - 1);
    body.prepend(...found.slice(-PAGE).reverse().map((event) => eventRow(event, true, labels.get(event.device))));
    while (body.children.length > PAGE) body.lastChild.remove();
    older.disabled = events.length <= PAGE;
    newer.disabled = !befores.length;
    const first = befores.length * PAGE + 1;
    setText(count, events.length ? t("{first} to {last}, newest first", { first, last: first + body.children.length - 1 })
      : t("Nothing matches. The text must be the whole badge or barcode."));
  }
  function load(pages) {
    const pressed = [newer, older].find((each) => each === document.activeElement);
    clear();
    befores = pages;
    stopping = new AbortController();
    const stop = AbortSignal.any([signal, stopping.signal]);
    let place = null;
    count.textContent = t("Searching…");
    repeat(stop, 1000, async () => {
      const query = new URLSearchParams({ ...filter, latest: true, limit: PAGE + 1, ...place });
      if (befores.length) query.set("before", befores.at(-1));
      const page = await (await request(`/api/events?${query}`, { signal: stop })).json();
      if (stop.aborted) return;
      setText(problem, (page.warnings ?? []).join(" "));
      add(page.events);
      // A disabled button drops the keyboard's focus.
      if (!place && pressed && document.activeElement === document.body) (pressed.disabled ? (pressed === older ? newer : older) : pressed).focus();
      place = { after: page.next, journal: page.journal };
      if (befores.length) stopping.abort();
    }, (error) => {
      if (stop.aborted) return;
      // The search was accepted before, so the journal has been replaced.
      if (place && error.code === "bad-request") return load([]);
      if (error.code === "bad-request") clear();
      setText(problem, error.message);
    });
  }
  return {
    elements: [problem, h("div", { class: "toolbar pager" }, count, newer, older), ...framed(body, true)],
    show(wanted) {
      filter = wanted;
      load([]);
    },
    refuse(message) {
      clear();
      problem.textContent = message;
    },
  };
}

function exporter(shown) {
  const format = h("select", {}, options([["csv", "CSV"], ["xlsx", t("Excel workbook")], ["excel-fr", t("CSV for French Excel")], ["jsonl", "JSON Lines"]]));
  const zeros = h("input", { type: "checkbox" });
  // Only in CSV does a spreadsheet take a badge for a number.
  format.onchange = () => (zeros.disabled = EXTENSIONS[format.value] !== "csv");
  const problem = h("p", { class: "error", role: "alert" });
  async function save() {
    const [filter, kind] = [shown(), format.value];
    problem.textContent = filter ? "" : t("Correct the search first.");
    if (!filter) return;
    try {
      const query = new URLSearchParams({ ...filter, format: kind, keep_zeros: zeros.checked });
      download(`events.${EXTENSIONS[kind]}`, await (await request(`/api/events/export?${query}`)).blob());
    } catch (error) {
      problem.textContent = t("The export failed: {reason}", { reason: error.message });
    }
  }
  return card(t("Export every page of this search"), h("div", { class: "toolbar" }, field(t("Format"), format),
    h("label", { class: "check" }, zeros, t("Keep leading zeros")), h("button", { class: "primary", onclick: save }, t("Export"))), problem);
}

export function eventsView(signal) {
  const inputs = {
    text: h("input", { type: "search", placeholder: t("a badge, such as 1001") }),
    device: h("input", { type: "search", placeholder: t("door, or line2-*"), list: "device-names" }),
    type: h("select", {}, options([[allButReadings(), t("All but measurements")], [ENTRIES, t("Operators' entries")], ["", t("All")],
      ...session.eventTypes.map((name) => [name, eventTypeName(name)])])),
    from: h("input", { type: "date", min: "1970-01-02", max: "8999-12-31" }),
    from_time: h("input", { type: "time" }),
    until: h("input", { type: "date", min: "1970-01-02", max: "8999-12-31" }),
    until_time: h("input", { type: "time" }),
    by: h("select", {}, options([["happened", t("When it happened")], ["time", t("When osysd received it")]])),
  };
  // Read from the address itself, because the router's decoding would turn an escaped & into a separator.
  for (const [name, value] of new URLSearchParams(location.hash.split("/")[2])) {
    if (Object.hasOwn(inputs, name)) inputs[name].value = value;
  }
  for (const list of [inputs.type, inputs.by]) list.selectedIndex = Math.max(0, list.selectedIndex);
  const names = h("datalist", { id: "device-names" });
  const labels = new Map();
  const found = results(signal, labels);
  let [shown, ready] = [null, false];

  function search() {
    if (!ready || signal.aborted) return;
    const typed = Object.fromEntries(Object.entries(inputs).map(([name, input]) => [name, input.value]));
    const kept = String(new URLSearchParams(Object.entries(typed).filter(([name, value]) => inputs[name].selectedIndex ?? value)));
    history.replaceState(null, "", `#/events${kept && "/"}${kept}`);
    const refuse = (message) => {
      shown = null;
      found.refuse(message);
    };
    if (Object.values(inputs).some((input) => !input.validity.valid)) return refuse(t("A date or a time is incomplete or out of range."));
    if ((typed.from_time && !typed.from) || (typed.until_time && !typed.until)) return refuse(t("A time needs its date."));
    const since = typed.from && `${typed.from}T${typed.from_time || "00:00"}`;
    const until = typed.until && (typed.until_time ? `${typed.until}T${typed.until_time}` : `${addDays(typed.until, 1)}T00:00`);
    if (since && until && since >= until) return refuse(t("The period ends before it starts."));
    const device = typed.device.trim();
    const wanted = { text: typed.text, device, type: typed.type, since, until, by: typed.by };
    if (JSON.stringify(wanted) !== JSON.stringify(shown)) found.show((shown = wanted));
  }
  const shortcut = ([label, days]) => button(t(label), () => {
    [inputs.from.value, inputs.until.value] = days(siteToday());
    inputs.from_time.value = inputs.until_time.value = "";
    search();
  });
  const onsubmit = (event) => {
    event.preventDefault();
    shown = null;
    search();
  };
  // The search does not need the labels, so it runs without them if they can't be had.
  get("/api/devices").then(({ devices }) => {
    for (const { name, label } of devices) labels.set(name, label);
    names.append(...options(devices.map(({ name, label }) => [name, label ?? ""])));
  }, (error) => error instanceof ApiError || session.onConnection(false)).finally(() => {
    ready = true;
    search();
  });
  const form = h("form", { class: "card search", novalidate: true, onchange: search, onsubmit },
    h("div", { class: "criteria" }, field(t("Text"), inputs.text), field(t("Device"), inputs.device), field(t("Type"), inputs.type), names),
    h("div", { class: "criteria" }, field(t("From"), inputs.from), field(t("Start time (optional)"), inputs.from_time),
      field(t("Until"), inputs.until), field(t("End time (optional)"), inputs.until_time), field(t("Dates mean"), inputs.by)),
    h("div", { class: "toolbar" }, h("button", { class: "primary" }, t("Search")), Object.entries(SHORTCUTS).map(shortcut)),
    h("small", {}, t("Times are in the site's zone, {zone}. The last day is included. An entry can wait in a terminal, and be received long after it happened.", { zone: zoneName() })));
  return [h("div", { class: "toolbar" }, h("h1", {}, t("Events"))), form, card(t("Results"), found.elements), exporter(() => shown)];
}
