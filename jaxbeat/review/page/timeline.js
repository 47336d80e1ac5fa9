// The part of the song that is in view, and what the mouse does to it.

import { $, clamp, nearest } from "./common.js";
import { drawOverview, drawTimeline, HANDLES } from "./drawing.js";

const FIRST_SPAN = 12; // seconds
const SHORTEST_SPAN = 0.5;
const SHORTEST_PASSAGE = 0.1;
const REACH = 5; // pixels within which a beat can be taken hold of
const MARGIN = 0.06; // seconds: a passage starts and ends this far before a beat
const [canvas, overview] = [$("timeline"), $("overview")];

export class Timeline {
  song = null;
  #start = 0;
  #span = FIRST_SPAN;
  #follows = true; // the playhead, until the user looks elsewhere
  #dragged = null; // the beats as a drag would leave them
  #isHeld = false; // by the mouse, so the view must not move
  #isDue = false;
  #player;
  #onChange;

  constructor(player, onChange) {
    [this.#player, this.#onChange] = [player, onChange];
    new ResizeObserver(() => this.draw()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.draw();
    canvas.onwheel = (event) => this.#wheel(event);
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.ondblclick = (event) => this.#addOrDelete(event);
    canvas.onpointermove = (event) => {
      canvas.style.cursor = this.#heldBy(event) < 0 ? "text" : "ew-resize";
    };
    overview.onpointerdown = (event) => {
      const go = ({ offsetX }) => {
        const time = clamp(offsetX / overview.clientWidth, 0, 1) * this.song.duration;
        this.#start = time - this.view.span / 2;
        this.seek(time);
      };
      go(event);
      drag(event, go, () => {});
    };
  }

  get view() {
    const duration = this.song?.duration || FIRST_SPAN;
    const span = Math.min(this.#span, duration);
    return { start: clamp(this.#start, 0, duration - span), span };
  }

  open(song) {
    [this.song, this.#start, this.#follows, this.#dragged] = [song, 0, true, null];
  }

  seek(time) {
    this.#follows = true;
    this.#player.seek(clamp(time, 0, this.song.duration));
  }

  zoom(factor, around = this.#player.time) {
    const { start, span } = this.view;
    const share = clamp((around - start) / span, 0, 1);
    this.#span = Math.max(Math.min(span * factor, this.song.duration), SHORTEST_SPAN);
    this.#lookFrom(start + share * (span - this.#span));
  }

  select(passage) {
    this.song.passage = passage && passage[1] - passage[0] >= SHORTEST_PASSAGE ? passage : null;
    const { loop, playing, time } = this.#player;
    if (this.song.passage && loop) this.#player.setLoop(passage);
    else if (this.song.passage && !playing && !(passage[0] <= time && time <= passage[1]))
      this.seek(passage[0]);
    this.#onChange();
  }

  // At the next frame, and at every frame while the song plays.
  draw() {
    if (this.#isDue || !this.song) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      const { time, loop, playing } = this.#player;
      if (this.shows(time)) this.#follows = true;
      else if (this.#follows && !this.#isHeld) this.#start = time - this.view.span / 20;
      const scene = { song: this.song, time, loop, beats: this.#dragged ?? this.song.beats };
      drawTimeline(canvas, this.view, scene);
      drawOverview(overview, this.view, scene);
      canvas.dispatchEvent(new Event("drawn"));
      if (playing) this.draw();
    });
  }

  shows(time) {
    const { start, span } = this.view;
    return start <= time && time <= start + span;
  }

  #lookFrom(start) {
    [this.#start, this.#follows] = [start, false];
    this.draw();
  }

  #timeAt({ offsetX }) {
    const { start, span } = this.view;
    return clamp(start + (offsetX / canvas.clientWidth) * span, 0, this.song.duration);
  }

  // The index of the beat under the mouse; -1 if there is none, or they are too close to choose.
  #beatAt(event) {
    if (!this.song) return -1;
    const [beats, time] = [this.song.beats, this.#timeAt(event)];
    const reach = (REACH * this.view.span) / canvas.clientWidth;
    const at = nearest(beats, time);
    const isCrowded = beats.at(-1) - beats[0] < 3 * reach * (beats.length - 1);
    return Math.abs(beats[at] - time) <= reach && !isCrowded ? at : -1;
  }

  // The same, if the mouse is on the beat's handle or a key is held. Elsewhere a drag selects.
  #heldBy(event) {
    const isOnHandles = HANDLES[0] <= event.offsetY && event.offsetY <= HANDLES[1];
    return isOnHandles || event.shiftKey || event.altKey ? this.#beatAt(event) : -1;
  }

  #snapped(event) {
    return this.song.beats[this.#beatAt(event)] ?? this.#timeAt(event);
  }

  #wheel(event) {
    event.preventDefault();
    const { deltaX, deltaY, shiftKey } = event;
    if (shiftKey || Math.abs(deltaX) > Math.abs(deltaY)) {
      this.#lookFrom(this.view.start + ((deltaX || deltaY) / canvas.clientWidth) * this.view.span);
    } else {
      this.zoom(Math.exp(deltaY / 400), this.#timeAt(event));
    }
  }

  #press(event) {
    if (event.button || !this.song) return;
    const [song, at, from] = [this.song, this.#heldBy(event), this.#snapped(event)];
    const { move, drop } = at < 0 ? this.#selecting(event) : this.#moving(event, at);
    this.#isHeld = true;
    const onMove = (now) => {
      if (song === this.song) move(now);
      this.draw();
    };
    drag(event, onMove, (end, hasMoved) => {
      this.#isHeld = false;
      if (song !== this.song) return;
      if (hasMoved) drop(end);
      else this.seek(from);
    });
  }

  // From one bar line to another, a passage takes in the first and not the second.
  #selecting(press) {
    const edge = (event) => {
      const beat = this.song.beats[this.#beatAt(event)];
      return beat === undefined ? this.#timeAt(event) : Math.max(beat - MARGIN, 0);
    };
    const from = edge(press);
    const passageTo = (end) => [from, edge(end)].sort((a, b) => a - b);
    return {
      move: (now) => (this.song.passage = passageTo(now)),
      drop: (end) => {
        this.#follows = this.shows(this.#player.time);
        this.select(passageTo(end));
      },
    };
  }

  #moving({ shiftKey, altKey }, at) {
    const [aim, { beats, passage }] = [this.song.aim(), this.song];
    const time = beats[at];
    return {
      move: (now) => {
        this.#dragged = moved({ beats, passage }, at, this.#timeAt(now) - time, shiftKey);
      },
      drop: async (end) => {
        const to = this.#timeAt(end);
        if (shiftKey) await aim.correct({ kind: "nudge", seconds: clamp(to - time, -1, 1) });
        else if (altKey) await aim.correct({ kind: "move", time, to, alone: true, passage: null });
        else await aim.track({ kind: "move", time, to });
        this.#dragged = null;
        this.draw();
      },
    };
  }

  #addOrDelete(event) {
    if (!this.song?.result) return;
    const kind = this.#beatAt(event) < 0 ? "add" : "delete";
    this.song.aim().correct({ kind, time: this.#snapped(event), passage: null });
  }
}

function moved({ beats, passage }, held, seconds, withOthers) {
  const [start, end] = passage ?? [0, Infinity];
  const moves = (time, at) => (withOthers ? start <= time && time <= end : at === held);
  return beats.map((time, at) => (moves(time, at) ? time + seconds : time));
}

// Follows the pointer until it is let go. A hand's tremble is no movement.
function drag(press, onMove, onEnd) {
  const over = new AbortController();
  const listen = (type, handle) => press.target.addEventListener(type, handle, over);
  let [last, hasMoved] = [press, false];
  press.target.setPointerCapture(press.pointerId);
  listen("pointermove", (event) => {
    hasMoved ||= Math.abs(event.clientX - press.clientX) > 2;
    last = { offsetX: event.offsetX };
    if (hasMoved) onMove(last);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    listen(type, () => {
      over.abort();
      onEnd(last, hasMoved);
    });
  }
}
