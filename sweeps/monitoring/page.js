// Fetches the sweep's figures and fills the page. Text enters it only by append() and textContent,
// so a label is never read as HTML.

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
  if (perSecond >= 1 || perSecond === 0) return `${whole(Math.round(perSecond))} / s`;
  return `${whole(Number((perSecond * 3600).toPrecision(2)))} / h`;
}

// isNew says whether content has changed since it was last drawn. What has not is left alone, so
// that a menu stays open and text stays selected.
const contents = new Map();
function isNew(key, content) {
  const text = JSON.stringify(content);
  return contents.get(key) !== text && Boolean(contents.set(key, text));
}

// Fills the table with this id, and leaves out any column that is empty.
function fill(id, headings, rows) {
  const used = headings.map((_, i) => rows.some((row) => row[i] !== ""));
  const line = (tag, cells) => element("tr", {}, ...cells.filter((_, i) => used[i]).map((c) => element(tag, {}, c)));
  const table = element("table", { id }, line("th", headings), ...rows.map((cells) => line("td", cells)));
  if (!table.isEqualNode(byId(id))) byId(id).replaceChildren(...table.children);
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

// Progress

let sweep, timePlots;

function showProgress() {
  const isRunning = sweep.state === "running";
  const runs = sweep.under_way ?? [];
  // The estimate leaves long runs out.
  const onlyStragglers = runs.length >= sweep.total - sweep.done;
  const busy = Math.round(sweep.busy ?? sweep.slots);
  setTexts({
    name: sweep.name,
    state: sweep.state,
    notices: [sweep.state === "stopped" && `Stopped: ${sweep.reason}`, ...(sweep.notices ?? [])].filter(Boolean).join("\n"),
    done: `${whole(sweep.done)} of ${whole(sweep.total)}`,
    rate: rate(sweep.rate),
    left: sweep.seconds_left === null || onlyStragglers ? "unknown" : duration(sweep.seconds_left),
    failed: whole(sweep.failed),
    slots: `${whole(busy)} of ${whole(sweep.slots)}`,
  });
  for (const id of ["rate", "left", "slots"]) byId(id).parentElement.hidden = !isRunning;
  document.title = `${sweep.name} · wolfepack`;
  byId("dask").hidden = "has_ended" in sweep;  // Only --serve sends this key, and has no dask.
  byId("overall").value = sweep.done / (sweep.total || 1);

  byId("timeline").hidden = !sweep.timeline?.length;
  if (sweep.timeline?.length && isNew("timeline", sweep.timeline.at(-1))) {
    timePlots ??= new TimePlots(byId("done-plot"), byId("slots-plot"));
    timePlots.show(sweep.timeline);
  }

  byId("working").hidden = !(isRunning && sweep.under_way);
  fill("under-way", ["Run", "Node", "Current f", "Age", ""], runs.map((run) => [
    run.run, run.node, run.f && unbroken(run.f), unbroken(duration(run.seconds)), bar(run.seconds, runs[0].seconds),
  ]));
  const which = runs.length ? "The oldest are first. Brief runs are not listed." : "No run has been going for long.";
  setTexts({ "under-way-note": which });

  const counts = Object.entries(sweep.counts);
  fillSection("counts", ["Status", "Runs", "Share"], counts.map(([s, n]) => [s, whole(n), bar(n, sweep.total)]));
  const side = sweep.pairs[0]?.task === undefined ? "Problem" : "Task";
  fillSection("pairs", [side, "Solver", "Done", "Failed", "Progress"], sweep.pairs.map((p) => [
    p.problem ?? p.task, p.solver ?? "", unbroken(`${whole(p.done)} of ${whole(p.total)}`), whole(p.failed), bar(p.done, p.total),
  ]));
  fillSection("errors", ["Run", "Error"], sweep.errors.map((error) => [error.run, error.message]));
  fillSection("jobs", ["Job", "Role", "State", "Reason for waiting"], sweep.jobs.map((job) => [job.id, job.role, job.state, job.reason]));
}

// Results. The reader's choices are kept in the page's address, after the #.

let results, panels = [];
const choices = () => new URLSearchParams(location.hash.slice(1));
const title = (metric) => metric.replace(/^status:/, "share of ");

function choose(changes) {
  const all = Object.entries({ ...Object.fromEntries(choices()), ...changes });
  location.hash = new URLSearchParams(all.filter(([, value]) => value !== null));
}

function showResults() {
  const { columns, points, starts, metric } = results;
  const shares = Object.keys(sweep.counts).filter((s) => s !== "pending" && s !== "skipped").map((s) => `status:${s}`);
  setMenu("metric", [...new Set([...results.metrics, ...shares, metric])].map((name) => [name, title(name)]), metric);
  byId("results").hidden = false;
  if (!isNew("results", [results, location.hash])) return;

  const few = columns.filter((column) => levelsOf(column).length <= PALETTE.length);
  const usual = few.find((column) => ["solver", "task"].includes(column.name)) ?? few.at(-1);
  const colourBy = choices().has("colour") ? columns.find((c) => c.name === choices().get("colour")) : usual;
  const colours = colouring(colourBy);
  setMenu("colour", [["", "nothing"], ...columns.map((c) => [c.name, c.name])], colourBy?.name ?? "");
  const key = ([level, colour]) => element("span", {}, element("i", { style: `background: ${colour}` }), String(level));
  const hasGrey = colourBy?.values.includes(null);
  byId("legend").replaceChildren(
    ...colours.legend.flatMap((entry, i) => (i && !colours.isFew ? ["…", key(entry)] : [key(entry)])),
    ...(hasGrey ? [key(["without it", GREY])] : []),
  );

  // Unrelated problems have no common scale, so each f is measured from its problem's lowest.
  const hasRivals = Boolean(points.excess) && columns.some((c) => !c.is_problems);
  const isCollection = columns.some((c) => c.is_problems && c.categories);
  const isExcess = hasRivals && (choices().has("excess") ? choices().get("excess") === "true" : isCollection);
  byId("excess").checked = isExcess;
  byId("excess").parentElement.hidden = !hasRivals;
  const heights = isExcess ? points.excess : points.mean;

  const positive = heights.filter((v) => v > 0);
  const isWide = !heights.some((v) => v < 0) && Math.max(...positive) > 1e3 * Math.min(...positive);
  const isLog = choices().has("log") ? choices().get("log") === "true" : isWide && !metric.startsWith("status:");
  byId("log").checked = isLog;
  const { floor, ...ends } = extent(heights, isLog);
  if (isNew("panels", [columns, isLog])) {
    for (const panel of panels) panel.remove();
    const places = columns.map(() => element("div"));
    byId("panels").replaceChildren(...columns.map((c, i) => element("figure", {}, places[i], element("figcaption", {}, c.name))));
    panels = columns.map((column, i) => new Panel(places[i], column, isLog));
  }

  const isBelow = heights.map((v) => isLog && v <= 0);
  const labels = (row) => columns.filter((c) => c.values[row] !== null).map((c) => `${c.name} = ${c.values[row]}`);
  const dots = {
    y: heights.map((v, i) => (isBelow[i] ? floor : v)),
    marker: isBelow.map((below) => (below ? "inverted_triangle" : "circle")),
    colour: points.at.map(colours.of),
    fill: points.done.map((done) => (done < starts ? 0 : 0.7)),
    size: points.at.map(() => (columns[0].values.length > 300 ? 4 : 7)),
    text: points.at.map((row, i) => {
      const value = `${Number(points.mean[i].toPrecision(7))} from ${plural(points.counted[i], "run")}`;
      return `${labels(row).join(", ")}: ${value}`;
    }),
  };
  for (const panel of panels) panel.show(points.at, dots, ends);

  const drawn = columns[0].values.length;
  const what = metric.startsWith("status:") ? `the ${title(metric)}` : starts > 1 ? `the mean ${metric}` : metric;
  setTexts({
    caption: [
      `Each dot is ${what} at one setting${isExcess ? ", minus the lowest that is drawn for the same problem" : ""}.`,
      dots.fill.includes(0) && "It is hollow until all its starts are done.",
      `From ${plural(results.counted, "run")}.`,
      results.done > results.counted && `Left out: ${plural(results.done - results.counted, "run")} that failed, ended infeasible or gave no value.`,
      drawn < results.settings && `A sample of ${whole(drawn)} of the ${whole(results.settings)} settings is drawn.`,
      results.infinite && `Not drawn: ${plural(results.infinite, "setting")} with an infinite value.`,
      isBelow.includes(true) && (isExcess ? "A triangle is that lowest." : "A triangle is zero or less."),
    ].filter(Boolean).join(" "),
  });
  showBest();
}

function showBest() {
  const { best, metric, starts, highest } = results;
  byId("ranking").hidden = best === null;
  byId("direction").parentElement.hidden = highest === null;
  byId("direction").value = highest ? "highest" : "lowest";
  if (isNew("apart", results.choices)) {
    const box = (choice) => element("input", { type: "checkbox", checked: choice.is_apart, value: choice.name });
    const boxes = results.choices.map((choice) => element("label", {}, box(choice), ` ${choice.name}`));
    byId("apart").replaceChildren(...(boxes.length ? ["For each", ...boxes] : []));
  }
  const headings = ["For", "", "Setting", starts > 1 ? `Mean ${metric}` : metric, "Best run", "Runs counted", "Left out"];
  const isContest = best?.some((group) => group.places.length > 1);
  fill("best", headings, (best ?? []).flatMap(({ group, places }) => places.map((p, i) => [
    i ? "" : group,
    isContest ? unbroken(String(p.place)) : "",
    p.setting && element("div", { className: isContest && p.place === 1 ? "first" : "" }, p.setting),
    unbroken(p.mean),
    starts > 1 ? unbroken(p.top) : "",
    starts > 1 ? unbroken(`${whole(p.counted)} of ${whole(starts)}`) : "",
    p.lacking ? whole(p.lacking) : "",
  ])));
  setTexts({
    "best-note": [
      !best?.length && "No run has a value yet.",
      highest === null && `The lowest ${metric} for each problem. Different problems are never compared.`,
      results.done > results.counted && starts > 1 && "A setting with more of its runs left out comes later, whatever its mean.",
      results.choices.length && "Tick what changes the problem. Settings that differ in that are not compared.",
      results.has_more ? `Only the first ${best.length} are listed.` : best?.length > 6 && `${best.length} are listed: scroll for more.`,
    ].filter(Boolean).join(" "),
  });
}

async function get(address) {
  const response = await fetch(address);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function refreshResults() {
  const asked = location.hash;
  const query = [...choices()].filter(([key]) => ["metric", "best", "apart"].includes(key));
  const answer = await get(`sweep/results.json?${new URLSearchParams(query)}`);
  if (asked !== location.hash) return;
  setTexts({ trouble: answer.trouble ?? "" });
  if (answer.trouble) {
    byId("results").hidden = byId("ranking").hidden = true;
    contents.delete("results");
  } else if (answer.metric) {
    results = answer;
    showResults();
  }
}

async function refresh() {
  try {
    sweep = await get("sweep.json");
    showProgress();
    await refreshResults();
  } catch (error) {
    console.error(error);
    const isGone = error instanceof TypeError && /fetch|load/i.test(error.message);
    const advice = "The driver or the server has ended, or the tunnel has closed. " +
      "`wolfepack dashboard STORE --serve` shows this page at any time.";
    setTexts({ state: "no answer", notices: `This page is out of date. ${isGone ? advice : error.message}` });
  }
  setTimeout(refresh, sweep?.total >= 100000 ? 5000 : 2000);
}

byId("metric").onchange = (event) => choose({ metric: event.target.value, best: null, apart: null, log: null });
byId("colour").onchange = (event) => choose({ colour: event.target.value });
byId("excess").onchange = (event) => choose({ excess: event.target.checked, log: null });
byId("log").onchange = (event) => choose({ log: event.target.checked });
byId("direction").onchange = (event) => choose({ best: event.target.value });
byId("apart").onchange = () => choose({ apart: [...byId("apart").querySelectorAll(":checked")].map((box) => box.value) });
window.onhashchange = refreshResults;
refresh();
