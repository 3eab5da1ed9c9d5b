// A command's result, as values for people to read.

import { facts, h, timeOf, zoneName } from "./dom.js";
import { t } from "./i18n.js";

const MOMENT = /^\d{4}-\d\d-\d\dT\d\d:\d\d:[\d.]+(Z|[+-]\d\d:\d\d)$/;
const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const wording = (key) => key.replaceAll("_", " ");

function showRecords(records) {
  const keys = [...new Set(records.flatMap(Object.keys))];
  return h("table", {}, h("thead", {}, h("tr", {}, keys.map((key) => h("th", {}, wording(key))))),
    h("tbody", {}, records.map((record) => h("tr", {}, keys.map((key) => h("td", {}, showValue(record[key])))))));
}

export function showValue(value) {
  if (value == null) return "–";
  if (typeof value === "boolean") return value ? t("yes") : t("no");
  if (typeof value !== "object") return MOMENT.test(value) ? `${timeOf(value)} (${zoneName()})` : String(value);
  if (!Object.keys(value).length) return t("none");
  if (isRecord(value)) {
    // A parameter's name, such as blue.range_start, stays as it is typed.
    return h("dl", { class: "values" }, facts(Object.entries(value).map(([key, each]) => [key.includes(".") ? key : wording(key), showValue(each)])));
  }
  if (value.every(isRecord)) return showRecords(value);
  const inline = value.every((each) => typeof each === "number" || typeof each === "boolean");
  return inline ? value.map(showValue).join(", ") : h("div", {}, value.map((each) => h("div", {}, showValue(each))));
}
