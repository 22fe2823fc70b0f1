// Room for the planning area's labels, so that none is written over another.

export const LABEL_HEIGHT = 15;

/**
 * The height of each item's label, for those that find room. Earlier items have first claim.
 *
 * With `mayShift`, a label may stand just beyond the one in its way, on the side where it belongs.
 */
export function labelHeights(items, y, { mayShift = false } = {}) {
  const heights = new Map();
  const inTheWay = (at) => [...heights].find(([, other]) => Math.abs(other - at) < LABEL_HEIGHT);
  for (const item of items) {
    let at = y(item.atM);
    const [rival, rivalAt] = inTheWay(at) ?? [];
    if (rival && mayShift) at = rivalAt + (item.atM > rival.atM ? -LABEL_HEIGHT : LABEL_HEIGHT);
    const isNear = Math.abs(at - y(item.atM)) <= LABEL_HEIGHT;
    if (isNear && at > LABEL_HEIGHT / 2 && !inTheWay(at)) heights.set(item, at);
  }
  return heights;
}
