// The words on the page, in the chosen language.

export const LANGUAGES = ["en", "uk", "ru"];

// All are fetched at the start, so that the language can be changed with the server gone.
const tables = Object.fromEntries(
  await Promise.all(LANGUAGES.map(async (code) => [code, await (await fetch(`texts/${code}.json`)).json()])),
);

let language = null;

export const currentLanguage = () => language;

export const hasText = (key) => Object.hasOwn(tables.en, key);

export function text(key, values = {}) {
  return tables[language ?? "en"][key].replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

/** Digits in groups of three, which reads the same in all the languages. */
export function grouped(number) {
  return String(number).replace(/\B(?=(\d{3})+$)/g, "\u00a0").replace("-", "−");
}

export function useLanguage(code) {
  if (code === language) return;
  language = document.documentElement.lang = code;
  for (const element of document.querySelectorAll("[data-text]")) {
    element.textContent = text(element.dataset.text);
  }
  for (const element of document.querySelectorAll("[data-label]")) {
    element.title = element.ariaLabel = text(element.dataset.label);
  }
}
