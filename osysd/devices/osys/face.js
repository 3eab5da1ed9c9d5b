// An OSYS terminal on the page: its screen, its lamps and its keys.

import { frame, h, isDark, keys, lamps, lcd, screenNote, setText, t } from "/static/faces.js";

export const entries = [
  { action: "swipe", argument: "text", label: "Badge", button: "Swipe", example: "1001" },
  { action: "scan", argument: "text", label: "Barcode", button: "Scan", example: "OF-2041" },
  { action: "type", argument: "text", label: "Entry", button: "Enter", example: "25" },
];

export default function terminal(device, { act }) {
  const screen = h("div", { class: "lcd", role: "status", "aria-label": t("Screen") });
  const lights = h("span", { class: "lamps" });
  const signs = h("span", { class: "signs" });
  const functions = Array.from({ length: device.function_keys }, (_, index) => `F${index + 1}`);
  const digits = [..."12345", "COR", "EFF", ..."67890", ".", "VAL"];
  const element = frame("terminal", [h("b", {}, `OSYS ${device.model}`), signs, lights], screenNote(device),
    screen, keys(device.model === "TR22" ? functions : [...functions, "DOWN", "UP"], act, "functions"), keys(digits, act, "digits"));
  const update = (state, simulator) => {
    const source = simulator ?? state;
    lcd(screen, source.screen, isDark(simulator), source.backlight);
    lamps(lights, [0, 1, 2, 3].map((index) => (source.lamps[index] && !isDark(simulator) ? "on" : "off")), t("Lamp"));
    const notes = [simulator?.buzzing && "♪", simulator?.degraded && t("degraded mode"), simulator?.waiting && t("{count} stored", { count: simulator.waiting })];
    setText(signs, notes.filter(Boolean).join(" · "));
  };
  return { element, update };
}
