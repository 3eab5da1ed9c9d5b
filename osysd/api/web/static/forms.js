// A form for each command, made from its declaration.

import { isAgreed } from "./agreement.js";
import { call, devicePath, get, session } from "./api.js";
import { argumentHelp, declared, errorName } from "./declared.js";
import { card, download, field, h } from "./dom.js";
import { t } from "./i18n.js";
import { showValue } from "./values.js";

const LONG_RESULT = 1500;

// Names to be typed come between backquotes.
const withNames = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));

function control(schema, required) {
  const choices = schema.enum ?? (schema.type === "boolean" ? ["on", "off"] : null);
  const preset = typeof schema.default === "boolean" ? (schema.default ? "on" : "off") : schema.default;
  if (choices) {
    // Nothing is chosen for the user, or a hasty Send would write to whatever comes first.
    const blank = preset == null && h("option", { value: "" }, required ? t("(choose)") : t("(leave out)"));
    return h("select", { required }, blank, choices.map((choice) => h("option", { selected: choice === preset }, choice)));
  }
  if (schema["x-multiline"] || schema.type === "object") return h("textarea", { rows: 2, spellcheck: "false" });
  // Text, not a number field: the server names what is wrong, and takes a decimal comma.
  const inputmode = schema.minimum >= 0 ? "decimal" : null;
  return h("input", { type: "text", inputmode, placeholder: preset, required: required && schema.type !== "string" });
}

// As on the console, a typed \n starts the next line.
const valueOf = ([name, input, schema]) => [name, schema["x-multiline"] ? input.value.replaceAll("\\n", "\n") : input.value];

function fileChooser(area) {
  const onchange = async ({ target }) => (area.value = (await target.files[0]?.text()) ?? "");
  return field(t("or from a file"), h("input", { type: "file", onchange }));
}

function form(device, command, catalogue) {
  const { properties, required } = command.arguments;
  const controls = Object.entries(properties).map(([name, schema]) => [name, control(schema, required.includes(name)), schema]);
  const allowed = session.role === "write" || !command.changes;
  const button = h("button", { class: "primary", disabled: !allowed }, t("Send"));
  const output = h("output");

  async function onsubmit(event) {
    event.preventDefault();
    if (output.className === "waiting") return;
    const given = controls.filter(([name, input]) => input.value !== "" || required.includes(name));
    const values = Object.fromEntries(given.map(valueOf));
    if (!isAgreed(device, command, values, catalogue)) return;
    output.className = "waiting";
    output.replaceChildren(t("Waiting…"));
    try {
      const result = await call(device, command.name, values);
      const text = JSON.stringify(result, null, 2);
      const save = () => download(`${device}-${command.name}.json`, new Blob([text]));
      output.className = "done";
      output.replaceChildren(Object.keys(result).length ? h("div", { class: "result", tabindex: 0 }, showValue(result)) : t("Done."));
      if (text.length > LONG_RESULT) output.append(h("button", { type: "button", onclick: save }, t("Save as a file")));
    } catch (error) {
      output.className = "error";
      output.replaceChildren(errorName(error.code), t(": "), error.message);
    }
  }
  const fields = controls.map(([name, input, schema]) => [
    field(name, input, schema.enum && !schema.description.includes(";") ? null : withNames(argumentHelp(schema.description))),
    schema.type === "object" && fileChooser(input),
  ]);
  return h("form", { onsubmit, "aria-label": command.name },
    h("p", {}, withNames(declared(command.help)), command.code && h("small", {}, ` ${command.code}`)),
    fields, button, !allowed && h("small", {}, ` ${t("This needs the write role.")}`), output);
}

export function commandForms(title, device) {
  const chooser = h("select", { "aria-label": t("Command") });
  const holder = h("div");
  get(`${devicePath(device)}/commands`).then(({ commands }) => {
    if (!commands.length) return holder.replaceChildren(h("p", { class: "muted" }, t("This token may run no command here.")));
    for (const group of new Set(commands.map((command) => command.group))) {
      const options = commands.filter((command) => command.group === group).map((command) => h("option", {}, command.name));
      chooser.append(h("optgroup", { label: declared(group) || t("Commands") }, options));
    }
    chooser.onchange = () => holder.replaceChildren(form(device, commands.find((command) => command.name === chooser.value), commands));
    chooser.onchange();
  }, (error) => holder.replaceChildren(h("p", { class: "error" }, error.message)));
  return h("div", { class: "commands" }, card(title, chooser, holder));
}
