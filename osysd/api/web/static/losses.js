// When each terminal last may have lost an entry. It is read from the journal, so a restart hides nothing.

import { get } from "./api.js";

const RECENT_MILLISECONDS = 24 * 3600 * 1000;
const RETRY_MILLISECONDS = 30000;
const PAGE = 1000;

// Holds the time of the loss that was dismissed, so that any other shows.
const dismissalKey = (device) => `dismissed loss ${device}`;

export function lossWatcher() {
  const times = new Map();
  let counted = null;
  let notBefore = 0;

  async function read(now) {
    const since = new Date(Date.parse(now) - RECENT_MILLISECONDS).toISOString();
    let page = { next: 0 };
    do {
      page = await get(`/api/events?${new URLSearchParams({ type: "unknown", since, after: page.next, limit: PAGE })}`);
      for (const event of page.events) {
        if (event.flags.includes("possible_loss")) times.set(event.device, event.time);
      }
    } while (page.events.length === PAGE);
  }
  // The journal is asked again only when the server's own count has moved.
  function update(status) {
    const count = JSON.stringify(status.journal.flagged.filter((row) => row.flag === "possible_loss"));
    if (count === counted || performance.now() < notBefore) return;
    counted = count;
    read(status.time).catch(() => {
      counted = null;
      notBefore = performance.now() + RETRY_MILLISECONDS;
    });
  }
  function latest(device, now) {
    const time = times.get(device);
    return Date.parse(now) - Date.parse(time) < RECENT_MILLISECONDS && time !== localStorage.getItem(dismissalKey(device)) ? time : null;
  }
  const dismiss = (device, time) => localStorage.setItem(dismissalKey(device), time);
  return { update, latest, dismiss };
}
