// What the search and the trends share: their stylesheet, their French and the site's calendar.

import { formatTime, h } from "./dom.js";
import "./history-fr.js";

document.head.append(h("link", { rel: "stylesheet", href: "/static/history.css" }));

// Days are texts such as 2026-01-13. Counting them in UTC keeps clear of clock changes.
export function addDays(day, count) {
  const moment = new Date(`${day}T00:00Z`);
  moment.setUTCDate(moment.getUTCDate() + count);
  return moment.toISOString().slice(0, 10);
}

export function siteToday() {
  const now = Date.now();
  const part = (name) => formatTime(now, { [name]: "numeric" }).match(/\d+/)[0].padStart(2, "0");
  return `${part("year")}-${part("month")}-${part("day")}`;
}
