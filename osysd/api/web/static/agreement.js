// Asks before a command wipes data or cuts the link, whether by itself or through a command that it carries.

import { declared } from "./declared.js";
import { t } from "./i18n.js";

// These follow the server's grammar: core/words.py for a line, and api/scope.py for what a command carries.
const LISTED = /(?:"(?:\\[^\n]|[^"\\])*"|[^;])+/g;
const WORD = /(?:[a-z_][a-z0-9_]*=)?(?:("(?:\\.|[^"\\])*")|([^ \t]+))/g;

function unquoted(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text; // The server refuses it.
  }
}

const wordsOf = (line) => [...line.matchAll(WORD)].map(([, quoted, bare]) => (quoted ? unquoted(quoted) : bare));
const carried = ({ command, commands }) => [command ?? [], commands?.match(LISTED) ?? []].flat();
const isSame = (one, other) => one.trim().toLowerCase() === other.toLowerCase();

function warningFor({ warning, warning_for: only }, words) {
  return (!only.length || words.some((word) => only.some((each) => isSame(word, each)))) && warning;
}

function warningInside(line, catalogue) {
  const [name = "", ...words] = wordsOf(line);
  const command = catalogue.find((each) => isSame(name, each.name));
  return command && warningFor(command, words);
}

// `values` are texts, by argument. `catalogue` has the device's commands.
export function isAgreed(device, command, values, catalogue = []) {
  const own = values.dry_run !== "on" && warningFor(command, Object.values(values));
  const warnings = new Set([own, ...carried(values).map((line) => warningInside(line, catalogue))].filter(Boolean));
  return !warnings.size || confirm(`${[...warnings].map(declared).join("\n")}\n\n${t("Send {name} to {device}?", { name: command.name, device })}`);
}
