// What is wrong, and what to check.

import { alarmName, statusText } from "./declared.js";
import { timeOf, titleOf } from "./dom.js";
import { t } from "./i18n.js";

const RECENT_MILLISECONDS = 60000;
const LOW_PAPER_CENTIMETRES = 100;
const STUCK_MILLISECONDS = 300000;
const WATCHED_MILLISECONDS = 30000;
const BAD_CHANNELS = {
  bad: "Channel {channel} gives no valid number. Check the sensor and its wiring.",
  overrange: "Channel {channel} is over its range. Check the process and the range.",
  underrange: "Channel {channel} is under its range. Check the process and the range.",
};
const waiting = new Map();
const counters = new Map();

// Whether a counter has grown in the last minute that this page watched.
function isRising(bus, key) {
  const id = `${bus.name} ${key}`;
  const before = counters.get(id) ?? { value: bus[key], at: -Infinity };
  counters.set(id, { value: bus[key], at: bus[key] > before.value ? performance.now() : before.at });
  return performance.now() - counters.get(id).at < RECENT_MILLISECONDS;
}

function allSilent(bus) {
  if (!bus.baud) return t("No terminal is connected. Check the server address set on the terminals, the firewall and allow.");
  return bus.bytes_received
    ? t("No device answers any more, or none is understood. Check their power, the cable, and baud, format and checksum.")
    : t("Nothing has been heard. Check power and wiring, then stop the server and run osysd scan on this port.");
}

export function busTrouble(bus) {
  if (bus.problem) return statusText(bus.problem);
  if (bus.devices > 1 && !bus.online) return allSilent(bus);
  if (isRising(bus, "damaged")) return t("Damaged frames. Check termination and shielding, and that no two devices share an address.");
  if (isRising(bus, "collisions")) return t("What comes back is not what we send. Look for a second master, or turn echo off.");
  if (isRising(bus, "overruns")) return t("More samples are asked than the line can carry. Raise every.");
  return null;
}

function* readingTrouble({ reading, alarms = reading?.alarms }) {
  if (alarms?.length) yield t("Alarm: {alarms}.", { alarms: alarms.map(alarmName).join(", ") });
  if (!reading) return;
  const bad = Object.entries(reading.qualities ?? {}).filter(([, quality]) => Object.hasOwn(BAD_CHANNELS, quality));
  for (const [channel, quality] of bad) yield t(BAD_CHANNELS[quality], { channel: t(channel) });
  if (!bad.length && reading.quality === "bad") yield t("Its reading is not a number. Check the sensor and the range.");
  if (typeof reading.paper_left === "number" && reading.paper_left < LOW_PAPER_CENTIMETRES) {
    yield t("Only {paper_left} cm of paper is left. Load a new chart.", reading);
  }
}

const lossNotice = (time) => t("An entry may have been lost ({time}). Ask who used it then.", { time: timeOf(time) });

function* troublesOf(device) {
  if (device.configured === false) {
    yield t("It talks, but is not in the configuration. Its events are kept.");
  } else if (!device.online) {
    yield device.last_seen
      ? t("It has stopped answering. Check its power and its cable.")
      : t("It has never answered. Check its power, its address, and the line settings on both ends.");
  } else {
    if (device.degraded) yield t("Its watchdog has not been fed, so it is probably in degraded mode and keeps its entries back. If that lasts, check that the watchdog's consumer is connected.");
    if (device.confirmation === "never") yield t("It won't confirm its polls, so a fault on the line can lose an entry unnoticed.");
    if (device.self_test_passed === false) yield t("It fails its self-test. The measure command lists its alarms.");
    yield* readingTrouble(device);
  }
}

export const deviceTrouble = (device) => [...troublesOf(device)].join(" ") || null;
export const needsAttention = (device) => Boolean(device.lost_at || deviceTrouble(device));

// After a quiet hour a sound consumer is also behind for an instant, so a connected one is watched first.
function isStuck({ name, lag, seen, connected, acknowledged }, now) {
  if (!lag || waiting.get(name)?.acknowledged !== acknowledged) waiting.set(name, { acknowledged, since: null });
  if (!lag) return false;
  const since = (waiting.get(name).since ??= performance.now());
  return Date.parse(now) - Date.parse(seen) > STUCK_MILLISECONDS && (!connected || performance.now() - since > WATCHED_MILLISECONDS);
}

function* readerTrouble({ sinks = [], consumers, warnings, time }) {
  for (const sink of sinks) {
    const isWarned = sink.problem && warnings.some((warning) => warning.includes(sink.name) && warning.includes(sink.problem));
    if (!isWarned && (sink.problem || (!sink.connected && sink.lag))) {
      yield t("Sink {name} is not writing, and {lag} events wait: {problem}", { ...sink, problem: sink.problem ?? t("it is not connected") });
    }
  }
  // A sink reads the journal as a consumer too.
  const named = sinks.filter((sink) => sink.problem || !sink.connected).map((sink) => `sink:${sink.name}`);
  for (const consumer of consumers.filter((each) => !named.includes(each.name) && isStuck(each, time))) {
    yield t("Consumer {name} has {lag} events waiting, and was last active at {seen}. Check that its program runs.", { ...consumer, seen: timeOf(consumer.seen) });
  }
}

// A list of { kind, name, title, text }, with `lostAt` for a loss. A bus's trouble stands for that of its offline devices.
export function allTrouble(status, devices) {
  // An unconfirmed terminal gets a line of its own below, with its label and a link.
  const isOwn = (warning) => devices.some(({ name, online, confirmation }) => online && confirmation === "never" && warning.includes(`device ${name} does not repeat`));
  const found = [...status.warnings.filter((warning) => !isOwn(warning)).map(statusText), ...readerTrouble(status)].map((text) => ({ text }));
  if (!status.healthy) found.unshift({ text: t("The journal {problem}. Polling has stopped: free some disk space.", { problem: statusText(status.journal.problem) }) });
  const down = new Set();
  for (const bus of status.buses) {
    const text = busTrouble(bus);
    if (text) found.push({ kind: "bus", name: bus.name, title: bus.name, text });
    if (text && !bus.online) down.add(bus.name);
  }
  for (const device of devices) {
    const about = { kind: "device", name: device.name, title: titleOf(device) };
    const text = !down.has(device.bus) && deviceTrouble(device);
    if (device.lost_at) found.push({ ...about, text: lossNotice(device.lost_at), lostAt: device.lost_at });
    if (text) found.push({ ...about, text });
  }
  return found;
}
