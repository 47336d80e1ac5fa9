// Painting the timeline and the overview. A `view` is {start, span} in seconds.

import { clock, firstFrom, nearest } from "./common.js";
import { LAYERS } from "./waveform.js";

const RULER = 44; // pixels: times, and below them bar numbers
export const HANDLES = [RULER - 4, RULER + 20]; // the strip in which a beat can be dragged
const REFERENCE = 26;
const TIME_STEPS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 14400];

// A cleared canvas, on which x can be given in seconds.
class Sheet {
  constructor(canvas, { start, span }) {
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [this.start, this.end, this.scale] = [start, start + span, this.width / span];
    const size = [this.width, this.height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    this.style = getComputedStyle(canvas);
    this.pen = canvas.getContext("2d");
    this.pen.reset();
    this.pen.scale(devicePixelRatio, devicePixelRatio);
  }

  x(time) {
    return Math.round((time - this.start) * this.scale);
  }

  ink(colour, opacity = 1) {
    this.pen.fillStyle = this.style.getPropertyValue(`--${colour}`);
    this.pen.globalAlpha = opacity;
    return this;
  }

  line(time, top, bottom, width = 1) {
    this.pen.fillRect(this.x(time) - (width >> 1), top, width, bottom - top);
  }

  band([start, end], top, bottom) {
    this.pen.fillRect(this.x(start), top, Math.max(this.x(end) - this.x(start), 1), bottom - top);
  }

  text(words, x, y, weight = 400) {
    this.pen.font = `${weight} 11px system-ui, sans-serif`;
    this.pen.fillText(words, x, y);
  }

  dot(time, y, radius) {
    this.pen.beginPath();
    this.pen.arc(this.x(time) + 0.5, y, radius, 0, 2 * Math.PI);
    this.pen.fill();
  }

  // A filled shape. `extent` gives its top and bottom between the two times of a pixel.
  shape(extent) {
    for (let x = 0; x < this.width; x++) {
      // Whole pixels of the song, or the shape would shimmer as the view moves.
      const pixel = Math.round(this.start * this.scale) + x;
      const [top, bottom] = extent(pixel / this.scale, (pixel + 1) / this.scale);
      this.pen.fillRect(x, top, 1, bottom - top);
    }
  }

  // The indices of the times in view.
  *visible(times) {
    const last = firstFrom(times, this.end);
    for (let at = Math.max(firstFrom(times, this.start) - 1, 0); at < last; at++) yield at;
  }

  // The usual number of pixels between the times.
  spacing(times) {
    return times.length < 2
      ? Infinity
      : (this.scale * (times.at(-1) - times[0])) / (times.length - 1);
  }
}

export function drawTimeline(canvas, view, { song, time, loop, beats }) {
  const sheet = new Sheet(canvas, view);
  const curvesTop = Math.round(sheet.height - Math.min(0.24 * sheet.height, 120));
  const waveBottom = curvesTop - (song.reference?.beats ? REFERENCE : 0);
  sheet.ink("raised").pen.fillRect(0, 0, sheet.width, RULER);
  sheet.ink("edge").pen.fillRect(0, curvesTop, sheet.width, 1);
  drawTimes(sheet);
  drawWaveform(sheet, song.waveform, HANDLES[1] + 4, waveBottom - 12);
  drawCurves(sheet, song, curvesTop, sheet.height);
  if (song.reference?.beats) drawReference(sheet, song.reference, waveBottom, curvesTop);
  drawBeats(sheet, beats, song.result?.positions, time, waveBottom);
  drawMarks(sheet, song, loop, RULER);
  sheet.ink("playhead").line(time, 0, sheet.height, 2);
}

export function drawOverview(canvas, view, { song, time, loop }) {
  const sheet = new Sheet(canvas, { start: 0, span: song.duration || 1 });
  const shown = [view.start, view.start + view.span];
  drawWaveform(sheet, song.waveform, 7, sheet.height - 7);
  drawMarks(sheet, song, loop, 4);
  sheet.ink("text", 0.13).band(shown, 0, sheet.height);
  for (const edge of shown) sheet.ink("text", 0.6).line(edge, 0, sheet.height);
  sheet.ink("playhead").line(time, 0, sheet.height, 2);
}

function drawTimes(sheet) {
  const step = TIME_STEPS.find((each) => each * sheet.scale > 80) ?? TIME_STEPS.at(-1);
  sheet.ink("faint");
  for (let count = Math.floor(sheet.start / step); count * step < sheet.end; count++) {
    sheet.line(count * step, 0, 6);
    sheet.text(clock(count * step, step < 1 ? 1 : 0), sheet.x(count * step) + 4, 14);
  }
}

function drawWaveform(sheet, waveform, top, bottom) {
  const [middle, reach] = [(top + bottom) / 2, (bottom - top) / 2];
  LAYERS.forEach((colour, layer) => {
    sheet.ink(colour).shape((start, end) => {
      const height = reach * waveform.peak(layer, start, end);
      return [middle - height, middle + height];
    });
  });
}

function drawCurves(sheet, song, top, bottom) {
  const heads = Object.entries(song.curves);
  heads.forEach(([head, { fps, values }], at) => {
    const colour = head === "beat" ? "accent" : "downbeat";
    const between = (frame) => {
      const [whole, part] = [Math.floor(frame), frame % 1];
      return (values[whole] ?? 0) * (1 - part) + (values[whole + 1] ?? 0) * part;
    };
    sheet.ink(colour, 0.85).shape((start, end) => {
      let peak = between(((start + end) / 2) * fps);
      for (let frame = Math.ceil(start * fps); frame < end * fps; frame++) {
        peak = Math.max(peak, values[frame] ?? 0);
      }
      return [bottom - ((bottom - top - 22) * peak) / 255, bottom];
    });
    sheet.ink(colour).text(`${head} activation`, 8 + 100 * at, top + 15);
  });
  if (song.analysing) sheet.ink("faint").text("Analysing…", 8, top + 15);
}

function drawReference(sheet, { beats, positions, covered }, top, bottom) {
  for (const span of covered ?? [[0, sheet.end]])
    sheet.ink("reference", 0.12).band(span, top, bottom);
  const isCrowded = sheet.spacing(beats) < 4;
  sheet.ink("reference");
  for (const at of sheet.visible(beats)) {
    if (positions?.[at] === 1) sheet.line(beats[at], top, bottom, isCrowded ? 1 : 3);
    else if (!isCrowded) sheet.line(beats[at], top, (top + bottom) / 2, 2);
  }
  sheet.text("reference", 8, top - 4);
}

// From afar only bar lines are drawn, and then only every 2nd, 4th and so on.
function drawBeats(sheet, beats, positions, time, bottom) {
  const spacing = sheet.spacing(beats);
  const current = nearest(beats, time);
  const downbeats = beats.filter((_, at) => positions?.[at] === 1);
  for (const at of spacing < 7 ? [] : sheet.visible(beats)) {
    sheet.ink("beat", 0.7).line(beats[at], RULER - 8, bottom);
    if (spacing > 24 && positions?.[at] > 1) {
      sheet.ink("faint").text(`.${positions[at]}`, sheet.x(beats[at]) + 3, RULER - 9);
    }
  }
  const barSpacing = sheet.spacing(downbeats);
  const step = 2 ** Math.max(Math.ceil(Math.log2(36 / barSpacing)), 0);
  sheet.ink("downbeat");
  for (const bar of sheet.visible(downbeats)) {
    if (bar % step) continue;
    sheet.line(downbeats[bar], RULER - 22, bottom, spacing < 7 ? 1 : 2);
    sheet.text(bar + 1, sheet.x(downbeats[bar]) + 5, RULER - 9, 700);
  }
  for (const at of spacing < 15 ? [] : sheet.visible(beats)) {
    sheet.ink(positions?.[at] === 1 ? "downbeat" : "faint").dot(beats[at], RULER + 10, 4);
  }
  if (current >= 0) sheet.ink("playhead").dot(beats[current], RULER + 10, 5.5);
}

function drawMarks(sheet, song, loop, top) {
  for (const span of song.settled ?? []) sheet.ink("accent").band(span, top - 4, top);
  for (const span of song.result?.checked ?? []) sheet.ink("good").band(span, top - 4, top);
  if (loop) sheet.ink("playhead").band(loop, 0, 3);
  if (song.passage) {
    sheet.ink("accent", 0.18).band(song.passage, 0, sheet.height);
    for (const edge of song.passage) sheet.ink("accent").line(edge, 0, sheet.height);
  }
}
