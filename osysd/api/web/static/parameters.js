// A recorder's parameters as a table, edited in place. Only the group on show is read, to spare the line.

import { isAgreed } from "./agreement.js";
import { call, devicePath, get, session } from "./api.js";
import { limits, parameterHelp } from "./declared.js";
import { card, field, h, table } from "./dom.js";
import { t } from "./i18n.js";
import { showValue } from "./values.js";

const groupOf = ({ name }) => name.split(".")[0];
const isSecret = ({ name }) => name.endsWith(".password");

function control(parameter, value) {
  const attributes = { "aria-label": parameter.name };
  if (isSecret(parameter)) return h("input", { ...attributes, type: "password", autocomplete: "new-password", required: true, placeholder: t("not shown") });
  const isSwitch = typeof value === "boolean";
  const text = isSwitch ? (value ? "on" : "off") : String(value ?? "");
  const choices = isSwitch ? ["on", "off"] : parameter.accepts.match(/^one of (.*)/)?.[1].split(", ");
  if (!choices?.includes(text)) return h("input", { ...attributes, type: "text", value: text });
  return h("select", attributes, choices.map((choice) => h("option", { selected: choice === text }, choice)));
}

function editor(device, set, parameter, value) {
  const input = control(parameter, value);
  const output = h("output");
  const tell = (className, textContent) => Object.assign(output, { className, textContent });
  async function onsubmit(event) {
    event.preventDefault();
    const values = { name: parameter.name, value: input.value };
    if (output.className === "waiting" || !isAgreed(device, set, values)) return;
    tell("waiting", t("Waiting…"));
    try {
      const result = await call(device, "set", values);
      input.value = control(parameter, result.value).value;
      tell("done", result.warning ?? (result.verified ? t("Written and read back.") : t("Written, but not verified.")));
    } catch (error) {
      tell("error", error.message);
    }
  }
  const save = h("button", { "aria-label": t("Write {name}", parameter) }, t("Write"));
  return [h("form", { onsubmit, oninput: () => output.className === "waiting" || tell("", t("Not written yet.")) }, input, h("span", {}, parameter.unit), save), output];
}

function build(signal, device, parameters, set) {
  const groups = [...new Set(parameters.map(groupOf))];
  const chooser = h("select", { onchange: read }, groups.map((group) => h("option", {}, group)));
  const body = h("tbody", { class: "parameters" });
  const problem = h("p", { class: "error", role: "alert" });
  let latest;

  async function read() {
    const rows = parameters.filter((each) => groupOf(each) === chooser.value).map((each) => [each, h("td", {}, "…")]);
    latest = rows;
    problem.textContent = "";
    body.replaceChildren(...rows.map(([{ name, help, accepts }, cell]) =>
      h("tr", {}, h("td", {}, h("b", {}, name), h("small", {}, parameterHelp(help))), cell, h("td", {}, limits(accepts)))));
    for (const [parameter, cell] of rows) {
      if (signal.aborted || latest !== rows) return;
      try {
        const { value } = isSecret(parameter) ? { value: t("not shown") } : await call(device, "get", { name: parameter.name });
        cell.replaceChildren(...(set && !parameter.read_only ? editor(device, set, parameter, value) : [showValue(value), ` ${parameter.unit ?? ""}`]));
      } catch (error) {
        if (error.code === "refused") {
          cell.textContent = error.message;
        } else {
          if (latest === rows) problem.textContent = error.message;
          return;
        }
      }
    }
  }
  read();
  return card(t("Parameters"), h("div", { class: "toolbar" }, field(t("Group"), chooser), h("button", { onclick: read }, t("Read again"))),
    problem, table([t("Parameter"), t("Value"), t("Limits")], body));
}

// Stays empty for a device that lists no parameters.
export function parameterTable(signal, device) {
  const element = h("div");
  async function load() {
    const { commands } = await get(`${devicePath(device)}/commands`);
    const find = (name) => commands.find((command) => command.name === name);
    if (!find("parameters") || !find("get")) return;
    const { parameters } = await call(device, "parameters");
    element.append(build(signal, device, parameters, session.role === "write" && find("set")));
  }
  load().catch((error) => element.append(h("p", { class: "error" }, error.message)));
  return element;
}
