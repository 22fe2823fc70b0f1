// Asks the server for the newest frames, and knows how old they are on the browser's own clock.
//
// The page asks, rather than being sent a stream, so that no backlog can build up. A frame's age is
// counted from when the question was put: a reply that was held up on its way is already stale.

// A display must blank within 500 ms. The rest is left for the timer and the screen.
export const FRESH_MS = 400;
// Nobody drives by a playback, and it should not flicker on a laptop that is busy reading it.
const PLAYBACK_FRESH_MS = 3000;
const POLL_MS = 70;
// If the frames run out this near the end of the reply that brought them, the server has stopped.
const SILENT_MARGIN_MS = 150;
const RETRY_MS = 200;
// A connection that hangs is given up, so that a server that has come back is found.
const GIVE_UP_MS = 2000;
const TOO_MANY_CLIENTS = 503;

// The server counts pages by this name, and keeps the place of those that it already serves.
const PAGE = Math.random().toString(36).slice(2);

let reply = {};
let askedMs = -Infinity;
let trouble = "no_server";

/** What may be shown now, why nothing may (`cause`), and until when this holds (`expiresMs`). */
export function current() {
  const now = performance.now();
  const replyExpiresMs = askedMs + (reply.player ? PLAYBACK_FRESH_MS : FRESH_MS);
  const fresh = { ...reply, position: null, supervision: null, advice: null, expiresMs: Infinity };
  for (const kind of ["position", "supervision"]) {
    if (!reply[kind]) continue;
    const expiresMs = replyExpiresMs - 1000 * reply[kind].age_s;
    if (now < expiresMs) {
      fresh[kind] = reply[kind].frame;
      fresh.expiresMs = Math.min(fresh.expiresMs, expiresMs);
    }
  }
  // Advice has its own expiry, so that a slow advisor can never bring the cover down.
  const adviceExpiresMs = reply.advice ? replyExpiresMs - 1000 * reply.advice.age_s : -Infinity;
  fresh.hasAdvisor = Boolean(reply.advice);
  fresh.redrawMs = fresh.expiresMs;
  if (now < adviceExpiresMs) {
    fresh.advice = reply.advice.frame;
    fresh.redrawMs = Math.min(fresh.expiresMs, adviceExpiresMs);
  }
  fresh.cause = trouble ?? (now < replyExpiresMs - SILENT_MARGIN_MS ? (reply.cause ?? "no_frames") : "no_server");
  return fresh;
}

/** Poll for ever. `question()` gives further parameters, and `changed()` is called after each try. */
export async function follow(question, changed) {
  for (;;) {
    const startedMs = performance.now();
    trouble = await ask(new URLSearchParams({ page: PAGE, ...question() }), startedMs);
    changed();
    const waitMs = trouble ? RETRY_MS : startedMs + POLL_MS - performance.now();
    await new Promise((resolve) => setTimeout(resolve, waitMs));
  }
}

async function ask(parameters, startedMs) {
  try {
    const response = await fetch(`state?${parameters}`, { signal: AbortSignal.timeout(GIVE_UP_MS) });
    if (!response.ok) return response.status === TOO_MANY_CLIENTS ? "too_many_clients" : "no_server";
    const answer = await response.json();
    // Chainage has been upgraded, and these scripts may misread what it now sends.
    if (reply.edition && answer.edition !== reply.edition) location.reload();
    [reply, askedMs] = [answer, startedMs];
    return null;
  } catch {
    return "no_server";
  }
}
