// Charts of one sensor's readings: the full one, and the small one for tables and for moving about.

const SERIES = ["time", "lower", "upper", "expected", "fillLower", "fillUpper", "fill", "nextLower", "nextUpper", "next", "least", "most"];

function limitsOf({ past, future, step, alerts }) {
  const ends = (rows) => (rows.length ? [rows.time[0], rows.time.at(-1) + (rows.ticks.at(-1) - 1) * step] : []);
  const times = [...ends(past), ...ends(future), ...alerts.flatMap((alert) => [alert.start, endOf(alert)])];
  return times.length ? [smallest(times), largest(times, -Infinity)] : [report.start, report.end];
}

function seriesOf({ past, future, step }) {
  const series = Object.fromEntries(SERIES.map((name) => [name, []]));
  const add = (time, values) => {
    if (time <= series.time.at(-1)) return;
    values.time = time;
    for (const name of SERIES) series[name].push(Number.isFinite(values[name]) ? values[name] : null);
  };
  const middle = (rows, i) => (rows.ticks[i] > 1 ? (rows.time[i] + rows.end(i, step) - step) / 2 : rows.time[i]);
  for (let i = 0; i < past.length; i++) {
    const [lower, upper, expected] = [past.lower(i), past.upper(i), past.expected(i)];
    add(middle(past, i), past.isGap(i) ? { fillLower: lower, fillUpper: upper, fill: expected }
      : { lower, upper, expected: past.ticks[i] > 1 ? null : expected, least: past.least(i), most: past.most(i) });
    if (i + 1 < past.length && !past.continues(i, step)) add(past.end(i, step), {});
  }
  for (let i = 0; i < future.length; i++) add(middle(future, i), { nextLower: future.lower(i), nextUpper: future.upper(i), next: future.expected(i) });
  return series;
}

/** Fits what was read, filled and forecast. Bands may widen that only so far: a new sensor's are huge. */
function valueRange(series, [from, to]) {
  const [first, last] = [placeOf(series.time, from), placeOf(series.time, to) + 2];
  const extent = (...names) => {
    const values = names.flatMap((name) => series[name].slice(first, last)).filter((value) => value !== null);
    return [smallest(values), largest(values, -Infinity)];
  };
  const [low, high] = extent("least", "most", "fill", "next");
  if (low > high) return [0, 1];
  const [lower, upper] = extent("lower", "upper", "fillLower", "fillUpper", "nextLower", "nextUpper");
  const spread = high - low > Math.abs(high) * 1e-12 ? high - low : Math.abs(high) / 10 || 1;
  const bottom = clamp(lower, low - spread / 2, low);
  return [bottom - (bottom === 0 ? 0.01 : 0.04) * spread, clamp(upper, high, high + spread / 2) + 0.07 * spread];
}

function drawAlerts(plot, sensor) {
  inside(plot, (context, box) => {
    const [wash, mark, ratio] = [colour("alert-wash"), colour("alert"), devicePixelRatio];
    for (const alert of sensor.alerts) {
      const [left, right] = [alert.start - sensor.step / 2, endOf(alert) + sensor.step / 2].map((time) => plot.valToPos(time, "x", true));
      const width = Math.max(right - left, 4 * ratio);
      context.fillStyle = wash;
      if (alert.kind !== "silence") context.fillRect((left + right - width) / 2, box.top, width, box.height);
      context.fillStyle = mark;
      context.fillRect((left + right - width) / 2, box.top, width, 4 * ratio);
    }
  });
}

function describeRow(sensor, time) {
  const rows = sensor.future.length && time > sensor.future.time[0] - sensor.step / 2 ? sensor.future : sensor.past;
  const i = placeOf(rows.time, time + sensor.step / 2);
  if (!rows.length || time > rows.end(i, sensor.step) || time < rows.time[0] - sensor.step) return null;
  const exact = (value) => number(rows.tidy(value), 12);
  const digits = clamp(Math.ceil(Math.log10(Math.abs(rows.expected(i)) / (rows.upper(i) - rows.lower(i)))) + 2, 3, 12) || 3;
  const [expected, lower, upper] = [rows.expected(i), rows.lower(i), rows.upper(i)].map((value) => number(rows.tidy(value), digits));
  const many = rows.ticks[i] > 1;
  const what = rows === sensor.future ? `Forecast ${expected}` : rows.isGap(i) ? `Missing, filled with ${expected}`
    : many ? `Read ${exact(rows.least(i))} to ${exact(rows.most(i))}` : `Read ${exact(rows.least(i))}`;
  const band = many || rows === sensor.future || rows.isGap(i) ? `Band ${lower} to ${upper}` : `Expected ${expected} (${lower} to ${upper})`;
  return [
    h("p.soft", null, moment(rows.time[i], sensor.step), many && `, for ${duration(rows.ticks[i] * sensor.step)}`),
    h("p", null, h("b", null, what)),
    Number.isFinite(rows.lower(i)) && h("p", null, band),
  ];
}

function readingsChart(sensor, zoom, height) {
  const series = seriesOf(sensor);
  const edge = { width: 0, points: { show: false } };
  // A line cannot show a value between two gaps, so those get a dot.
  const alone = (plot, index) => plot.data[index].flatMap((value, i, all) => (value !== null && (all[i - 1] ?? all[i + 1] ?? null) === null ? [i] : []));
  const line = (name, width) => ({ stroke: colour(name), width, points: { show: false, filter: alone, size: 4, fill: colour(name) } });
  const band = (upper, lower, name) => ({ series: [SERIES.indexOf(upper), SERIES.indexOf(lower)], fill: colour(name) });
  const describe = (width) => ({
    height: width < 600 ? Math.min(height, 260) : height,
    data: SERIES.map((name) => series[name]),
    series: [{}, edge, edge, line("expected", 1), edge, edge, line("fill", 1.5), edge, edge, line("forecast", 1.5), line("reading", 1), line("reading", 1)],
    bands: [band("upper", "lower", "band"), band("fillUpper", "fillLower", "fill-band"), band("nextUpper", "nextLower", "forecast-band"), band("most", "least", "range")],
    axes: [timeAxis(), valueAxis()],
    y: { range: () => valueRange(series, zoom.range) },
    hooks: { drawAxes: [(plot) => drawAlerts(plot, sensor)] },
  });
  const point = (plot, time) => {
    const parts = [describeRow(sensor, time), ...alertsAt(plot, sensor.alerts, time).map((alert) => h("p.alarm", null, alert.message))];
    return parts.some(Boolean) && parts;
  };
  return timePlot(`Readings of ${sensor.name}`, zoom, describe, point);
}

function readingsLegend(forecast) {
  return legend(["Reading", "var(--reading)", true], ["Expected", "var(--expected)", true], ["90% band", "var(--band)"],
    ["Fill", "var(--fill)", true], forecast && ["Forecast", "var(--forecast)", true], ["Alert", "var(--alert)"]);
}

/** The least and the most of a sensor's readings at each pixel, with its gaps and alerts. */
function sparkline({ past, step, alerts }, [from, to]) {
  const canvas = h("canvas", { "aria-hidden": true });
  return whenSized(canvas, (size) => {
    const [width, height] = [size, canvas.clientHeight].map((length) => Math.round(length * devicePixelRatio));
    const context = Object.assign(canvas, { width, height }).getContext("2d");
    const pixel = (time) => clamp(Math.floor(((time - from) / (to - from || 1)) * width), 0, width - 1);
    const [lows, highs] = [Infinity, -Infinity].map((value) => Array(width).fill(value));
    context.fillStyle = colour("gap");
    for (let i = 0; i < past.length; i++) {
      for (let x = pixel(past.time[i]), last = pixel(past.end(i, step)); x <= last; x++) {
        if (past.isGap(i)) context.fillRect(x, height - 3, 1, 3);
        else [lows[x], highs[x]] = [Math.min(lows[x], past.least(i)), Math.max(highs[x], past.most(i))];
      }
    }
    const [low, high] = [smallest(lows), largest(highs, -Infinity)];
    const y = (value) => 4 + (height - 6) * (high > low ? (high - value) / (high - low) : 0.5);
    context.fillStyle = colour("expected");
    lows.forEach((least, x) => least <= highs[x] && context.fillRect(x, y(highs[x]), 1, y(least) - y(highs[x]) + 1));
    context.fillStyle = colour("alert");
    for (const alert of alerts) context.fillRect(pixel(alert.start) - 1, 0, pixel(endOf(alert)) - pixel(alert.start) + 3, 3 * devicePixelRatio);
  });
}

/** All of a sensor's time, with a frame around what is shown. Dragging moves the frame. */
function strip(sensor, zoom) {
  const [[first, last], frame] = [zoom.limits, h("div")];
  const move = (event) => {
    if (!event.buttons) return;
    const box = element.getBoundingClientRect();
    const [middle, half] = [first + ((event.clientX - box.left) / box.width) * (last - first), (zoom.range[1] - zoom.range[0]) / 2];
    element.setPointerCapture(event.pointerId);
    zoom.set([middle - half, middle + half]);
  };
  const element = h("div.strip", { onpointerdown: move, onpointermove: move }, sparkline(sensor, zoom.limits), frame);
  const follow = ([from, to]) => (frame.style.cssText = `left:${(100 * (from - first)) / (last - first)}%;width:${(100 * (to - from)) / (last - first)}%`);
  zoom.listeners.push(follow);
  follow(zoom.range);
  return element;
}
