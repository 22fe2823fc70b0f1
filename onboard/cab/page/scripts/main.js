// Draws the whole display from one snapshot, after each reply and when a frame grows stale.

import { drawAdvice } from "./advice.js";
import { cover, uncover } from "./cover.js";
import { cues } from "./cues.js";
import { drawDial } from "./dial.js";
import { drawDistance } from "./distance.js";
import { fitWords } from "./dom.js";
import { drawEntry } from "./entry.js";
import { current, follow } from "./link.js";
import { drawLoops } from "./loops.js";
import { causeOf, drawMessages, messages } from "./messages.js";
import { picture } from "./picture.js";
import { drawClock, drawPlace, drawSource } from "./place.js";
import { drawPlanning } from "./planning.js";
import { drawPlayer, isPaused, playhead } from "./player.js";
import { applySettings, settings, watchButtons } from "./settings.js";
import { isSoundBlocked, sound } from "./sounds.js";
import { drawAspect, drawStatus, drawTarget } from "./status.js";

const PANELS = [drawDial, drawDistance, drawStatus, drawTarget, drawAspect, drawSource, drawPlace, drawLoops];

let before = null;
let expiry = null;

function refresh() {
  const state = current();
  clearTimeout(expiry);
  if (state.redrawMs < Infinity) expiry = setTimeout(refresh, Math.ceil(state.redrawMs - performance.now()));
  applySettings(state);
  drawPlayer(state.player);
  let shown;
  try {
    shown = show(state);
  } catch (error) {
    // Half a picture is worse than none.
    console.error(error);
    shown = show({ position: null, supervision: null, cause: "bad_frame" });
  }
  drawEntry(state.entry, shown);
  // A hidden tab's timers are slowed, so its frames go stale between one reply and the next.
  if (!isPaused() && !document.hidden) sound(cues(before, shown), settings.volume);
  before = shown;
}

function show(state) {
  const shown = picture(state.position, state.supervision);
  const ownAlarms = [...(state.alarms ?? []), ...(isSoundBlocked() && settings.volume ? ["sound_blocked"] : [])];
  shown.messages = messages(shown, ownAlarms);
  drawClock(shown, Boolean(state.player));
  if (!shown.position) {
    cover(state.cause, shown.status, causeOf(shown.supervision));
    return shown;
  }
  uncover(state.expiresMs);
  drawAdvice(shown, state);
  drawPlanning(shown, settings.rangeM);
  for (const drawPanel of PANELS) drawPanel(shown);
  drawMessages(shown.messages);
  fitWords();
  return shown;
}

watchButtons((id) => {
  if (id === "volume") sound({ once: "information" }, settings.volume);
  refresh();
});
follow(playhead, refresh);
