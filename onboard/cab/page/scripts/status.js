// What the driver should do, the target, and the next signal. Each state has its own sign and words.

import { byId, draw, icon, node, words } from "./dom.js";
import { isWithinTarget, limitDigits } from "./picture.js";
import { hasText, text } from "./texts.js";

const LOOKS = {
  normal: ["normal", "quiet"],
  indication: ["down", "caution"],
  overspeed: ["caution", "urgent"],
  warning: ["warning", "urgent flashing"],
  service_brake: ["brake", "danger"],
  emergency_brake: ["stop", "danger flashing"],
  unknown: ["unknown", "void"],
};

const ASPECTS = ["stop", "caution", "proceed"];

export function drawStatus(shown) {
  const { status, target } = shown;
  const [sign, look] = LOOKS[status];
  const isMet = status === "indication" && target && isWithinTarget(shown);
  const key = !isMet ? status : target.speedKmh > 0 ? "target_met" : "standing";
  draw(byId("status"), [icon(sign), words(text(`status.${key}`))], { class: look });
}

export function drawTarget({ target }) {
  if (!target) return draw(byId("target"), []);
  const kind = text(hasText(`kind.${target.kind}`) ? `kind.${target.kind}` : "kind.limit");
  const row = [
    icon(target.speedKmh > 0 ? "down" : "stop"),
    node("b", { id: "target-speed" }, String(limitDigits(target.speedKmh))),
    node("small", {}, text("unit.kmh")),
    words(target.name ? `${kind}: ${target.name}` : kind, { id: "target-name" }),
  ];
  draw(byId("target"), row, { class: target.monitored ? "yellow" : "white" });
}

export function drawAspect({ position: { aspect } }) {
  const lamps = ASPECTS.map((lamp) => node("span", { class: lamp === aspect ? `lamp lit ${lamp}` : "lamp" }));
  const given = ASPECTS.includes(aspect);
  const row = [node("span", { class: "head" }, lamps), words(text(`aspect.${given ? aspect : "unknown"}`))];
  draw(byId("aspect"), row, { class: given ? "white" : "medium-grey" });
}
