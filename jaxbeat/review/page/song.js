// The open song: what the server says of it, and the changes that are on their way there.

import { firstFrom } from "./common.js";
import { alarm, notice } from "./messages.js";
import { get, post, tab } from "./server.js";
import { Waveform } from "./waveform.js";

const [REFUSED, CONFLICT] = [400, 409];
const HEARING_SECONDS = 1; // of beats that are new to the user, before they can be accepted

let queue = Promise.resolve(); // of all songs, so that one that is opened again is up to date
export const pending = { requests: 0, changes: 0 };

export class Song {
  result = null;
  revision = null;
  curves = {};
  waveform = new Waveform();
  unreadable = null;
  pending = 0;
  isUnsaved = false; // a correction failed, so these are not the beats that the user wants
  #passage = null;
  #askedMeter = null;
  #heard = 0; // seconds
  #tracking = 0; // pending changes whose outcome the user cannot foresee
  #epoch = 0; // goes up whenever the beats are not what the user's own actions would have left
  #closing = new AbortController();
  #onChange;

  constructor(row, onChange) {
    [this.id, this.row, this.#onChange] = [row.id, row, onChange];
    this.load();
    this.waveform
      .load(this.id, this.#closing.signal, () => onChange(this))
      .catch((error) => {
        if (error.name !== "AbortError") this.unreadable = error.message;
        onChange(this);
      });
  }

  get duration() {
    return this.result?.duration ?? this.waveform.seconds;
  }

  get beats() {
    return this.result?.beats ?? [];
  }

  // [start, end] in seconds, or null. Corrections change only that.
  get passage() {
    return this.#passage;
  }

  set passage(passage) {
    [this.#passage, this.#askedMeter] = [passage, null];
  }

  // Of the passage, or else the song.
  get bpm() {
    if (!this.passage) return this.result?.bpm;
    const beats = this.#inPassage(this.beats);
    const gaps = beats.slice(1).map((time, at) => time - beats[at]);
    const median = gaps.toSorted((a, b) => a - b)[(gaps.length - 1) >> 1];
    const steady = gaps.filter((gap) => Math.abs(gap - median) <= 0.1 * median);
    return steady.length ? (60 * steady.length) / steady.reduce((a, b) => a + b) : null;
  }

  // A passage may be too short to show the meter that it was given.
  get meter() {
    if (this.#askedMeter || !this.passage) return this.#askedMeter ?? this.result?.meter;
    const positions = this.#inPassage(this.result?.positions ?? []);
    const sizes = positions.filter((position, at) => positions[at + 1] <= position);
    const count = (size) => sizes.filter((each) => each === size).length;
    return [...new Set(sizes)].sort((a, b) => count(b) - count(a))[0] ?? this.result?.meter;
  }

  get isHeard() {
    return !this.#tracking && this.#heard >= Math.min(HEARING_SECONDS, this.duration / 2);
  }

  hear(seconds) {
    if (this.result) this.#heard += seconds;
  }

  close() {
    this.#closing.abort();
  }

  load(cause = "Changed in another tab, or by another program.") {
    return this.#inTurn(async () => {
      try {
        const { curves, ...details } = await get(`songs/${this.id}?tab=${tab}`);
        if (this.revision && details.revision !== this.revision) {
          this.#upset();
          if (details.revision) alarm(this, `${cause} These are its new beats.`);
        }
        Object.assign(this, { result: null, revision: null }, details);
        for (const [head, { fps, values }] of Object.entries(curves)) {
          this.curves[head] = { fps, values: Uint8Array.from(atob(values), (c) => c.charCodeAt()) };
        }
      } catch (error) {
        this.unreadable = error.message;
      }
    });
  }

  // What an action is for: this song, these beats and this passage, whatever is shown by the time
  // that it is sent. Take it when the action begins: at the key, the press, or the first letter.
  // Each of its methods resolves to whether the change was saved.
  aim() {
    const [epoch, passage] = [this.#epoch, this.passage];
    const send = (action, correction, isOutdated) =>
      this.#send(epoch, action, correction && { passage, ...correction }, isOutdated);
    return {
      passage,
      undo: () => send("undo"),
      redo: () => send("redo"),
      accept: () => send("correct", { kind: "check" }).finally(() => (this.#heard = 0)),
      correct: (correction) => {
        this.#heard = Infinity; // one who corrects a song is attending to it
        return send("correct", correction);
      },
      track: (correction, isOutdated) => {
        this.#tracking++;
        return send("correct", correction, isOutdated).finally(() => {
          this.#tracking--;
          this.#heard = 0;
        });
      },
    };
  }

  #send(epoch, action, correction, isOutdated = () => false) {
    this.#askedMeter = correction?.kind === "meter" ? correction.beats : null;
    pending.changes++;
    return this.#inTurn(async () => {
      if (epoch !== this.#epoch) this.#heard = 0;
      if (epoch !== this.#epoch || isOutdated()) return false;
      try {
        const body = { revision: this.revision, tab, correction };
        const { name } = this.row;
        Object.assign(this, await post(`songs/${this.id}/${action}`, body));
        if (this.row.name !== name) this.load();
        this.isUnsaved = false;
        alarm(this, null);
        return true;
      } catch (error) {
        this.#report(error, correction?.kind === "check");
        return false;
      }
    }).finally(() => pending.changes--);
  }

  #report({ status, message }, isCheck) {
    this.#upset();
    if (status === REFUSED) return notice(message[0].toUpperCase() + message.slice(1));
    alarm(this, `Not saved: ${message}`);
    if (status === CONFLICT) this.load(`Not saved: ${message}.`);
    else this.isUnsaved ||= !isCheck;
  }

  #upset() {
    this.#epoch++;
    [this.#heard, this.#askedMeter] = [0, null];
  }

  #inPassage(values) {
    return values.slice(...this.passage.map((time) => firstFrom(this.beats, time)));
  }

  #inTurn(work) {
    pending.requests++;
    this.pending++;
    queue = queue.then(work).finally(() => {
      pending.requests--;
      this.pending--;
      this.#onChange(this);
    });
    return queue;
  }
}
