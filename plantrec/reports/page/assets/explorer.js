
// Heyen's two reports, in a panel that any [data-pick] opens: "v:NAME" for a variable, "s:TAG" for a sensor.
const panel = document.getElementById("panel");
const MOST_BARS = 200;
const trail = [];
let plant = null;

function loadPlant() {
  const given = JSON.parse(document.getElementById("shares").textContent);
  const sensors = given.sensors.map(([name, value, unit, about, verdict, suspect]) => (
    { pick: `s:${name}`, name, value, unit, about, verdict, suspect, partners: [], shares: [] }));
  const variables = given.variables.map(([name, value, unit, about, own, shares]) => {
    const variable = { pick: `v:${name}`, name, value, unit, about, partners: own.map((i) => sensors[i]), shares: [] };
    for (const sensor of variable.partners) sensor.partners.push(variable);
    for (const [i, share, dValue, dSigma] of shares) {
      variable.shares.push({ other: sensors[i], share, dValue, dSigma });
      sensors[i].shares.push({ other: variable, share, dValue, dSigma });
    }
    return variable;
  });
  return { partial: given.partial, entries: new Map([...sensors, ...variables].map((entry) => [entry.pick, entry])) };
}

function make(tag, className, ...content) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...content); // strings become text, never markup
  return node;
}

function linkTo(entry) {
  const button = make("button", entry.suspect ? "bad" : "", entry.name);
  button.dataset.pick = entry.pick;
  button.title = entry.value;
  return button;
}

function action(words, act) {
  const button = make("button", "", words);
  button.addEventListener("click", act);
  return button;
}

function shareRow({ other, share, dValue, dSigma }) {
  const bar = make("i", other.suspect || share < 0 ? "bad" : "c0");
  bar.style.width = `${Math.min(100, 100 * Math.abs(share))}%`;
  const figures = [`${(100 * share).toFixed(1)} %`, ...[dValue, dSigma].map(briefly)];
  return make("tr", "", make("td", "", linkTo(other)), make("td", "share", bar), ...figures.map((f) => make("td", "n", f)));
}

function briefly(number) {
  return number && Math.abs(Math.log10(Math.abs(number))) > 4 ? number.toExponential(1) : String(number);
}

function sharesOf(entry, isSensor) {
  const parts = [];
  if (entry.shares.length) {
    const shares = [...entry.shares].sort((a, b) => b.share - a.share);
    const headings = [make("th", "", isSensor ? "variable" : "sensor"), make("th", ""),
      ...["share", "d value", "d sigma"].map((words) => make("th", "n", words))];
    parts.push(
      make("h3", "", isSensor ? "What rests on it" : "The sensors that it rests on"),
      make("table", "", make("thead", "", make("tr", "", ...headings)), make("tbody", "", ...shares.slice(0, MOST_BARS).map(shareRow))),
      make("p", "note", shares.length > MOST_BARS ? `${shares.length - MOST_BARS} smaller shares are left out. ` : "",
        "Share is of the variable's variance, from 1 % up. d value and d sigma are the variable's change for one unit " +
        "more in the sensor's reading and in the sensor's sigma."));
  }
  if (plant.partial && (isSensor || !parts.length)) {
    parts.push(make("p", "note", "For a plant of this size the page holds only some of the shares. For all of these, run ",
      make("code", "", `plantrec explain CASE ${entry.name}`)));
  } else if (!parts.length) {
    parts.push(make("p", "note", isSensor ? "It has no share of 1 % or more in any variable." : "No sensor has a share of 1 % or more in it."));
  }
  return parts;
}

function show() {
  const entry = trail.at(-1);
  panel.hidden = !entry;
  if (!entry) return;
  const isSensor = entry.pick.startsWith("s:");
  const back = trail.length > 1 ? action("← Back", () => show(trail.pop())) : make("span", "");
  const partners = entry.partners.flatMap((partner, k) => [k ? ", " : "", linkTo(partner)]);
  panel.replaceChildren(
    make("div", "tools more", back, action("Close ×", closePanel)),
    make("p", "kind", isSensor ? "Sensor" : "Variable"),
    make("h2", "", entry.name, entry.suspect ? " " : "", entry.suspect ? make("span", "tag bad", "suspect") : ""),
    make("p", "value", entry.value),
    make("p", "note", entry.about),
    partners.length ? make("p", "", isSensor ? "Measures " : "Measured by ", ...partners) : "",
    isSensor ? make("p", "", entry.verdict) : "",
    ...sharesOf(entry, isSensor));
  panel.scrollTop = 0;
}

function closePanel() {
  trail.length = 0;
  show();
}

function pick(event) {
  const picked = event.target.closest("[data-pick]");
  if (!picked) return;
  plant ??= loadPlant();
  const entry = plant.entries.get(picked.dataset.pick);
  if (entry && entry !== trail.at(-1)) trail.push(entry);
  show();
}

document.addEventListener("click", pick);
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") closePanel();
  if (event.key === "Enter") pick(event);
});
