// What is wrong, and what to check.

const RECENT_MILLISECONDS = 60000;
const counters = new Map();

// Whether a counter has grown in the last minute that this page watched.
function isRising(bus, key) {
  const id = `${bus.name} ${key}`;
  const before = counters.get(id) ?? { value: bus[key], at: -Infinity };
  counters.set(id, { value: bus[key], at: bus[key] > before.value ? performance.now() : before.at });
  return performance.now() - counters.get(id).at < RECENT_MILLISECONDS;
}

function allSilent(bus) {
  if (!bus.baud) return "No terminal is connected. Check the server address set on the terminals, the firewall and allow.";
  return bus.bytes_received
    ? "No device answers any more, or none is understood. Check their power, the cable, and baud, format and checksum."
    : "Nothing has been heard. Check power and wiring, then stop the server and run osysd scan on this port.";
}

export function busTrouble(bus) {
  if (bus.problem) return bus.problem;
  if (bus.devices > 1 && !bus.online) return allSilent(bus);
  if (isRising(bus, "damaged")) return "Damaged frames. Check termination and shielding, and that no two devices share an address.";
  if (isRising(bus, "collisions")) return "What comes back is not what we send. Look for a second master, or turn echo off.";
  if (isRising(bus, "overruns")) return "More samples are asked than the line can carry. Raise every.";
  return null;
}

export function deviceTrouble(device) {
  if (device.configured === false) return "It talks, but is not in the configuration. Its events are kept.";
  if (!device.online) {
    return device.last_seen
      ? "It has stopped answering. Check its power and its cable."
      : "It has never answered. Check its power, its address, and the line settings on both ends.";
  }
  if (device.degraded) return "Its watchdog has not been fed, so it is probably in degraded mode and keeps its entries back. If that lasts, check that the watchdog's consumer is connected.";
  if (device.reading?.quality === "bad") return "Its reading is not a number. Check the sensor and the range.";
  if (device.reading?.alarms?.length) return `Alarm: ${device.reading.alarms.join(", ")}.`;
  return null;
}

// A list of { kind, name, text }. A bus's trouble stands for that of its offline devices.
export function allTrouble(status, devices) {
  const found = status.warnings.map((text) => ({ text }));
  if (!status.healthy) found.unshift({ text: `The journal ${status.journal.problem}. Polling has stopped: free some disk space.` });
  const down = new Set();
  for (const bus of status.buses) {
    const text = busTrouble(bus);
    if (text) found.push({ kind: "bus", name: bus.name, text });
    if (text && !bus.online) down.add(bus.name);
  }
  for (const device of devices) {
    const text = !down.has(device.bus) && deviceTrouble(device);
    if (text) found.push({ kind: "device", name: device.name, text });
  }
  return found;
}
