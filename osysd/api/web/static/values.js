// A command's result, as values for people to read.

import { alarmName, keyName, limits, parameterHelp, qualityName } from "./declared.js";
import { facts, h, timeOf, zoneName } from "./dom.js";
import { t } from "./i18n.js";

const MOMENT = /^\d{4}-\d\d-\d\dT\d\d:\d\d:[\d.]+(Z|[+-]\d\d:\d\d)$/;
const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const wording = (key) => keyName(key.replaceAll("_", " "));

// Under these keys the words are the server's own. Any other text may be a user's, and stays as it is.
const WORDED = new Map([["help", parameterHelp], ["accepts", limits], ["alarms", alarmName], ["quality", qualityName], ["qualities", qualityName]]);

function showRecords(records) {
  const keys = [...new Set(records.flatMap(Object.keys))];
  return h("table", {}, h("thead", {}, h("tr", {}, keys.map((key) => h("th", {}, wording(key))))),
    h("tbody", {}, records.map((record) => h("tr", {}, keys.map((key) => h("td", {}, showValue(record[key], WORDED.get(key))))))));
}

export function showValue(value, word = String) {
  if (value == null) return "–";
  if (typeof value === "boolean") return value ? t("yes") : t("no");
  if (typeof value !== "object") return MOMENT.test(value) ? `${timeOf(value)} (${zoneName()})` : word(String(value));
  if (!Object.keys(value).length) return t("none");
  if (isRecord(value)) {
    // A parameter's name, such as blue.range_start, stays as it is typed.
    return h("dl", { class: "values" }, facts(Object.entries(value).map(([key, each]) => [key.includes(".") ? key : wording(key), showValue(each, WORDED.get(key) ?? word)])));
  }
  if (value.every(isRecord)) return showRecords(value);
  const inline = value.every((each) => typeof each === "number" || typeof each === "boolean");
  return inline ? value.map((each) => showValue(each)).join(", ") : h("div", {}, value.map((each) => h("div", {}, showValue(each, word))));
}
