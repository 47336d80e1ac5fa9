// All that a key can do. The same table makes the buttons, so each key is shown on the page.

import { $, element, firstFrom, nearest } from "./common.js";
import { notice } from "./messages.js";
import { about } from "./server.js";
import { tap } from "./tapping.js";

const NUDGE = 0.005; // seconds
const LOOP_BARS = 2;
const METERS = [4, 3, 5, 6, 7, 2];
const KEY_SIGNS = {
  " ": "Space",
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "↑",
  ArrowDown: "↓",
  Escape: "Esc",
};

const hasResult = ({ song }) => Boolean(song.result);
const correction = (keys, label, made, more) => ({
  keys,
  label,
  enabled: hasResult,
  run: (app, time) => {
    const asked = made(app, time);
    if (asked) app.song.aim().correct(asked);
  },
  ...more,
});
const scale = (count, per) => () => ({ kind: "scale", new: count, old: per });

// An action's `run` gets the app, and the second of the song that was heard at the key.
// The first of an action's `keys` is the one shown. Only an action that `repeats` can be held down.
const GROUPS = {
  Grid: [
    { keys: ["t"], label: "Tap along", enabled: hasResult, run: tapAlong },
    correction(["h"], "Halve", scale(1, 2)),
    correction(["d"], "Double", scale(2, 1)),
    correction(["2"], "× 2/3", scale(2, 3)),
    correction(["3"], "× 3/2", scale(3, 2)),
    correction(["o"], "Off-beat", () => ({ kind: "offbeat" })),
    correction([","], "Earlier", () => ({ kind: "nudge", seconds: -NUDGE }), { repeats: true }),
    correction(["."], "Later", () => ({ kind: "nudge", seconds: NUDGE }), { repeats: true }),
    { keys: ["b"], label: "Type BPM", enabled: hasResult, run: () => $("bpm").select() },
  ],
  Beats: [
    correction(["1"], "This is beat 1", (app, time) => {
      return isAtHand(app, time) && { kind: "downbeat", time };
    }),
    correction(["m"], "Meter", ({ song }) => ({ kind: "meter", beats: nextMeter(song) })),
    correction(["a"], "Add here", (app, time) => {
      return isAtHand(app, time) && { kind: "add", time, passage: null };
    }),
    correction(["x", "Delete", "Backspace"], "Delete", deletion),
    correction(["k"], "Clear passage", () => ({ kind: "clear" }), {
      enabled: (app) => hasResult(app) && app.song.passage,
    }),
    {
      keys: ["Escape"],
      label: "Deselect",
      enabled: ({ song }) => song.passage,
      run: ({ timeline }) => timeline.select(null),
    },
    {
      keys: ["z"],
      label: "Undo",
      enabled: ({ song }) => song.undo || song.pending,
      run: ({ song }) => song.aim().undo(),
    },
    {
      keys: ["y"],
      label: "Redo",
      enabled: ({ song }) => song.redo || song.pending,
      run: ({ song }) => song.aim().redo(),
    },
  ],
  Listen: [
    { keys: [" "], label: "Play", run: ({ player }) => player.toggle() },
    { keys: ["l"], label: "Loop", on: ({ player }) => player.loop, run: toggleLoop },
    {
      keys: ["c"],
      label: "Clicks",
      on: (app) => app.hearsClicks,
      run: (app) => (app.hearsClicks = !app.hearsClicks),
    },
    about.labels && {
      keys: ["r"],
      label: "Hear reference",
      on: (app) => app.hearsReference,
      run: (app) => (app.hearsReference = !app.hearsReference),
    },
    { keys: ["ArrowLeft"], label: "Back", repeats: true, run: (app) => stepBeat(app, -1) },
    { keys: ["ArrowRight"], label: "On", repeats: true, run: (app) => stepBeat(app, 1) },
    {
      keys: ["+", "="],
      label: "Zoom in",
      repeats: true,
      run: ({ timeline }) => timeline.zoom(1 / 2),
    },
    { keys: ["-"], label: "Out", repeats: true, run: ({ timeline }) => timeline.zoom(2) },
  ].filter(Boolean),
  Songs: [
    { keys: ["Enter"], id: "accept", label: "Accept and go on", enabled: hasResult, run: accept },
    correction(["u"], "Uncheck", () => ({ kind: "check", checked: false }), {
      enabled: ({ song }) => song.result?.checked.length,
    }),
    { keys: ["ArrowUp"], label: "Previous", run: (app) => app.open(app.list.neighbour(-1)) },
    { keys: ["ArrowDown"], label: "Next", run: (app) => app.open(app.list.neighbour(1)) },
  ],
};
const ACTIONS = Object.values(GROUPS).flat();

// Makes the buttons and listens for keys. Returns a function that brings the buttons up to date.
export function offerActions(app) {
  const isEnabled = (action) => Boolean(app.song && (!action.enabled || action.enabled(app)));
  const perform = (action, { timeStamp }) => {
    if (!isEnabled(action)) return;
    action.run(app, app.player.timeAt(timeStamp));
    app.show();
  };
  const buttons = new Map(ACTIONS.map((action) => [action, button(action, perform)]));
  for (const [name, actions] of Object.entries(GROUPS)) {
    $("keys").append(
      element("h2", {}, name),
      element("div", {}, ...actions.map((each) => buttons.get(each))),
    );
  }
  addEventListener("keydown", (event) => {
    const key = keyOf(event);
    const action = ACTIONS.find(({ keys }) => keys.includes(key));
    if (!action && key !== "/") return;
    event.preventDefault();
    if (event.target.matches("select")) event.target.blur();
    if (key === "/") $("search").select();
    else if (action.repeats || !event.repeat) perform(action, event);
  });
  return () => {
    for (const [action, made] of buttons) {
      made.disabled = !isEnabled(action);
      made.classList.toggle("on", Boolean(action.on?.(app)));
    }
    $("accept").lastChild.data = app.song?.passage ? "Accept the passage" : "Accept and go on";
  };
}

function button(action, perform) {
  const [key] = action.keys;
  const sign = KEY_SIGNS[key] ?? (key.length > 1 ? key : key.toUpperCase());
  const properties = {
    onclick: (event) => perform(action, event),
    ...(action.id && { id: action.id }),
  };
  return element("button", properties, element("kbd", {}, sign), action.label);
}

// Null if the key is meant for a field, for a button reached with Tab, or for the browser.
function keyOf({ key, target, ctrlKey, metaKey, altKey, shiftKey }) {
  const pressed = key.length === 1 ? key.toLowerCase() : key;
  if (target.matches("input:not([type=range])") || altKey) return null;
  if (target.matches("[type=range]") && key.startsWith("Arrow")) return null;
  if (target.matches("button") && [" ", "Enter"].includes(key)) return null;
  if (pressed === "z") return shiftKey ? "y" : "z";
  return ctrlKey || metaKey ? (pressed === "y" ? "y" : null) : pressed;
}

const nextMeter = ({ meter }) => METERS[(METERS.indexOf(meter) + 1) % METERS.length];

// Whether the user can hear or see that time.
function isAtHand({ player, timeline }, time) {
  return player.playing || timeline.shows(time) || notice("The playhead is out of view.");
}

function deletion({ song, timeline }, time) {
  const beat = song.beats[nearest(song.beats, time)];
  if (timeline.shows(beat)) return { kind: "delete", time: beat, passage: null };
  notice("The beat nearest to the playhead is out of view.");
}

function tapAlong({ song, player }, time) {
  if (player.playing) return tap(song, time);
  player.toggle();
  notice("Now tap on each beat.");
}

function stepBeat({ song, player, timeline }, step) {
  const [beats, time] = [song.beats, player.time];
  const slack = player.playing && step < 0 ? 0.25 : 0.001; // or playing would undo each step back
  const at = firstFrom(beats, time + step * slack) - (step < 0);
  timeline.seek(beats[at] ?? time + step);
}

// The passage, or else the bars at the playhead.
function toggleLoop({ song, player }) {
  if (player.loop) return player.setLoop(null);
  const bars = song.result?.downbeats ?? [];
  const first = Math.max(firstFrom(bars, player.time + 0.001) - 1, 0);
  const start = bars[first] ?? song.beats[nearest(song.beats, player.time)] ?? player.time;
  const end = Math.min(bars[first + LOOP_BARS] ?? start + 4, song.duration);
  if (song.passage || end > start) player.setLoop(song.passage ?? [start, end]);
}

async function accept(app) {
  const { song, player, list } = app;
  const aim = song.aim();
  if (song.isUnsaved) return notice("A correction was not saved: repeat it, or close the message.");
  const isDone = song.row.checked === 1 && !song.pending;
  if (!isDone && !song.isHeard) {
    if (!player.playing) player.toggle();
    return notice("Listen first. Enter then accepts these beats.");
  }
  if (!(isDone || (await aim.accept())) || app.song !== song) return;
  notice(null);
  if (aim.passage) return song.passage === aim.passage && app.timeline.select(null);
  const next = list.nextUnchecked();
  if (next === undefined) notice(list.whatIsLeft());
  app.open(next);
}
