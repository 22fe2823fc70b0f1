// The driver's buttons. What they set is kept in this browser, and never reaches the server.

import { byId, draw } from "./dom.js";
import { currentLanguage, LANGUAGES, useLanguage } from "./texts.js";

const CHOICES = {
  rangeM: [1000, 2000, 4000, 8000, 16000, 32000],
  volume: [0, 1, 2, 3],
  brightness: [1, 2, 3],
  language: LANGUAGES,
  linked: LANGUAGES,
};
const STORE = "chainage.cab.1";

export const settings = { rangeM: 4000, volume: 2, brightness: 3, language: null, linked: null };

let mayMute = false;

function choose(wishes) {
  for (const [name, choices] of Object.entries(CHOICES)) {
    if (choices.includes(wishes?.[name])) settings[name] = wishes[name];
  }
}

// Storage may be switched off or damaged. The defaults then serve.
export function tolerating(action) {
  try {
    action();
  } catch (error) {
    console.warn(error);
  }
}

const after = (choices, value) => choices[(choices.indexOf(value) + 1) % choices.length];

const PRESSES = {
  "zoom-in": () => ({ rangeM: settings.rangeM / 2 }),
  "zoom-out": () => ({ rangeM: settings.rangeM * 2 }),
  volume: () => ({ volume: after(CHOICES.volume.slice(mayMute ? 0 : 1), settings.volume) }),
  brightness: () => ({ brightness: after([3, 2, 1], settings.brightness) }),
  language: () => ({ language: after(LANGUAGES, currentLanguage()) }),
};

/** Call `pressed(id)` after each press of a button. */
export function watchButtons(pressed) {
  tolerating(() => choose(JSON.parse(localStorage.getItem(STORE))));
  // The address gives the language once. After that the driver's choice holds, until it names another.
  const linked = new URLSearchParams(location.search).get("language");
  if (linked !== null && linked !== settings.linked) choose({ language: linked, linked });
  for (const [id, wish] of Object.entries(PRESSES)) {
    byId(id).addEventListener("click", () => {
      choose(wish());
      tolerating(() => localStorage.setItem(STORE, JSON.stringify(settings)));
      pressed(id);
    });
  }
}

export function applySettings({ language, player }) {
  // On a train the sounds can be turned down, but not off.
  mayMute = Boolean(player);
  if (language && !mayMute) settings.volume ||= 1;
  useLanguage(settings.language ?? language ?? "en");
  byId("screen").dataset.brightness = settings.brightness;
  byId("zoom-in").disabled = settings.rangeM === CHOICES.rangeM[0];
  byId("zoom-out").disabled = settings.rangeM === CHOICES.rangeM.at(-1);
  draw(byId("volume").querySelector("use"), [], { href: settings.volume ? "#icon-sound" : "#icon-silent" });
  for (const name of ["volume", "brightness"]) {
    draw(byId(name).querySelector("small"), "●".repeat(settings[name]).padEnd(3, "○"));
  }
}
