// Names that are too long for their place, cut so that those which differ still look different.

function cut(name, most, head) {
  const letters = [...name];
  if (letters.length <= most) return name;
  return `${letters.slice(0, head).join("")}…${letters.slice(letters.length - (most - 1 - head)).join("")}`;
}

/** `name` in at most so many letters. It keeps both ends, or else what tells it from its `peers`. */
export function shortened(name, most, peers = []) {
  if (most < 2) return "…";
  const others = peers.filter((peer) => peer !== name);
  const middle = Math.floor((most - 1) / 2);
  const heads = Array.from({ length: most }, (_, head) => head).sort((a, b) => Math.abs(a - middle) - Math.abs(b - middle));
  const head = heads.find((kept) => others.every((other) => cut(other, most, kept) !== cut(name, most, kept)));
  if (head !== undefined) return cut(name, most, head);
  const letters = [...name];
  const alike = others.filter((other) => cut(other, most, middle) === cut(name, most, middle));
  const first = Math.max(...alike.map((other) => letters.findIndex((letter, at) => letter !== [...other][at])));
  const from = Math.max(0, first - 1);
  return `…${letters.slice(from, from + Math.max(2, most - 2)).join("")}…`;
}
