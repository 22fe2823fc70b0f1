// The sounds, made in the browser. Each differs from the others in rhythm as well as in pitch.

// Notes as [hertz, seconds]; 0 Hz is a rest.
const TUNES = {
  information: [[880, 0.35]],
  overspeed: [[660, 0.12], [880, 0.12], [1100, 0.25]],
  attention: [[520, 0.2], [0, 0.08], [390, 0.4]],
  warning: [[1000, 0.18], [800, 0.18]],
  intervention: [[1320, 0.09], [0, 0.05], [1320, 0.09], [0, 0.05], [1320, 0.09], [0, 0.13]],
};
const GAINS = [0, 0.1, 0.3, 0.8];
// A note that starts or ends at full loudness clicks.
const RAMP_S = 0.01;
// A held sound is queued this far ahead, so that it has no gaps and ends by itself.
const QUEUE_AHEAD_S = 0.15;

const audio = new AudioContext();
let heldUntilS = 0;

// A browser that was not started as a kiosk keeps a page silent until it is touched.
for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume());

export const isSoundBlocked = () => audio.state !== "running";

/** `volume` is 0 to 3. */
export function sound({ once, held }, volume) {
  if (isSoundBlocked() || volume === 0) return;
  if (once) play(once, audio.currentTime, volume);
  if (held && heldUntilS < audio.currentTime + QUEUE_AHEAD_S) {
    heldUntilS = play(held, Math.max(heldUntilS, audio.currentTime), volume);
  }
}

function play(name, startS, volume) {
  let atS = startS;
  for (const [frequency, lengthS] of TUNES[name]) {
    if (frequency) note(frequency, atS, atS + lengthS, GAINS[volume]);
    atS += lengthS;
  }
  return atS;
}

function note(frequency, fromS, toS, gain) {
  const tone = new OscillatorNode(audio, { type: "triangle", frequency });
  const envelope = new GainNode(audio, { gain: 0 });
  envelope.gain.setValueAtTime(0, fromS).linearRampToValueAtTime(gain, fromS + RAMP_S);
  envelope.gain.setValueAtTime(gain, toS - RAMP_S).linearRampToValueAtTime(0, toS);
  tone.connect(envelope).connect(audio.destination);
  tone.start(fromS);
  tone.stop(toS);
}
