// Shows the runs that failed, by their cause, and any one run that the reader clicks on.

const note = (text) => element("p", { className: "note" }, text);

function describeCause(cause, isOpen) {
  const { status, runs, message, traceback, common, settings } = cause;
  const differs = settings.some((s) => s.message !== settings[0].message);
  const rows = settings.map((s) => [s.setting, unbroken(whole(s.runs)), differs ? s.message : ""]);
  const words = element("span", { className: traceback ? "bad" : "note" }, message);
  return element(
    "details",
    { open: isOpen },
    element("summary", {}, element("b", {}, `${plural(runs, "run")}, ${status}: `), words, common && note(`All have: ${common}`)),
    traceback && element("pre", {}, traceback),
    table(["Setting", "Runs", "Message"], rows, settings.map((s) => s.run)),
    cause.more_settings ? note(`And ${plural(cause.more_settings, "more setting")}.`) : "",
  );
}

function showCauses({ causes, more_causes: more }) {
  byId("causes").closest("section").hidden = causes.length === 0;
  if (!isNew("causes", [causes, more])) return;
  const opened = [...byId("causes").querySelectorAll("[open]")].map((details) => details.dataset.cause);
  const described = causes.map((cause) => {
    const details = describeCause(cause, opened.includes(cause.key));
    details.dataset.cause = cause.key;
    return details;
  });
  byId("causes").replaceChildren(...described, more ? note(`\`wolfepack logs --all\` shows ${plural(more, "more cause")}.`) : "");
}

// A run's place is the row of its setting in the store, and its start.
let picked;

async function showRun(row, start) {
  const mine = (picked = [row, start]);
  const advice = `The run cannot be fetched. ${serving()} shows it at any time.`;
  const failure = (error) => ({ trouble: error instanceof TypeError ? advice : error.message });
  const run = await get(`sweep/run.json?row=${row}&start=${start}`).catch(failure);
  if (picked !== mine) return;
  const part = ([heading, content]) => {
    const pairs = (entries) => entries.map(([name, value]) => element("tr", {}, element("th", {}, name), element("td", {}, value)));
    const body = Array.isArray(content) ? element("table", {}, ...pairs(content)) : element("pre", {}, content);
    return element("section", {}, element("h3", {}, heading), body);
  };
  setTexts({ "run-name": run.name ?? "" });
  Object.assign(byId("start"), { value: start, max: run.starts - 1 }).parentElement.hidden = !(run.starts > 1);
  byId("run-parts").replaceChildren(...(run.parts?.map(part) ?? [element("p", {}, run.trouble)]));
  if (!byId("run").open) byId("run").showModal();
}

function pickRow(event) {
  const place = event.target.closest("[data-place]")?.dataset.place;
  if (!place || !getSelection().isCollapsed) return;
  event.preventDefault();
  showRun(...place.split(","));
}

document.addEventListener("click", pickRow);
document.addEventListener("keydown", (event) => event.key === "Enter" && pickRow(event));
byId("start").onchange = ({ target }) => target.reportValidity() && showRun(picked[0], target.value);
