// What the page tells the user, above the waveform.

import { $ } from "./common.js";

const NOTICE_MILLISECONDS = 3500;
const alarms = new Map(); // by the song's id
let timer;

function show(id, text) {
  $(id).hidden = !text;
  $(id).firstElementChild.textContent = text ?? "";
}

// It goes away by itself.
export function notice(text) {
  show("notice", text);
  clearTimeout(timer);
  timer = setTimeout(() => show("notice", null), NOTICE_MILLISECONDS);
}

// A song is not as the user left it. This stays until it is closed, or that song is saved.
export function alarm({ id, row }, text) {
  if (text) alarms.set(id, `${row.name}: ${text}`);
  else alarms.delete(id);
  show("failure", [...alarms.values()].join("\n"));
}

export function closeAlarms() {
  alarms.clear();
  show("failure", null);
}

// Why the server does not answer, for as long as it does not.
export const away = (text) => show("away", text);

// What is wrong with the open song.
export const problem = (text) => show("problem", text);
