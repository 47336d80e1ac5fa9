// The list of songs. Only the rows in view exist as elements, so its length costs nothing.

import { $, element, percent } from "./common.js";
import { about } from "./server.js";

const ROW_HEIGHT = 30;
const names = new Intl.Collator(undefined, { numeric: true });

export class List {
  rows = new Map();
  #shown = [];
  #ranks = new Map(); // fixed once known, so that a song stays in its place while it is worked on
  #order = about.labels ? "score" : "confidence";
  #direction = 1;
  #chosen = null;

  constructor(open) {
    $("list").onscroll = () => this.#draw();
    new ResizeObserver(() => this.#draw()).observe($("list"));
    $("search").oninput = () => {
      this.#arrange();
      this.choose(this.#chosen);
    };
    $("search").onkeydown = ({ key, target }) => {
      const isFound = key === "Enter" && this.#shown.length;
      if (isFound && target.value.trim()) open(this.first);
      if (isFound || key === "Escape") target.blur();
    };
    $("rows").onpointerdown = ({ target }) => {
      const row = target.closest(".row");
      if (row) open(Number(row.dataset.id));
    };
    for (const button of $("columns").children) {
      button.onclick = () => this.#sortBy(button.dataset.order);
    }
  }

  update(rows) {
    const isInPlace = (row) => this.#ranks.has(row.id) && row.name === this.rows.get(row.id)?.name;
    const staysArranged = rows.every((row) => !row.gone && isInPlace(row));
    for (const row of rows) {
      if (row.gone) this.rows.delete(row.id);
      else this.rows.set(row.id, Object.assign(this.rows.get(row.id) ?? {}, row));
    }
    $("tally").textContent = tally([...this.rows.values()]);
    if (staysArranged) this.#draw();
    else this.#arrange();
  }

  get first() {
    return this.#shown[0]?.id;
  }

  choose(id) {
    this.#chosen = id;
    const [list, top] = [$("list"), this.#place() * ROW_HEIGHT];
    if (top >= 0) {
      list.scrollTop = Math.min(
        top,
        Math.max(list.scrollTop, top + ROW_HEIGHT - list.clientHeight),
      );
    }
    this.#draw();
  }

  neighbour(step) {
    return this.#shown[this.#place() + step]?.id;
  }

  // Down the list, and then from its top.
  nextUnchecked() {
    const at = this.#place();
    const others = [...this.#shown.slice(at + 1), ...this.#shown.slice(0, Math.max(at, 0))];
    return others.find(needsWork)?.id;
  }

  // In words, once no song in the list needs work.
  whatIsLeft() {
    const rows = [...this.rows.values()];
    const [hidden, failed] = [rows.filter(needsWork), rows.filter((row) => row.error)];
    if (hidden.length) return `The search hides ${hidden.length} more to check.`;
    if (failed.length) return `Nothing is left to check, but ${failed.length} failed.`;
    return "All checked. jaxbeat export and jaxbeat tag put the results to use.";
  }

  #place() {
    return this.#shown.findIndex((row) => row.id === this.#chosen);
  }

  #sortBy(order) {
    this.#direction = order === this.#order ? -this.#direction : 1;
    this.#order = order;
    this.#ranks.clear();
    this.#arrange();
  }

  // A group and a value. By confidence, songs that need no more work come after those that do.
  #rank(row) {
    const value = row[this.#order];
    if (value == null) return [row.error ? 3 : 2, 0];
    const isDone = this.#order === "confidence" && row.checked === 1;
    if (!this.#ranks.has(row.id)) this.#ranks.set(row.id, [Number(isDone), value]);
    return this.#ranks.get(row.id);
  }

  #arrange() {
    const words = folded($("search").value).split(" ").filter(Boolean);
    const compare = this.#order === "name" ? names.compare : (a, b) => a - b;
    this.#shown = [...this.rows.values()]
      .filter((row) => words.every((word) => folded(row.name).includes(word)))
      .map((row) => [...this.#rank(row), row])
      .sort((a, b) => a[0] - b[0] || this.#direction * compare(a[1], b[1]))
      .map((ranked) => ranked[2]);
    for (const button of $("columns").children) {
      button.classList.toggle("sorted", button.dataset.order === this.#order);
    }
    $("rows").style.height = `${this.#shown.length * ROW_HEIGHT}px`;
    this.#draw();
  }

  #draw() {
    const first = Math.floor($("list").scrollTop / ROW_HEIGHT);
    const rows = this.#shown.slice(first, first + $("list").clientHeight / ROW_HEIGHT + 2);
    $("rows").replaceChildren(
      ...rows.map((row, at) => {
        const properties = { className: "row", role: "option", title: row.error ?? row.name };
        const made = element("div", properties, ...cells(row));
        made.ariaSelected = row.id === this.#chosen;
        made.dataset.id = row.id;
        made.style.top = `${(first + at) * ROW_HEIGHT}px`;
        return made;
      }),
    );
  }
}

const needsWork = (row) => !row.error && row.checked !== 1;

const folded = (text) =>
  text
    .normalize("NFD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase();

// A sign, the words for it and their colour.
export function standing(row) {
  if (row.error) return ["!", "Failed", "bad"];
  if (!row.revision) return ["·", "Waiting to be analysed", "faint"];
  if (row.checked === 1) return ["✓", "Checked", "good"];
  if (row.checked) return ["◐", `${percent(row.checked)} checked`, "good"];
  if (row.corrected) return ["✎", "Corrected, not yet checked", "faint"];
  if (row.doubt) return ["?", `Doubtful: ${row.doubt}`, "doubt"];
  return ["", row.bpm ? "Not checked" : "No pulse was found", "faint"];
}

function cells(row) {
  const [sign, words, colour] = standing(row);
  const cell = (text, className = "") => element("span", { className }, text ?? "");
  const folders = row.name.split("/");
  const name = cell(folders.pop(), `name ${row.revision && !row.error ? "" : colour}`);
  if (folders.length) name.append(cell(` · ${folders.join("/")}`, "faint"));
  return [
    element("span", { className: colour, title: words }, sign),
    name,
    cell(row.revision && (row.bpm?.toFixed(2) ?? "–")),
    cell(row.meter),
    cell(row.bpm && percent(row.confidence), row.doubt ? "doubt" : "faint"),
    cell(row.score?.toFixed(2)),
  ];
}

function tally(rows) {
  const counts = {
    [rows.length === 1 ? "song" : "songs"]: rows.length,
    checked: rows.filter((row) => row.checked === 1).length,
    "to analyse": rows.filter((row) => !row.revision && !row.error).length,
    failed: rows.filter((row) => row.error).length,
  };
  const stated = Object.entries(counts).filter(([, count]) => count);
  return stated.map(([words, count]) => `${count.toLocaleString("en")} ${words}`).join(" · ");
}
