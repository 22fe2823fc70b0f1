// Room for the planning area's labels, so that none is written over another.

export const LABEL_HEIGHT = 15;
const MOST_SHIFTS = 2;

/**
 * The height of each item's label, for those that find room. Earlier items have first claim.
 *
 * With `mayShift`, a label may stand just beyond the one in its way, on the side where it belongs.
 */
export function labelHeights(items, y, { mayShift = false } = {}) {
  const heights = new Map();
  const inTheWay = (at) => [...heights].find(([, other]) => Math.abs(other - at) < LABEL_HEIGHT - 0.1);
  for (const item of items) {
    let at = y(item.atM);
    for (let shifts = 0; mayShift && shifts < MOST_SHIFTS && inTheWay(at); shifts++) {
      const [rival, rivalAt] = inTheWay(at);
      at = rivalAt + (item.atM > rival.atM ? -LABEL_HEIGHT : LABEL_HEIGHT);
    }
    const isNear = Math.abs(at - y(item.atM)) <= MOST_SHIFTS * LABEL_HEIGHT;
    if (isNear && at > LABEL_HEIGHT / 2 && !inTheWay(at)) heights.set(item, at);
  }
  return heights;
}
