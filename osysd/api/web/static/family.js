// Loads a device's face from its family. With no face, or one that fails, the device gets a plain view.

import { get } from "./api.js";
import { kindName } from "./declared.js";
import { asText, card, draw, facts, h } from "./dom.js";
import { t } from "./i18n.js";

// The rest of the device's view already shows these.
const SHOWN_ELSEWHERE = ["name", "label", "bus", "protocol", "kind", "address", "online", "last_seen", "timeouts", "damaged", "simulated"];
const stylesheets = new Map();

// Resolves also if it can't be loaded: a face without its style still shows the device.
function loadStylesheet(href) {
  if (!stylesheets.has(href)) {
    stylesheets.set(href, new Promise((done) => document.head.append(h("link", { rel: "stylesheet", href, onload: done, onerror: done }))));
  }
  return stylesheets.get(href);
}

function plainView(device, problem) {
  const list = h("dl", { class: "facts plain" });
  const update = (state) => {
    const pairs = Object.entries(state).filter(([name]) => !SHOWN_ELSEWHERE.includes(name));
    draw(list, pairs, () => facts([["protocol", state.protocol], ...pairs.map(([name, value]) => [name, asText(value)])]));
  };
  return { element: card(kindName(device.kind), problem ? h("p", { class: "error", role: "alert" }, problem) : null, list), update };
}

// Gives { element, update, entries }. Nothing that the family's code throws gets past it.
export async function loadFace(device, tools) {
  const family = (await get("/api/families")).families.find((each) => each.protocol === device.protocol);
  const element = h("div");
  let view;
  let entries = [];
  const show = (next) => element.replaceChildren((view = next).element);
  const giveUp = (error) => show(plainView(device, t("The face of {protocol} failed: {error}", { protocol: device.protocol, error: error?.message ?? error })));
  try {
    if (family?.face) {
      const [module] = await Promise.all([import(family.face), family.stylesheet && loadStylesheet(family.stylesheet)]);
      entries = (module.entries ?? []).map(({ action, argument, label, button, example }) => ({ action, argument, label, button, example }));
      show(module.default(device, tools));
    } else {
      show(plainView(device));
    }
  } catch (error) {
    giveUp(error);
  }
  const update = (state, simulator) => {
    try {
      view.update(state, simulator);
    } catch (error) {
      giveUp(error);
      view.update(state);
    }
  };
  return { element, update, entries };
}
