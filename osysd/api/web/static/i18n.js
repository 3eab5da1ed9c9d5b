// French and English. A text is looked up by its English wording, which is also the fallback.

import { FRENCH } from "./french.js";

const LANGUAGES = ["en", "fr"];
const french = new Map(Object.entries(FRENCH));
const wishes = [localStorage.getItem("language"), ...navigator.languages].map((tag) => tag?.split("-")[0]);

export const language = wishes.find((tag) => LANGUAGES.includes(tag)) ?? "en";
document.documentElement.lang = language;

export function addFrench(texts) {
  for (const [english, text] of Object.entries(texts)) french.set(english, text);
}

// Fills each {name} from `values`.
export function t(english, values = {}) {
  const text = (language === "fr" && french.get(english)) || english;
  return text?.replace(/\{(\w+)\}/g, (whole, name) => (Object.hasOwn(values, name) ? values[name] : whole));
}

// Reloads the page, so that a text may be translated once, when its module loads.
export function setLanguage(tag) {
  localStorage.setItem("language", tag);
  location.reload();
}
