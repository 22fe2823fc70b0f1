// The cover that hides every value when there is nothing fresh to show.

import { byId, draw } from "./dom.js";
import { FRESH_MS } from "./link.js";
import { isBraking } from "./picture.js";
import { text } from "./texts.js";

// The script's own timer should come first: it can tell the driver why.
const GRACE_MS = 40;

let lifted = null;

/**
 * Lift the cover until just after `expiresMs`.
 *
 * It is held up by an animation, which the browser runs apart from scripts. So it falls on time
 * even if this page's scripts hang or die.
 */
export function uncover(expiresMs) {
  byId("display").hidden = false;
  byId("cover").ariaHidden = "true";
  draw(byId("cover-cause"), "");
  byId("cover-status").hidden = true;
  const earlier = lifted;
  const timing = { duration: FRESH_MS + GRACE_MS, easing: "step-end", fill: "both" };
  lifted = byId("cover").animate({ opacity: [0, 1] }, timing);
  lifted.startTime = expiresMs - FRESH_MS;
  earlier?.cancel();
}

export function cover(cause, status, because) {
  lifted?.cancel();
  byId("display").hidden = true;
  byId("cover").ariaHidden = "false";
  draw(byId("cover-cause"), text(`cause.${cause}`));
  draw(byId("cover-status"), [text(`status.${status}`), because].filter(Boolean).join(". "), { class: "danger" });
  byId("cover-status").hidden = !isBraking(status);
}
