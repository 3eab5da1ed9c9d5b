// What the server declares or reports, in the page's language. A text that no catalogue has stays as it came.
//
// A catalogue's key may have holes: {#name} stands for a number, {name} for a word or a list of words,
// {*name} for any text, and {+name} for a text that is looked up in turn.

import { COMMANDS } from "./french-commands.js";
import { LIMITS } from "./french-limits.js";
import { ALARMS, ERRORS, EVENT_TYPES, FLAGS, KEYS, KINDS, QUALITIES } from "./french-names.js";
import { PARAMETERS } from "./french-parameters.js";
import { STATUS } from "./french-status.js";
import { language, t } from "./i18n.js";

const HOLES = { "#": "-?\\d+(?:[.,]\\d+)*", "": "\\S+(?:, \\S+)*", "*": ".+?", "+": ".+" };
const HOLE = /\{([#*+]?)(\w+)\}/g;

function patternOf(english) {
  const escaped = english.replace(/(?<!\{)[*+]|[.?^$()|[\]\\]/g, "\\$&");
  return new RegExp(`^${escaped.replace(HOLE, (_, kind, name) => `(?<${name}>${HOLES[kind]})`)}$`, "s");
}

// Gives a function from English to French, which gives nothing for an unknown text or on an English page.
function lookUpIn(catalogue) {
  const texts = new Map(language === "fr" ? Object.entries(catalogue) : []);
  const templates = [...texts].filter(([english]) => english.match(HOLE)).map(([english, french]) => [patternOf(english), french]);
  function shown(kind, value) {
    // An English comma between thousands would be read as a decimal one.
    if (kind === "#") return value.replaceAll(",", "\u202f");
    return (kind === "+" && lookUp(value)) || value;
  }
  function lookUp(text) {
    if (texts.has(text)) return texts.get(text);
    const [pattern, french] = templates.find(([each]) => each.test(text)) ?? [];
    return french?.replace(HOLE, (_, kind, name) => shown(kind, pattern.exec(text).groups[name]));
  }
  return lookUp;
}

// Falls back on `t`, through which a plugin's face may have added its own French.
function translator(catalogue) {
  const lookUp = lookUpIn(catalogue);
  return (text) => lookUp(text) ?? t(text);
}

export const declared = translator(COMMANDS);
export const limits = translator(LIMITS);
export const parameterHelp = translator(PARAMETERS);
export const statusText = translator(STATUS);
export const alarmName = translator(ALARMS);
export const errorName = translator(ERRORS);
export const eventTypeName = translator(EVENT_TYPES);
export const flagName = translator(FLAGS);
export const qualityName = translator(QUALITIES);
export const keyName = translator(KEYS);
export const kindName = translator(KINDS);

// The server joins an argument's help and its limits with a semicolon.
export function argumentHelp(description) {
  const [, help, expects] = description.match(/^(?:(.*); )?(.*)$/s);
  return [help && declared(help), limits(expects)].filter(Boolean).join(t("; "));
}
