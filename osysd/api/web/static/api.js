// The HTTP API, and whether it can be reached.

import { t } from "./i18n.js";

export const session = { role: null, scopes: {}, eventTypes: [], onChange() {}, onConnection() {} };

export class ApiError extends Error {
  constructor({ error, message }) {
    super(message);
    this.code = error;
  }
}

export function setToken(token) {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
}

export async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers };
  // A header carries bytes, one for each character.
  if (token) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;
  const response = await fetch(path, { ...options, headers });
  session.onConnection(true);
  if (response.ok) return response;
  const error = new ApiError(await response.json());
  if (error.code === "unauthorized" && session.role) session.onChange();
  throw error;
}

// A server that has gone silent must show as gone, not as a page that never changes.
export const get = async (path) => (await request(path, { signal: AbortSignal.timeout(8000) })).json();

export const devicePath = (name) => `/api/devices/${encodeURIComponent(name)}`;

export async function call(device, command, values = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(values) };
  try {
    return await (await request(`${devicePath(device)}/${command}`, options)).json();
  } catch (error) {
    if (error instanceof ApiError) throw error;
    throw new ApiError({ error: "outcome-unknown", message: t("the server did not answer; the command may have run") });
  }
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Runs `step` until the view is left. It may return the milliseconds to wait.
export async function repeat(signal, milliseconds, step, onError = () => {}) {
  while (!signal.aborted) {
    let wait = milliseconds;
    try {
      if (!document.hidden) {
        wait = (await step()) ?? wait;
      }
    } catch (error) {
      if (error instanceof ApiError) onError(error);
      else if (!signal.aborted) session.onConnection(false);
      wait = 2000;
    }
    await pause(wait);
  }
}

// Server-sent events through fetch, as EventSource can't send a token.
export async function stream(path, signal, onRecords) {
  const reader = (await request(path, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    onRecords(lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6))));
  }
}

// The latest events that match, then live ones, with no gap across reconnections.
export function follow(filter, limit, signal, onEvents, onError) {
  let after = null;
  let journal = null;
  const query = (more) => new URLSearchParams({ ...filter, ...more });
  const step = async () => {
    if (after === null) {
      const page = await get(`/api/events?${query({ latest: true, limit })}`);
      if (signal.aborted) return;
      after = page.next;
      journal = page.journal;
      onEvents(page.events);
    }
    await stream(`/api/events/stream?${query({ after, journal })}`, signal, (events) => {
      after = events.at(-1)?.id ?? after;
      if (events.length) onEvents(events);
    });
  };
  // What the page shows of a journal that was replaced is no longer true, so it starts afresh.
  const refused = async (error) => {
    onError(error);
    if (error.code !== "bad-request" || after === null) return;
    const now = await get("/api/status").catch(() => null);
    if (now && (now.journal.id !== journal || now.journal.last_id < after)) location.reload();
  };
  repeat(signal, 1000, step, refused);
}
