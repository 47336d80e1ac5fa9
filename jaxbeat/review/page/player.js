// Playing: it keeps the mixer supplied with the next seconds of the song, and knows what is heard.

import { about, getBytes } from "./server.js";

const PARTS_AHEAD = 3;
const samples = (seconds) => Math.round(seconds * about.rate);
const holds = ([start, end], time) =>
  samples(start) <= samples(time) && samples(time) <= samples(end);
const partAt = (place) => Math.floor(place / about.part);

// A context at the rate of the server's samples: the browser resamples only the finished mix.
const context = new AudioContext({ sampleRate: about.rate });
await context.audioWorklet.addModule("page/mixer.js");

export function clicksOf({ beats = [], positions }) {
  return { starts: beats.map(samples), accents: beats.map((_, at) => positions?.[at] === 1) };
}

export class Player {
  playing = false;
  loop = null; // [start, end] in seconds
  #id = null;
  #mixer = new AudioWorkletNode(context, "mixer", { processorOptions: { partSize: about.part } });
  #report = { place: 0, jump: 0, waiting: true };
  #from = 0; // seconds: where the last jump went
  #held = new Set();
  #fetching = null;
  #onChange;

  // `onPlayed` gets the seconds of each stretch of the song that has sounded.
  constructor(onChange, onPlayed) {
    this.#onChange = onChange;
    this.#mixer.connect(context.destination);
    this.#mixer.port.onmessage = ({ data }) => {
      if (data.jump !== this.#report.jump) return;
      onPlayed(Math.max(data.place - this.#report.place, 0) / about.rate);
      this.#report = data;
      if (data.playing) this.#supply();
      else this.#stopAt(0);
    };
  }

  // The second of the song that is coming out of the loudspeakers now.
  get time() {
    return this.timeAt(performance.now());
  }

  // The same at the moment of an event, which a busy page hears of late.
  timeAt(timeStamp) {
    const { place, time, waiting } = this.#report;
    if (waiting) return place / about.rate;
    const { contextTime, performanceTime } = context.getOutputTimestamp();
    const now = contextTime + (timeStamp - performanceTime) / 1000;
    const heard = place / about.rate + Math.min(now - time, 0.1);
    if (!this.loop) return Math.max(heard, this.#from);
    const [start, length] = [this.loop[0], this.loop[1] - this.loop[0]];
    return heard - length * Math.floor((heard - start) / length);
  }

  open(id) {
    this.#id = id;
    this.#fetching?.request.abort();
    this.#held.clear();
    this.set({ parts: new Map() });
    this.setLoop(null);
    this.seek(0);
  }

  set(fields) {
    this.#mixer.port.postMessage(fields);
  }

  toggle() {
    if (this.playing) return this.#stopAt(this.time);
    context.resume();
    this.playing = true;
    this.seek(this.time);
  }

  // A jump out of the loop ends it.
  seek(time) {
    if (this.loop && !holds(this.loop, time)) this.setLoop(null);
    const jump = { place: samples(Math.max(time, 0)), jump: this.#report.jump + 1 };
    [this.#report, this.#from] = [{ ...jump, waiting: true }, Math.max(time, 0)];
    this.set({ ...jump, playing: this.playing });
    this.#supply();
    this.#onChange();
  }

  setLoop(loop) {
    const time = this.time;
    this.loop = loop;
    this.#from = 0;
    this.set({ loop: loop?.map(samples) ?? null });
    if (loop && !holds(loop, time)) this.seek(loop[0]);
    this.#onChange();
  }

  #stopAt(time) {
    this.playing = false;
    this.seek(time);
  }

  // One request at a time: a browser allows few, and a correction must never wait for one.
  async #supply() {
    const wanted = Array.from({ length: PARTS_AHEAD }, (_, at) => partAt(this.#report.place) + at);
    if (this.loop) wanted.push(partAt(samples(this.loop[0])), partAt(samples(this.loop[0])) + 1);
    for (const drop of [...this.#held].filter((part) => !wanted.includes(part))) {
      this.#held.delete(drop);
      this.set({ drop });
    }
    if (this.#fetching && !wanted.includes(this.#fetching.part)) this.#fetching.request.abort();
    const part = wanted.find((each) => !this.#held.has(each));
    if (this.#fetching || part === undefined || this.#id === null) return;
    const { signal } = (this.#fetching = { part, request: new AbortController() }).request;
    const content = await getBytes(`songs/${this.#id}/samples/${part}`, signal).catch(() => null);
    this.#fetching = null;
    if (!signal.aborted) {
      if (!content && !this.playing) return; // the page shows why: the waveform failed too
      this.#held.add(part);
      this.set({ add: [part, new Int16Array(content ?? 0)] }); // an empty part ends the song
    }
    this.#supply();
  }
}
