// A Niconix keypad on the page: its screen, its LEDs and its eight keys.

import { frame, h, isDark, keys, lamps, lcd, screenNote, t } from "/static/faces.js";

export default function keypad(device, { act }) {
  const screen = h("div", { class: "lcd blue", role: "status", "aria-label": t("Screen") });
  const lights = h("span", { class: "lamps" });
  const element = frame("keypad", [h("b", {}, "Niconix"), lights], screenNote(device), screen, keys([..."12345678"], act, "eight"));
  const update = (state, simulator) => {
    const source = simulator ?? state;
    lcd(screen, source.screen, isDark(simulator), source.backlight !== false);
    lamps(lights, source.leds.map((led) => (isDark(simulator) ? "off" : led)), t("LED"));
  };
  return { element, update };
}
