// Joins the list, the open song, the player and the timeline, and keeps the page's text true.

import { offerActions } from "./actions.js";
import { $, clock, element, percent } from "./common.js";
import { List, standing } from "./list.js";
import { alarm, away, closeAlarms, notice, problem } from "./messages.js";
import { clicksOf, Player } from "./player.js";
import { about, get, pause, post } from "./server.js";
import { pending, Song } from "./song.js";
import { Timeline } from "./timeline.js";

const POLL_MILLISECONDS = 700;

const app = { song: null, hearsClicks: true, hearsReference: false, open, show };
app.list = new List(open);
app.player = new Player(show, (seconds) => app.song?.hear(seconds));
app.timeline = new Timeline(app.player, show);
const showActions = offerActions(app);
let clicked = null; // the beats that the player has
let hasBegun = Boolean(location.hash); // until then, the open song is the top of the list

function open(id, { again = false } = {}) {
  if (!app.list.rows.has(id) || (id === app.song?.id && !again)) return;
  app.song?.close();
  app.song = new Song(app.list.rows.get(id), (song) => {
    if (song.row.changed > app.list.rows.get(id)?.changed) app.list.update([{ ...song.row, id }]);
    show();
  });
  history.replaceState(null, "", `#${id}`);
  app.list.choose(id);
  app.timeline.open(app.song);
  app.player.open(id);
}

function show() {
  const { song, player } = app;
  showActions();
  if (!song) return;
  const heard = app.hearsReference ? song.reference : song.result;
  if (heard !== clicked) player.set(clicksOf((clicked = heard) ?? {}));
  player.set({
    music: $("music").valueAsNumber,
    clicks: app.hearsClicks * $("clicks").valueAsNumber,
  });
  $("play").classList.toggle("on", player.playing);
  showHeader(song);
  problem(song.row.error ?? song.unreadable ?? song.reference?.error);
  $("retry").textContent = song.row.damaged ? "Set it aside and analyse again" : "Try again";
  app.timeline.draw();
}

function showHeader({ row, result, tags, scores, warning, passage, bpm, meter }) {
  if (result?.covered)
    warning = "Its labels cover only a part. To accept any other passage, select it first.";
  $("title").textContent = tags?.title ?? row.name;
  $("subtitle").textContent = warning ?? [tags?.artist, row.name].filter(Boolean).join(" · ");
  $("subtitle").className = warning ? "doubt" : "";
  if (document.activeElement !== $("bpm")) $("bpm").value = bpm?.toFixed(2) ?? "";
  if ($("meter").value !== `${meter ?? ""}`) $("meter").value = meter ?? "";
  $("bpm").disabled = $("meter").disabled = !result;
  const figures = about.labels
    ? { "beat F": scores?.beats?.toFixed(2), "downbeat F": scores?.downbeats?.toFixed(2) }
    : {
        "sure of beats": share(result?.beat_confidence),
        "sure of bars": share(result?.bar_confidence),
      };
  $("figures").replaceChildren(
    ...Object.entries(figures)
      .filter(([, value]) => value)
      .map(([name, value]) =>
        element(
          "div",
          { className: "figure" },
          element("span", {}, value),
          element("small", {}, name),
        ),
      ),
  );
  [, $("status").textContent, $("status").className] = standing(row);
  $("scope").textContent = passage
    ? `Correcting only ${passage.map((time) => clock(time, 1)).join(" to ")}`
    : "";
}

const share = (value) => (value == null ? null : percent(value));

// A tempo is for the song and passage at which it was typed, whatever click then leaves the box.
function connectTempo(box) {
  let aim = null;
  const send = () => {
    const bpm = Number(box.value.replace(",", "."));
    if (bpm > 0 && bpm < Infinity) aim.correct({ kind: "bpm", bpm });
    else notice("Type a tempo, such as 128 or 93.5.");
  };
  box.oninput = () => (aim ??= app.song.aim());
  box.onkeydown = ({ key }) => {
    if (key === "Enter") aim ??= app.song.aim();
    if (key === "Escape") aim = null;
    if (key === "Enter" || key === "Escape") box.blur();
  };
  box.onblur = () => {
    if (document.activeElement === box) return; // it was the window that lost the focus
    if (aim) send();
    aim = null;
    show();
  };
}

function connectControls() {
  $("play").onclick = () => app.player.toggle();
  $("music").oninput = $("clicks").oninput = show;
  $("dismiss").onclick = () => {
    closeAlarms();
    if (app.song) app.song.isUnsaved = false;
  };
  $("retry").onclick = async () => {
    const { song } = app;
    await post(`songs/${song.id}/retry`).catch((error) => alarm(song, error.message));
    if (app.song === song) open(song.id, { again: true });
  };
  $("meter").onchange = ({ target }) => {
    app.song.aim().correct({ kind: "meter", beats: Number(target.value) });
    target.blur();
  };
  connectTempo($("bpm"));
  for (const type of ["keydown", "pointerdown", "wheel"]) {
    addEventListener(type, () => (hasBegun = true), { capture: true, once: true });
  }
  // After a click the keys belong to the song again, and not to the control.
  addEventListener("click", ({ target, detail }) => {
    if (detail) target.closest("button, [type=range]")?.blur();
  });
  addEventListener("beforeunload", (event) => pending.changes && event.preventDefault());
  $("timeline").addEventListener("drawn", () => {
    $("clock").value = `${clock(app.player.time, 2)} / ${clock(app.song.duration)}`;
  });
}

// Brings in the work of the analysis and of other tabs, and what happens in the music's folder.
async function followServer() {
  for (let since = -1; ; await pause(POLL_MILLISECONDS)) {
    try {
      const { clock: now, rows, aside } = await get(`songs?since=${since}`);
      since = now;
      takeNews(rows.filter((row) => !(row.changed <= app.list.rows.get(row.id)?.changed)));
      $("aside").hidden = !aside.length;
      $("aside-count").textContent = `Corrections kept without a song: ${aside.length}`;
      if ($("aside-list").textContent !== aside.join("\n"))
        $("aside-list").textContent = aside.join("\n");
      away(null);
    } catch (error) {
      away(error.message);
    }
  }
}

function takeNews(rows) {
  const { song, list } = app;
  const own = rows.find((row) => row.id === song?.id);
  if (rows.length) list.update(rows);
  if (own?.gone) {
    alarm(song, "The file was removed, or holds another sound now.");
    open([...list.rows.values()].find((row) => row.name === own.name)?.id ?? list.first);
  } else if (own) song.load();
  if (!song && location.hash) open(Number(location.hash.slice(1)));
  if (!hasBegun || !list.rows.has(app.song?.id)) open(list.first);
}

$("folder").textContent = about.folder;
document.title = `${about.folder} · jaxbeat review`;
document.body.classList.toggle("labelled", about.labels);
connectControls();
show();
followServer();
