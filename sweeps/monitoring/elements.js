// Builds the parts of the page. Text enters it only by append() and textContent, so a label is
// never read as HTML.

const byId = (id) => document.getElementById(id);
const whole = (n) => n.toLocaleString("en-US");
const plural = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const bar = (done, total) => element("progress", { max: total || 1, value: done });
const unbroken = (text) => element("span", {}, text);

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function rate(perSecond) {
  const rounded = (n) => whole(n < 10 ? Number(n.toPrecision(2)) : Math.round(n));
  return perSecond >= 1 || perSecond === 0 ? `${rounded(perSecond)} / s` : `${rounded(perSecond * 3600)} / h`;
}

// isNew says whether content has changed since it was last drawn. What has not is left alone, so
// that a menu stays open and text stays selected.
const contents = new Map();
function isNew(key, content) {
  const text = JSON.stringify(content);
  return contents.get(key) !== text && Boolean(contents.set(key, text));
}

// Makes a table, without any column that is empty. A click on row i shows the run at places[i].
function table(headings, rows, places = []) {
  const used = headings.map((_, i) => rows.some((row) => row[i] !== ""));
  const line = (tag, cells, place) => {
    const made = element("tr", {}, ...cells.map((c) => element(tag, {}, c)).filter((_, i) => used[i]));
    headings.filter((_, i) => used[i]).forEach((heading, i) => (made.cells[i].dataset.heading = heading));
    if (place) Object.assign(made, { tabIndex: 0 }).dataset.place = place;
    return made;
  };
  return element("table", {}, line("th", headings), ...rows.map((cells, i) => line("td", cells, places[i])));
}

function fill(id, headings, rows, places) {
  const made = Object.assign(table(headings, rows, places), { id });
  if (!made.isEqualNode(byId(id))) byId(id).replaceChildren(...made.children);
}

function fillSection(id, headings, rows) {
  fill(id, headings, rows);
  byId(id).closest("section").hidden = rows.length === 0;
}

function setTexts(texts) {
  for (const [id, text] of Object.entries(texts)) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }
}

function setMenu(id, options, value) {
  if (isNew(id, [options, value])) {
    byId(id).replaceChildren(...options.map(([key, text]) => new Option(text, key, false, key === value)));
  }
}

async function get(address, signal) {
  const response = await fetch(address, { signal });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
