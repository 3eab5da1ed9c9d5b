// Live events, with filters and export.

import { follow, request, session } from "./api.js";
import { asText, card, download, field, h, link, number, table, timeOf } from "./dom.js";

const ENTRIES = "badge,barcode,keyboard,key";
const allButReadings = () => session.eventTypes.filter((type) => type !== "measurement").join(",");
const DOUBTFUL = ["possible_loss", "damaged", "possible_duplicate", "bad_device_time"];
const FLAGS = {
  late: "It waited in the terminal, so nobody may be there to read an answer.",
  injected: "A command made it, and no person.",
  degraded: "It was entered while the terminal was cut off.",
  recovered: "It was fetched again after a fault. Count it.",
  possible_duplicate: "It may be a repeat of this device's last message.",
  possible_loss: "The terminal may have sent a message that could not be had again.",
  damaged: "These bytes are what was heard of a damaged frame.",
  bad_device_time: "The terminal's time stamp cannot be trusted.",
  unconfigured: "The terminal is not in the configuration.",
};
// A stamp has whole seconds, so it always differs a little from the time of arrival.
const NOTABLE_MILLISECONDS = 2000;

function waited({ time, happened, flags }) {
  const gap = Math.abs(Date.parse(time) - Date.parse(happened));
  return gap >= NOTABLE_MILLISECONDS || (gap > 0 && flags.includes("late"));
}

const flagPill = (flag) => h("span", { class: `pill ${DOUBTFUL.includes(flag) ? "bad" : "note"}`, title: FLAGS[flag] }, flag);

// A tablet shows no tooltips.
const legend = () =>
  h("details", { class: "legend" }, h("summary", {}, "What the flags mean"),
    Object.entries(FLAGS).map(([flag, meaning]) => h("p", {}, flagPill(flag), ` ${meaning}`)));

function describe({ type, data, raw }) {
  if (data.values && typeof data.values === "object") return Object.entries(data.values).map(([name, value]) => `${name} ${number(value)} ${data.units?.[name] ?? ""}`).join(" · ");
  if (type === "unknown") return raw ?? "";
  if (type === "key") return data.key + (data.pressed ? "" : " released");
  if (type === "alarm") return `${data.alarm} ${data.active ? "on" : "off"}`;
  if ("text" in data) return (data.port ? `${data.port}: ` : "") + data.text;
  return Object.entries(data).map(([name, value]) => `${name} ${asText(value)}`).join(", ");
}

const row = (event, withDevice) =>
  h("tr", {}, h("td", { class: "muted" }, event.id), h("td", {}, timeOf(event.time)),
    withDevice && h("td", {}, link("device", event.device)), h("td", {}, event.type),
    h("td", { class: "text" }, describe(event),
      event.flags.map(flagPill), waited(event) && h("small", {}, ` happened ${timeOf(event.happened)}`)));

export function eventTable(signal, filter, most, withDevice) {
  const body = h("tbody", { class: "events" });
  const problem = h("p", { class: "error", role: "alert" });
  follow({ type: allButReadings(), ...filter }, most, signal, (events) => {
    problem.textContent = "";
    body.prepend(...events.slice(-most).reverse().map((event) => row(event, withDevice)));
    while (body.children.length > most) body.lastChild.remove();
  }, (error) => (problem.textContent = error.message));
  return [problem, table(["Id", "Time", ...(withDevice ? ["Device"] : []), "Type", "Data"], body), legend()];
}

export function eventsView(signal) {
  const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label));
  const types = session.eventTypes.map((name) => [name, name]);
  const device = h("input", { type: "search", placeholder: "door, or line2-*", onchange: () => refresh() });
  const type = h("select", { onchange: () => refresh() },
    options([[allButReadings(), "All but measurements"], [ENTRIES, "Operators' entries"], ["", "All"], ...types]));
  const text = h("input", { type: "search", placeholder: "a badge, such as 1001", onchange: () => refresh() });
  const since = h("input", { type: "datetime-local" });
  const until = h("input", { type: "datetime-local" });
  const format = h("select", {}, options([["csv", "CSV"], ["excel-fr", "French Excel"], ["jsonl", "JSON Lines"]]));
  const zeros = h("input", { type: "checkbox" });
  const problem = h("p", { class: "error", role: "alert" });
  const list = h("div");
  const filter = () => ({ device: device.value.trim(), type: type.value, text: text.value });
  let stopping = new AbortController();

  function refresh() {
    stopping.abort();
    stopping = new AbortController();
    list.replaceChildren(...eventTable(AbortSignal.any([signal, stopping.signal]), filter(), 200, true));
  }
  async function save() {
    const moment = (input) => input.value && new Date(input.value).toISOString();
    const query = new URLSearchParams({ ...filter(), since: moment(since), until: moment(until), format: format.value, keep_zeros: zeros.checked });
    try {
      problem.textContent = "";
      download(`events.${format.value === "jsonl" ? "jsonl" : "csv"}`, await (await request(`/api/events/export?${query}`)).blob());
    } catch (error) {
      problem.textContent = `The export failed: ${error.message}`;
    }
  }
  refresh();
  return [h("div", { class: "toolbar" }, h("h1", {}, "Events"), field("Device", device), field("Type", type), field("Text", text)), card("Live", list),
    card("Export what matches", h("div", { class: "toolbar" }, field("From", since), field("Until", until), field("Format", format),
      h("label", { class: "check" }, zeros, "Keep leading zeros"), h("button", { class: "primary", onclick: save }, "Export")), problem)];
}
