// Tapping along. From the second tap of a run on, each one tracks the song again.

import { notice } from "./messages.js";

const SHORTEST_GAP = 0.16; // seconds: a quicker tap is the key bouncing
const LONGEST_GAP = 2;
const PAUSE = 1.6; // times the last gap: a beat was left out, so a new run starts
let run = null;

// `time` is the second of the song that was heard.
export function tap(song, time) {
  const isSameRun = run?.song === song && run.passage === song.passage;
  const [gap, lastGap] = isSameRun ? [time - run.times.at(-1), run.gap] : [];
  if (0 <= gap && gap < SHORTEST_GAP) return;
  if (!(0 < gap && gap <= Math.min(PAUSE * lastGap, LONGEST_GAP))) {
    run = { song, passage: song.passage, times: [time], gap: Infinity };
    return notice("Keep tapping on each beat…");
  }
  const { times } = Object.assign(run, { gap });
  const count = times.push(time);
  notice(null);
  song.aim().track({ kind: "tap", times: [...times] }, () => times.length > count);
}
