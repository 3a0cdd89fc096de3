"use strict";
const PRINTED = 1000; // rows of a table, on paper
const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });

function sortKey(cell, numeric) {
  const text = cell.dataset.order ?? cell.textContent;
  if (!numeric && cell.dataset.order === undefined) return text === "" || text === "-" ? null : text;
  const number = parseFloat(text.replaceAll(",", ""));
  return Number.isNaN(number) ? null : number;
}

function compare(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b);
}

function enliven(box) {
  const body = box.querySelector("tbody");
  const search = box.querySelector("input");
  const [count, more] = box.querySelector(".more").children;
  let shown = Number(box.dataset.shown);
  let rows = null;

  function all() {
    if (!rows) {
      const rest = document.createElement("template");
      rest.innerHTML = box.querySelector("script")?.textContent ?? "";
      rows = [...body.rows, ...rest.content.children];
    }
    return rows;
  }

  function draw(most = shown) {
    const words = (search?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
    const found = all().filter((row) => words.every((word) => {
      row.words ??= Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
      return row.words.includes(word);
    }));
    const page = document.createDocumentFragment();
    for (const row of found.slice(0, most)) page.append(row);
    body.replaceChildren(page);
    const [part, whole] = [body.rows.length, found.length].map((n) => n.toLocaleString("en"));
    count.textContent = words.length ? `${part} of ${whole} matching rows` : part === whole ? "" : `${part} of ${whole} rows`;
    more.hidden = found.length <= most;
  }

  function sort(heading) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const keyed = all().map((row) => [sortKey(row.cells[heading.cellIndex], heading.matches(".n")), row]);
    keyed.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)));
    rows = keyed.map(([, row]) => row);
    draw();
  }

  for (const heading of box.querySelectorAll("th")) heading.addEventListener("click", () => sort(heading));
  search?.addEventListener("input", () => draw());
  more.addEventListener("click", () => draw((shown *= 5)));
  addEventListener("beforeprint", () => draw(Math.max(shown, PRINTED)));
  addEventListener("afterprint", () => draw());
}

document.querySelectorAll(".table").forEach(enliven);

addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  folded.forEach((part) => (part.open = true));
  addEventListener("afterprint", () => folded.forEach((part) => (part.open = false)), { once: true });
});
