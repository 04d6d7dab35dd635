// The page's plots. Names of axes and legends are left to HTML, since bokeh would read them as TeX.

Bokeh.set_log_level("warn");

const BLUE = "#0072b2";
const GREY = "#808080";
const field = (name) => ({ field: name });

function figure(options) {
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_width", tools: "", toolbar_location: null, min_border_right: 18,
    background_fill_color: null, border_fill_color: null, outline_line_color: null, ...options,
  });
  for (const axis of [plot.below[0], plot.left[0]]) {
    axis.setv({
      axis_line_color: GREY, major_tick_line_color: GREY, minor_tick_line_color: null,
      major_label_text_color: GREY, axis_label_text_color: GREY, axis_label_text_font_style: "normal",
    });
  }
  for (const grid of plot.center) grid.setv({ grid_line_color: GREY, grid_line_alpha: 0.15 });
  return plot;
}

// Plots the runs done and the slots over time. A point of a timeline is [time, done, slot seconds,
// busy seconds].
class TimePlots {
  constructor(doneElement, slotsElement) {
    this.done = new Bokeh.ColumnDataSource({ data: { time: [], done: [] } });
    this.slots = new Bokeh.ColumnDataSource({ data: { time: [], slots: [], busy: [] } });
    const frame = () => ({ height: 150, x_range: [0, 1], y_range: [0, 1] });
    const [done, slots] = (this.plots = [figure(frame()), figure(frame())]);
    const time = field("time");
    done.line({ x: time, y: field("done"), source: this.done, color: BLUE, line_width: 2 });
    slots.varea({ x: time, y1: 0, y2: field("busy"), source: this.slots, color: BLUE, alpha: 0.35 });
    slots.line({ x: time, y: field("slots"), source: this.slots, color: GREY, line_width: 1.5 });
    for (const plot of this.plots) {
      plot.left[0].ticker.setv({ min_interval: 1, desired_num_ticks: 4 });
      plot.left[0].formatter = new Bokeh.NumeralTickFormatter({ format: "0,0" });
    }
    Bokeh.Plotting.show(done, doneElement);
    Bokeh.Plotting.show(slots, slotsElement);
  }

  show(timeline) {
    const began = timeline[0][0];
    const span = Math.max(timeline.at(-1)[0] - began, 1);
    const [unit, name] = span < 300 ? [1, "seconds"] : span < 18000 ? [60, "minutes"] : [3600, "hours"];
    const time = timeline.map((point) => (point[0] - began) / unit);
    this.done.data = { time, done: timeline.map((point) => point[1]) };
    const steps = { time: [], slots: [], busy: [] };
    for (let i = 1; i < timeline.length; i++) {
      const mean = (k) => (timeline[i][k] - timeline[i - 1][k]) / (timeline[i][0] - timeline[i - 1][0] || 1);
      steps.time.push(time[i - 1], time[i]);
      steps.slots.push(mean(2), mean(2));
      steps.busy.push(mean(3), mean(3));
    }
    this.slots.data = steps;
    [timeline.at(-1)[1], Math.max(...steps.slots)].forEach((top, i) => {
      this.plots[i].x_range.end = span / unit;
      this.plots[i].y_range.end = 1.08 * Math.max(top, 1);
      this.plots[i].below[0].axis_label = name;
    });
  }
}

const levelsOf = (column) =>
  column.categories ?? [...new Set(column.values)].filter((v) => v !== null).sort((a, b) => a - b);

// Returns the colour of each value of a column, and the values to show in a legend.
function colouring(column, palette) {
  const levels = column ? levelsOf(column) : [];
  const shade = (i) => `hsl(${Math.round(265 - (230 * i) / (levels.length - 1))}, 70%, 46%)`;
  const isFew = levels.length <= palette.length || Boolean(column.colours);
  const colours = new Map(column?.colours ?? levels.map((level, i) => [level, isFew ? palette[i] : shade(i)]));
  const some = [0, 1, 2, 3, 4].map((k) => levels[Math.round((k * (levels.length - 1)) / 4)]);
  return {
    of: (row) => (column ? colours.get(column.values[row]) ?? GREY : BLUE),
    legend: (isFew ? levels : some).map((level) => [level, colours.get(level)]),
    isFew,
  };
}

const shortened = (label) => (label.length > 22 ? `${label.slice(0, 10)}…${label.slice(-10)}` : label);

// Plots the results against one column. Its axis spans the whole sweep from the start. A click on a
// dot calls `onPick` with the dot's row.
class Panel {
  constructor(element, column, isLog, onPick) {
    this.column = column;
    const levels = levelsOf(column);
    const [low, high] = [levels[0], levels.at(-1)];
    const options = { height: 230, x_range: levels, y_range: [1, 2], y_axis_type: isLog ? "log" : "linear" };
    if (!column.categories) {
      const isWide = low > 0 && high / low > 20 && levels[levels.length >> 1] < 0.3 * high;
      const pad = isWide ? (high / low) ** 0.04 : 0.04 * (high - low);
      options.x_range = isWide ? [low / pad, high * pad] : [low - pad, high + pad];
      options.x_axis_type = isWide ? "log" : "linear";
    }
    const plot = (this.plot = figure(options));
    const axis = plot.below[0];
    if (column.categories) {
      if (levels.length > 40) axis.major_label_text_font_size = "0px";
      else if (levels.join("  ").length > 36) axis.major_label_orientation = Math.PI / 4;
      if (levels.length <= 40 && levels.some((level) => level.length > 12)) plot.height += 40;
      axis.formatter.doFormat = (ticks) => ticks.map(shortened);
    // Over so short a range, bokeh's own ticks would collide.
    } else if (options.x_axis_type === "log" && high / low < 1000) {
      const decade = Math.floor(Math.log10(low));
      const ticks = [0, 1, 2, 3].flatMap((k) => [1, 3].map((digit) => Number(`${digit}e${decade + k}`)));
      axis.setv({ ticker: new Bokeh.FixedTicker({ ticks }), formatter: new Bokeh.BasicTickFormatter() });
      axis.formatter.doFormat = (shown) => shown.map((tick) => (tick < 1e-3 || tick > 1e4 ? tick.toExponential() : String(tick)));
      plot.center.find((grid) => grid.dimension === 0).ticker = axis.ticker;
    } else if (levels.every(Number.isInteger) && high - low < 10) {
      axis.ticker.min_interval = 1;
    }
    this.source = new Bokeh.ColumnDataSource({
      data: { x: [], y: [], colour: [], fill: [], marker: [], size: [], text: [], row: [] },
    });
    const dots = plot.scatter({
      x: field("x"), y: field("y"), marker: field("marker"), size: field("size"), source: this.source,
      line_color: field("colour"), fill_color: field("colour"), fill_alpha: field("fill"),
    });
    plot.add_tools(new Bokeh.HoverTool({ renderers: [dots], tooltips: [["", "@text"]] }));
    const execute = (_, { source }) => {
      onPick(source.data.row[source.selected.indices[0]], 0);
      source.selected.clear();
    };
    plot.add_tools(new Bokeh.TapTool({ renderers: [dots], callback: { execute } }));
    this.view = Bokeh.Plotting.show(plot, element);
  }

  // Draws `dots`. `rows` has the position of each dot among the column's values.
  show(rows, dots, ends) {
    this.plot.y_range.setv(ends);
    const x = rows.map((row) => this.column.values[row]);
    const having = (values) => values.filter((_, i) => x[i] !== null);
    this.source.data = Object.fromEntries(Object.entries({ x, ...dots }).map(([k, v]) => [k, having(v)]));
  }

  async remove() {
    const view = await this.view;
    this.plot.document.clear();
    view.remove();
  }
}

// Returns the ends of an axis for `values`. On a log axis, values that are not positive are drawn
// at `floor`.
function extent(values, isLog) {
  const shown = isLog ? values.filter((v) => v > 0).map(Math.log10) : values;
  let [low, high] = shown.length ? [Math.min(...shown), Math.max(...shown)] : [0, 1];
  const pad = Math.max(0.07 * (high - low), 1e-9 * Math.abs(high)) || 0.5;
  if (shown.length < values.length) low -= 2 * pad;
  const back = (v) => (isLog ? 10 ** v : v);
  return { start: back(low - pad), end: back(high + pad), floor: back(low) };
}
