// Events as the rows of a table.

import { follow, session } from "./api.js";
import { alarmName, eventTypeName, flagName, keyName, qualityName } from "./declared.js";
import { asText, h, link, number, table, timeOf, zoneName } from "./dom.js";
import "./history.js";
import { t } from "./i18n.js";

export const allButReadings = () => session.eventTypes.filter((type) => type !== "measurement").join(",");
const DOUBTFUL = ["possible_loss", "damaged", "possible_duplicate", "bad_device_time", "bad_server_time"];
const FLAGS = {
  late: "It waited in the terminal, so nobody may be there to read an answer.",
  injected: "A command made it, and no person.",
  degraded: "It was entered while the terminal was cut off.",
  recovered: "It was fetched again after a fault. Count it.",
  possible_duplicate: "It may be a repeat of this device's last message.",
  possible_loss: "The terminal may have sent a message that could not be had again.",
  damaged: "These bytes are what was heard of a damaged frame.",
  bad_device_time: "The terminal's time stamp cannot be trusted.",
  bad_server_time: "The server's clock could not be trusted, so this time may be wrong.",
  unconfigured: "The terminal is not in the configuration.",
};
// A stamp has whole seconds, so it always differs a little from the time of arrival.
const NOTABLE_MILLISECONDS = 2000;

function waited({ time, happened, flags }) {
  const gap = Math.abs(Date.parse(time) - Date.parse(happened));
  return gap >= NOTABLE_MILLISECONDS || (gap > 0 && flags.includes("late"));
}

const flagPill = (flag) => h("span", { class: `pill ${DOUBTFUL.includes(flag) ? "bad" : "note"}`, title: FLAGS[flag] && t(FLAGS[flag]) }, flagName(flag));

// A tablet shows no tooltips.
const legend = () =>
  h("details", { class: "legend" }, h("summary", {}, t("What the flags mean")),
    Object.entries(FLAGS).map(([flag, meaning]) => h("p", {}, flagPill(flag), ` ${t(meaning)}`)));

const doubt = (quality) => (quality && quality !== "good" ? ` (${qualityName(quality)})` : "");

function describe({ type, data, raw }) {
  if (data.values && typeof data.values === "object") return Object.entries(data.values).map(([name, value]) => `${t(name)} ${number(value)} ${data.units?.[name] ?? ""}${doubt(data.qualities?.[name])}`).join(" · ");
  if (type === "unknown") return raw ?? "";
  if (type === "key") return data.key + (data.pressed ? "" : ` ${t("released")}`);
  if (type === "alarm") return t(data.active ? "{alarm} on" : "{alarm} off", { alarm: alarmName(data.alarm) });
  if ("text" in data) return (data.port ? `${data.port}: ` : "") + data.text;
  return Object.entries(data).map(([name, value]) => `${keyName(name)} ${asText(value)}`).join(", ");
}

export const eventRow = (event, withDevice, label) =>
  h("tr", {}, h("td", { class: "muted" }, event.id), h("td", {}, timeOf(event.time)),
    withDevice && h("td", {}, link("device", event.device), label ? h("small", {}, ` ${label}`) : null), h("td", { title: event.type }, eventTypeName(event.type)),
    h("td", { class: "text" }, describe(event),
      event.flags.map(flagPill), waited(event) && h("small", {}, ` ${t("happened {time}", { time: timeOf(event.happened) })}`)));

export const framed = (body, withDevice) => [
  table([t("Id"), t("Time ({zone})", { zone: zoneName() }), ...(withDevice ? [t("Device")] : []), t("Type"), t("Data")], body),
  legend(),
];

export function eventTable(signal, filter, most, withDevice) {
  const body = h("tbody", { class: "events" });
  const problem = h("p", { class: "error", role: "alert" });
  follow({ type: allButReadings(), ...filter }, most, signal, (events) => {
    problem.textContent = "";
    body.prepend(...events.slice(-most).reverse().map((event) => eventRow(event, withDevice)));
    while (body.children.length > most) body.lastChild.remove();
  }, (error) => (problem.textContent = error.message));
  return [problem, ...framed(body, withDevice)];
}
