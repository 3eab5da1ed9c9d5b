// A form for each command, made from its declaration.

import { call, devicePath, get, session } from "./api.js";
import { card, download, field, h } from "./dom.js";

const LONG_RESULT = 1500;

function control(schema, required) {
  const choices = schema.enum ?? (schema.type === "boolean" ? ["on", "off"] : null);
  const preset = typeof schema.default === "boolean" ? (schema.default ? "on" : "off") : schema.default;
  if (choices) {
    const blank = !required && preset == null && h("option", { value: "" }, "(leave out)");
    return h("select", {}, blank, choices.map((choice) => h("option", { selected: choice === preset }, choice)));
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
  return field("or from a file", h("input", { type: "file", onchange }));
}

function form(device, command) {
  const { properties, required } = command.arguments;
  const controls = Object.entries(properties).map(([name, schema]) => [name, control(schema, required.includes(name)), schema]);
  const allowed = session.role === "write" || !command.changes;
  const button = h("button", { class: "primary", disabled: !allowed }, "Send");
  const output = h("output");

  async function onsubmit(event) {
    event.preventDefault();
    if (output.className === "waiting") return;
    const given = controls.filter(([name, input]) => input.value !== "" || required.includes(name));
    output.className = "waiting";
    output.replaceChildren("Waiting…");
    try {
      const result = await call(device, command.name, Object.fromEntries(given.map(valueOf)));
      const text = Object.keys(result).length ? JSON.stringify(result, null, 2) : "Done.";
      const save = () => download(`${device}-${command.name}.json`, new Blob([text]));
      output.className = "done";
      output.replaceChildren(h("pre", { tabindex: 0 }, text));
      if (text.length > LONG_RESULT) output.append(h("button", { type: "button", onclick: save }, "Save as a file"));
    } catch (error) {
      output.className = "error";
      output.replaceChildren(`${error.code}: ${error.message}`);
    }
  }
  const fields = controls.map(([name, input, schema]) => [
    field(name, input, schema.enum && !schema.description.includes(";") ? null : schema.description),
    schema.type === "object" && fileChooser(input),
  ]);
  return h("form", { onsubmit, "aria-label": command.name },
    h("p", {}, command.help.replaceAll("`", ""), command.code && h("small", {}, ` ${command.code}`)),
    fields, button, !allowed && h("small", {}, " This needs the write role."), output);
}

export function commandForms(title, device) {
  const chooser = h("select", { "aria-label": "Command" });
  const holder = h("div");
  get(`${devicePath(device)}/commands`).then(({ commands }) => {
    if (!commands.length) return holder.replaceChildren(h("p", { class: "muted" }, "This token may run no command here."));
    for (const group of new Set(commands.map((command) => command.group))) {
      const options = commands.filter((command) => command.group === group).map((command) => h("option", {}, command.name));
      chooser.append(h("optgroup", { label: group || "Commands" }, options));
    }
    chooser.onchange = () => holder.replaceChildren(form(device, commands.find((command) => command.name === chooser.value)));
    chooser.onchange();
  }, (error) => holder.replaceChildren(h("p", { class: "error" }, error.message)));
  return h("div", { class: "commands" }, card(title, chooser, holder));
}
