// More rows than places: nothing is left out, and nobody has to touch the screen.

// Long enough to read one line.
const TURN_MS = 2500;

/** The first rows keep their places, and the rest take turns in the last, marked as "5/7". */
export function takingTurns(rows, places) {
  if (rows.length <= places) return rows;
  const kept = places - 1;
  const index = kept + (Math.floor(performance.now() / TURN_MS) % (rows.length - kept));
  return [...rows.slice(0, kept), { ...rows[index], turn: `${index + 1}/${rows.length}` }];
}
