// Fetches the sweep's figures, and shows its progress and its results.

// Progress

let sweep, timePlots;

function showProgress() {
  const isRunning = sweep.state === "running";
  const runs = sweep.under_way ?? [];
  // The estimate leaves long runs out.
  const isKnown = sweep.seconds_left !== null && runs.length < sweep.total - sweep.done;
  const busy = Math.round(sweep.busy ?? sweep.slots);
  setTexts({
    name: sweep.name,
    state: sweep.state,
    notices: [
      sweep.state === "stopped" && `Stopped: ${sweep.reason}`,
      sweep.state === "handed over" && "The sweep goes on in another job, and this page stays as it is.",
      ...(sweep.notices ?? []),
    ].filter(Boolean).join("\n"),
    farewell: hasLeft() ? `The driver has left. For other quantities and single runs, use ${serving()}.` : "",
    done: `${whole(sweep.done)} of ${whole(sweep.total)}`,
    rate: rate(sweep.rate),
    left: isKnown ? duration(sweep.seconds_left) : "unknown",
    expected: isKnown && sweep.expected_rate ? `at an expected ${rate(sweep.expected_rate)}` : "",
    failed: whole(sweep.failed),
    slots: `${whole(busy)} of ${whole(sweep.slots)}`,
  });
  for (const id of ["rate", "left", "slots"]) byId(id).parentElement.hidden = !isRunning;
  document.title = `${sweep.name} · wolfepack`;
  byId("dask").hidden = !sweep.driver || hasLeft();
  byId("metric").disabled = byId("rules").disabled = hasLeft();
  byId("overall").value = sweep.done / (sweep.total || 1);

  const answers = sweep.answers ?? [];
  byId("answers").parentElement.hidden = !answers.length;
  if (isNew("answers", answers)) {
    const drawn = ({ picture }) => (picture ? element("img", { src: picture, alt: "" }) : "");
    byId("answers").replaceChildren(...answers.map((a) => element("div", {}, element("p", {}, a.words), drawn(a))));
  }

  byId("timeline").hidden = !sweep.timeline?.length;
  if (sweep.timeline?.length && isNew("timeline", sweep.timeline.at(-1))) {
    timePlots ??= new TimePlots(byId("done-plot"), byId("slots-plot"));
    timePlots.show(sweep.timeline);
  }

  byId("working").hidden = !(isRunning && sweep.under_way);
  fill("under-way", ["Run", "Node", "Current f", "Age", ""], runs.map((run) => [
    run.run, run.node, run.f && unbroken(run.f), unbroken(duration(run.seconds)), bar(run.seconds, runs[0].seconds),
  ]), runs.map((run) => run.place));
  const which = runs.length ? "The oldest are first. Brief runs are not listed." : "No run has been going for long.";
  setTexts({ "under-way-note": which });

  const counts = Object.entries(sweep.counts);
  fillSection("counts", ["Status", "Runs", "Share"], counts.map(([s, n]) => [s, whole(n), bar(n, sweep.total)]));
  const side = sweep.pairs[0]?.task === undefined ? "Problem" : "Task";
  fillSection("pairs", [side, "Solver", "Done", "Failed", "Progress"], sweep.pairs.map((p) => [
    p.problem ?? p.task, p.solver ?? "", unbroken(`${whole(p.done)} of ${whole(p.total)}`), whole(p.failed), bar(p.done, p.total),
  ]));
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
  setTexts({ "best-title": sweep.state === "finished" && results.done === sweep.done ? "Best" : "Best so far" });
  if (!isNew("results", [results, location.hash])) return;

  const few = columns.filter((column) => levelsOf(column).length <= results.colours.length);
  const usual = few.find((column) => ["solver", "task"].includes(column.name)) ?? few.at(-1);
  const colourBy = choices().has("colour") ? columns.find((c) => c.name === choices().get("colour")) : usual;
  const colours = colouring(colourBy, results.colours);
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
    panels = columns.map((column, i) => new Panel(places[i], column, isLog, showRun));
  }

  const isBelow = heights.map((v) => isLog && v <= 0);
  const labels = (row) => columns.filter((c) => c.values[row] !== null).map((c) => `${c.name} = ${c.values[row]}`);
  const dots = {
    y: heights.map((v, i) => (isBelow[i] ? floor : v)),
    row: points.row,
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
      results.done < sweep.done && sweep.state === "finished" && "Not all results have been read yet.",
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
  byId("ranking").hidden = metric.startsWith("status:");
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
  ])), best?.flatMap(({ places }) => places.map((p) => [p.row, 0])));
  setTexts({
    "best-note": [
      !best && `A run that gave up early would win here. \`wolfepack report ${sweep.store} --metric ${metric}\` ranks the runs that solved their problem.`,
      best?.length === 0 && "No run has a value yet.",
      best && highest === null && `The lowest ${metric} for each problem. Different problems are never compared.`,
      best?.some(({ places }) => places.some((p) => p.counted < starts)) && "A setting with fewer runs counted comes later, whatever its mean.",
      results.choices.length && "Tick what changes the problem. Settings that differ in that are not compared.",
      results.has_more ? `Only the first ${best.length} are listed.` : best?.length > 6 && `${best.length} are listed: scroll for more.`,
    ].filter(Boolean).join(" "),
  });
}

function showAnswer(answer) {
  setTexts({ trouble: answer.trouble ?? "" });
  if (answer.trouble) {
    byId("results").hidden = byId("ranking").hidden = true;
    contents.delete("results");
  } else if (answer.metric) {
    results = answer;
    showResults();
    showCauses(results);
  }
}

const query = () => new URLSearchParams([...choices()].filter(([key]) => ["metric", "best", "apart"].includes(key)));

async function refreshResults() {
  const asked = String(query());
  const answer = hasLeft() ? results : await get(`sweep/results.json?${asked}`);
  if (asked === String(query())) showAnswer(hasLeft() ? results : answer);
}

// The end. A driver takes its server with it, so one request waits there for its last answer.

let lastDriver, waiting;
const hasLeft = () => Boolean(lastDriver) && sweep.driver === lastDriver;
const serving = () => `\`wolfepack dashboard ${sweep?.store ?? "STORE"} --serve\``;

async function awaitEnd() {
  waiting?.abort();
  const mine = (waiting = new AbortController());
  const last = await get(`sweep/last.json?at_end&${query()}`, mine.signal).catch(() => null);
  if (waiting === mine) waiting = null;
  if (!last) return;
  [sweep, lastDriver] = [last.sweep, last.sweep.driver];
  showProgress();
  showAnswer(last.results);
}

function showSilence(error) {
  const isGone = error instanceof TypeError && /fetch|load/i.test(error.message);
  const advice = `The driver or the server has ended, or the tunnel has closed. ${serving()} shows this page at any time.`;
  const why = isGone ? advice : error.message;
  setTexts(sweep ? { state: "no answer", notices: `This page is out of date. ${why}` } : { state: "waiting", notices: why });
}

async function refresh() {
  try {
    const now = await get("sweep.json");
    if (!lastDriver || now.driver !== lastDriver) {
      sweep = now;
      if (sweep.driver && !waiting) awaitEnd();
      showProgress();
      await refreshResults();
    }
  } catch (error) {
    if (!hasLeft()) {
      console.error(error);
      showSilence(error);
    }
  }
  setTimeout(refresh, sweep?.total >= 100000 ? 5000 : 2000);
}

// A quantity keeps the direction that was chosen for it. Until then it takes the present one.
byId("metric").onchange = ({ target: { value } }) =>
  choose({ metric: value, best: choices().get(`best.${value}`) ?? choices().get("best"), apart: null, log: null });
byId("direction").onchange = ({ target: { value } }) => choose({ best: value, [`best.${results.metric}`]: value });
byId("colour").onchange = (event) => choose({ colour: event.target.value });
byId("excess").onchange = (event) => choose({ excess: event.target.checked, log: null });
byId("log").onchange = (event) => choose({ log: event.target.checked });
byId("apart").onchange = () => choose({ apart: [...byId("apart").querySelectorAll(":checked")].map((box) => box.value) });
window.onhashchange = () => {
  if (waiting) awaitEnd();
  refreshResults();
};
refresh();
