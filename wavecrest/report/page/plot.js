// What all charts share: uPlot's set-up, the axes, and zooming by pointer and keyboard.

const FONT = '12px Inter, system-ui, -apple-system, "Segoe UI", Roboto, sans-serif';
const AXIS_WIDTH = 56;

function axis(more) {
  return { font: FONT, stroke: colour("soft"), grid: { stroke: colour("grid"), width: 1 }, ticks: { show: false }, gap: 6, ...more };
}

function timeLabels(plot, times, index, space, spacing) {
  if (report.in_ticks) return times.map((time) => (Number.isInteger(time) ? whole(time) : ""));
  const clock = { hour: "2-digit", minute: "2-digit", ...(spacing < 60 && { second: "2-digit" }), ...(spacing < 1 && { fractionalSecondDigits: 3 }) };
  const [fine, coarse] = spacing < 86400 ? [clock, { day: "numeric", month: "short", year: "numeric" }]
    : spacing < 28 * 86400 ? [{ day: "numeric", month: "short" }, { year: "numeric" }]
    : spacing < 365 * 86400 ? [{ month: "short" }, { year: "numeric" }] : [{ year: "numeric" }];
  const second = times.map((time) => (coarse ? calendar(time, coarse) : ""));
  return times.map((time, i) => calendar(time, fine) + (second[i] === second[i - 1] ? "" : `\n${second[i]}`));
}

const timeAxis = (more) => axis({ values: timeLabels, space: 72, size: report.in_ticks ? 26 : 40, lineGap: 1.3, ...more });

function valueAxis() {
  const values = (plot, splits, index, space, spacing) =>
    splits.map((value) => (spacing >= 1e4 && Math.abs(value) < Math.min(1e15, 1e3 * spacing) ? COMPACT.format(value) : number(value, 12)));
  const size = (plot, labels) => Math.max(AXIS_WIDTH, 14 + 7 * largest((labels ?? []).map((label) => label.length)));
  return axis({ values, size, space: 36 });
}

/** Keeps a uPlot in `element`, as wide as it is. `describe` gives its options and data for a width. */
function mount(element, describe) {
  let plot;
  cleanups.push(() => plot?.destroy());
  return whenSized(element, (width) => {
    const { data, ...options } = describe(width);
    const tzDate = (time) => uPlot.tzDate(new Date(time * 1000), report.zone === "UTC" ? "Etc/UTC" : report.zone);
    plot?.destroy();
    plot = new uPlot({ width, tzDate, legend: { show: false }, padding: [10, 10, 0, 0], ...options }, data, element);
  });
}

/** The range of time that some charts show. Once the reader has set it, it stays when the report is refreshed. */
class Zoom {
  constructor(limits, step, range) {
    [this.limits, this.step, this.listeners] = [[limits[0], Math.max(limits[1], limits[0] + step)], step, []];
    const own = kept("zoom");
    this.set(own.showsAll ? this.limits : own.range ?? range ?? this.limits);
    const first = String(this.range);
    this.listeners.push((range) => {
      if (own.range || String(range) !== first) Object.assign(own, { range, showsAll: range[1] - range[0] >= this.limits[1] - this.limits[0] });
    });
  }

  set([from, to]) {
    const [first, last] = this.limits;
    const length = Math.min(Math.max(to - from, 8 * this.step), last - first);
    const start = clamp((from + to - length) / 2, first, last - length);
    this.range = [start, start + length];
    this.listeners.forEach((listener) => listener(this.range));
  }

  scale(factor, pivot = (this.range[0] + this.range[1]) / 2) { this.set(this.range.map((time) => pivot + (time - pivot) * factor)); }
  pan(share) { this.set(this.range.map((time) => time + share * (this.range[1] - this.range[0]))); }
  reset() { this.set(this.limits); }

  buttons(...more) {
    const button = (label, text, onclick) => h("button", { "aria-label": label, title: label, onclick }, text);
    return h("div.buttons", null, more,
      button("Earlier", "←", () => this.pan(-0.5)), button("Later", "→", () => this.pan(0.5)),
      button("Zoom out", "−", () => this.scale(2)), button("Zoom in", "+", () => this.scale(0.5)),
      h("button", { onclick: () => this.reset() }, "All"));
  }

  onKey(event) {
    const action = {
      "+": () => this.scale(0.5), "=": () => this.scale(0.5), "-": () => this.scale(2), 0: () => this.reset(),
      ArrowLeft: () => this.pan(-0.25), ArrowRight: () => this.pan(0.25),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}

/** A chart over time that follows `zoom`. `point(plot, time, top)` gives the tip's content under the pointer. */
function timePlot(label, zoom, describe, point) {
  const element = h("div.chart", {
    tabindex: 0, role: "img", "aria-label": `${label}. Plus and minus zoom, the arrows move, 0 shows all.`,
    onkeydown: (event) => zoom.onKey(event), onmouseleave: hideTip,
  });
  let shown;
  const setSelect = (plot) => {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 4) zoom.set([left, left + width].map((x) => plot.posToVal(x, "x")));
  };
  const setCursor = (plot) => {
    const [{ left, top }, box] = [plot.cursor, plot.over.getBoundingClientRect()];
    if (!plot.over.matches(":hover") || left < 0) return;
    const content = point(plot, plot.posToVal(left, "x"), top);
    if (content) showTip(box.left + left, box.top + top, content);
    else hideTip();
  };
  const ready = (plot) => {
    shown = plot;
    plot.over.addEventListener("dblclick", () => zoom.reset());
    plot.over.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      zoom.scale(event.deltaY > 0 ? 1.25 : 0.8, plot.posToVal(event.offsetX, "x"));
    }, { passive: false });
  };
  zoom.listeners.push(([min, max]) => shown?.setScale("x", { min, max }));
  return mount(element, (width) => {
    const { hooks, y, ...options } = describe(width);
    return {
      ...options,
      scales: { x: { time: !report.in_ticks, range: () => zoom.range }, y },
      cursor: { y: false, points: { show: false }, drag: { x: true, y: false, setScale: false, dist: 4 }, bind: { dblclick: () => null } },
      hooks: { ...hooks, setSelect: [setSelect], setCursor: [setCursor], ready: [ready, ...(hooks.ready ?? [])] },
    };
  });
}

/** Runs `draw` with the canvas cut to the plot's area. */
function inside(plot, draw) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw(ctx, bbox);
  ctx.restore();
}

/** The alerts within a few pixels of a time. */
function alertsAt(plot, alerts, time) {
  const reach = (5 * (plot.scales.x.max - plot.scales.x.min)) / plot.over.clientWidth;
  return alerts.filter((alert) => alert.start - reach <= time && time <= endOf(alert) + reach).slice(0, 3);
}
