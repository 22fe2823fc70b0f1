// Drawing by description. Text only ever goes in as text, so a name from a map cannot be markup.

import { shortened } from "./names.js";

const SVG = "http://www.w3.org/2000/svg";

// A word that does not fit is made this much smaller at most. Then it takes two lines if its row is
// high enough, and else loses its middle. A figure is never cut, and shrinks as far as the second.
const SMALLEST_FIT = 0.72;
const SMALLEST_FIGURE = 0.3;

export const byId = (id) => document.getElementById(id);

/** Describe an element. `content` is a string, or a list of descriptions and empty values. */
export const node = (tag, attributes = {}, content = []) => ({ tag, attributes, content });

export const icon = (name) => node("svg", { class: "icon" }, [node("use", { href: `#icon-${name}` })]);

/** Text that takes the room left in its row, and shrinks to fit it. */
export const words = (text, attributes = {}) => node("span", { ...attributes, class: "words" }, text);

export const figure = (text, attributes = {}) => words(text, { ...attributes, "data-figure": "" });

const drawn = new WeakMap();

/** Make an element match its description, touching only what differs from the last one. */
export function draw(element, content, attributes = {}) {
  const last = drawn.get(element) ?? { attributes: {} };
  for (const name in { ...last.attributes, ...attributes }) {
    if (attributes[name] === undefined) element.removeAttribute(name);
    else if (attributes[name] !== last.attributes[name]) element.setAttribute(name, attributes[name]);
  }
  if (typeof content === "string") {
    if (content !== last.content) element.textContent = content;
  } else {
    if (typeof last.content === "string") element.replaceChildren();
    drawChildren(element, content.flat(Infinity).filter(Boolean));
  }
  drawn.set(element, { attributes, content });
}

function drawChildren(parent, descriptions) {
  descriptions.forEach(({ tag, attributes, content }, index) => {
    let child = parent.children[index];
    if (child?.localName !== tag) {
      const fresh = document.createElementNS(tag === "svg" ? SVG : parent.namespaceURI, tag);
      if (child) child.replaceWith(fresh);
      else parent.append(fresh);
      child = fresh;
    }
    draw(child, content, attributes);
  });
  while (parent.children.length > descriptions.length) parent.lastChild.remove();
}

// Not by scrollWidth, which is rounded: a tenth of a pixel too much already costs three letters.
function overflows(element) {
  const range = new Range();
  range.selectNodeContents(element);
  return range.getBoundingClientRect().width > element.getBoundingClientRect().width;
}

const fitted = new WeakMap();

/** Fit each of `words` to its room: fonts and translations differ in width. */
export function fitWords() {
  for (const element of document.querySelectorAll(".words")) {
    const row = element.parentElement;
    const whole = drawn.get(element).content;
    const key = () => `${row.className} ${row.textContent} ${whole} ${element.dataset.peers} ${innerWidth} ${innerHeight}`;
    if (fitted.get(element) === key()) continue;
    fit(element, whole);
    fitted.set(element, key());
  }
}

function fit(element, whole) {
  element.textContent = whole;
  element.style.fontSize = "";
  delete element.dataset.wrapped;
  const smallest = "figure" in element.dataset ? SMALLEST_FIGURE : SMALLEST_FIT;
  for (let scale = 0.96; overflows(element) && scale > smallest - 0.01; scale -= 0.04) element.style.fontSize = `${scale}em`;
  if (!overflows(element)) return;
  const height = element.parentElement.clientHeight;
  element.dataset.wrapped = "";
  if (!overflows(element) && element.scrollHeight <= Math.min(height, element.clientHeight + 1) && element.parentElement.clientHeight <= height) return;
  delete element.dataset.wrapped;
  const peers = JSON.parse(element.dataset.peers ?? "[]");
  for (let most = [...whole].length - 1; overflows(element) && most > 3; most--) element.textContent = shortened(whole, most, peers);
}
