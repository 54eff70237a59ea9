// The list of sensors, and one sensor with all that was learned of it.

const FIRST_TICKS = 500;
const MOST_RELATIONS = 6;
const CYCLE_POINTS = 168;

const periodsOf = (sensor) => [...sensor.periods].sort((a, b) => a - b).map((ticks) => duration(ticks * sensor.step));
const missingShare = (sensor) => sensor.missing / (sensor.missing + sensor.readings) || 0;
const heldCount = (sensor) => Object.values(sensor.held_back ?? {}).reduce((a, b) => a + b, 0);
const nameColumn = { title: "Sensor", kind: "name", cell: ({ name }) => sensorLink(name), key: ({ name }) => name };

function sensorsView() {
  const columns = [
    nameColumn,
    { title: "Readings", cell: (sensor) => sparkline(sensor, [report.start, report.end]) },
    { title: "Alerts", kind: "number", cell: (sensor) => whole(sensor.alert_count), key: (sensor) => sensor.alert_count },
    { title: "Held back", kind: "number wide-only", cell: (sensor) => (sensor.held_back ? whole(heldCount(sensor)) : "–"), key: heldCount },
    { title: "Severity", kind: "number wide-only", cell: (sensor) => number(sensor.severity), key: (sensor) => sensor.severity },
    { title: "Missing", kind: "number wide-only", cell: (sensor) => percent(missingShare(sensor)), key: missingShare },
    { title: "Step", kind: "short wide-only", cell: ({ step }) => duration(step), key: ({ step }) => step },
    { title: "Periods", kind: "wide-only", cell: (sensor) => (sensor.warm === false ? h("span.tag.gap", null, "Warming up") : periodsOf(sensor).join(", ") || "–") },
  ];
  const sensors = [...report.sensors].sort((a, b) => b.severity - a.severity || byName(a.name, b.name));
  return [
    heading("Sensors", "Those with the most severe alerts come first.", [["Sensors", compact(report.totals.sensors)]]),
    h("section.card", null, table(columns, sensors)),
  ];
}

const notDescribed = () => empty("Not in this folder: it has no snapshot of the sensor yet.");

/** The mean reading at each point of a period; nothing if there are too few rows to tell. */
function cycleShape({ past, step }, ticks) {
  const widest = largest(past.ticks, 1);
  const points = Math.min(Math.round(ticks / widest), CYCLE_POINTS);
  if (points < (widest > 1 ? 8 : 2)) return null;
  const [sums, counts] = [new Float64Array(points), new Uint32Array(points)];
  for (let i = 0, tick = Math.round(past.time[0] / step); i < past.length; tick += past.continues(i, step) ? past.ticks[i] : (past.time[i + 1] - past.time[i]) / step, i++) {
    const point = ((Math.round((tick / ticks) * points) % points) + points) % points;
    if (!past.isGap(i)) [sums[point], counts[point]] = [sums[point] + (past.least(i) + past.most(i)) / 2, counts[point] + 1];
  }
  if (smallest(counts) < 2) return null;
  const means = sums.map((sum, point) => sum / counts[point]);
  const [low, high] = [smallest(means), largest(means, -Infinity)];
  const line = [...means, means[0]].map((mean, point) => `${point},${(95 - (90 * (mean - low)) / (high - low || 1)).toFixed(1)}`).join(" ");
  return svg("svg", { viewBox: `0 0 ${points} 100`, preserveAspectRatio: "none", "aria-hidden": true },
    svg("polygon", { points: `0,100 ${line} ${points},100` }), svg("polyline", { points: line }));
}

function periodsCard(sensor) {
  const item = (ticks) => h("div.period", null,
    h("p", null, h("b", null, duration(ticks * sensor.step)), !report.in_ticks && h("span.soft.small", null, plural(ticks, "tick"))),
    !sensor.meter && cycleShape(sensor, ticks));
  const content = sensor.warm === null ? notDescribed() : !sensor.periods.length ? empty("No cycle has proved itself.")
    : [hint("Cycles that help to predict it."), [...sensor.periods].sort((a, b) => a - b).map(item)];
  return card("Periods", null, content);
}

function varianceCard({ wavelet_variance: variances, step, warm }) {
  const logs = variances.map((variance) => (variance > 0 ? Math.log10(variance) : null));
  if (logs.filter((value) => value !== null).length < 2) return card("Wavelet variance", null, warm === null ? notDescribed() : empty("Too little variation so far."));
  const peak = variances.indexOf(largest(variances)) + 1;
  const scale = (level) => duration(2 ** level * step);
  const short = (level) => scale(level).replace(/ (min|[a-z])[a-z]*$/, report.in_ticks ? "" : " $1");
  const chart = mount(h("div.chart", { role: "img", "aria-label": "Wavelet variance by scale" }), () => ({
    height: 150,
    padding: [8, 18, 0, 0],
    data: [logs.map((_, i) => i + 1), logs],
    series: [{}, { stroke: colour("accent"), width: 1.5, points: { show: true, size: 6, fill: colour("card") } }],
    scales: { x: { time: false }, y: { range: (plot, low, high) => [Math.floor(low), Math.floor(high) + 1] } },
    axes: [
      axis({ incrs: [1, 2, 3, 4, 6, 8], space: 52, size: 24, values: (plot, levels) => levels.map(short) }),
      axis({ incrs: [1, 2, 4, 8, 16, 64], space: 24, size: 44, values: (plot, powers) => powers.map((power) => (power < -2 || power > 12 ? `1e${power}` : COMPACT.format(10 ** power))) }),
    ],
    cursor: { show: false },
  }));
  return card("Wavelet variance", null, hint(`Varies most over ${scale(peak)} to ${scale(peak + 1)}. A peak is a cycle, a rising line is drift, a flat one is noise.`), chart);
}

function burstsCard({ bursts, step, warm }) {
  const content = warm === null ? notDescribed() : !bursts.some(([, count]) => count) ? empty("No bursts at any scale.")
    : [hint("Stretches far from the expected, by their length."), bars(bursts.map(([ticks, count]) => [duration(ticks * step), count, whole(count)]))];
  return card("Bursts by scale", null, content);
}

function heldBackCard({ held_back: counts, warm }) {
  const reasons = Object.entries(counts ?? {}).sort((a, b) => b[1] - a[1]);
  const content = warm === null ? notDescribed() : !counts ? empty("The release that wrote this folder did not count them.")
    : !reasons.length ? empty("Every fault that was found became an alert.")
    : [hint("Faults that were found and not told, by the reason."), bars(reasons.map(([reason, count]) => [holdName(reason), count, whole(count)]))];
  return card("Held back", null, content);
}

function relationBars(relations, step, way) {
  const strongest = strongestFirst(relations).slice(0, MOST_RELATIONS);
  const label = (name, lag) => [sensorLink(name), h("span.soft.small", null, lag ? ` · ${duration(lag * step)} ${way}` : " · no lag")];
  return bars(strongest.map(([name, lag, weight]) => [label(name, lag), Math.abs(weight), weight.toFixed(2)]));
}

function relationsCards({ predictors, predicts, step }) {
  return [
    card("Predicted by", null, predictors.length ? [hint("Its latest predictors, with their lags and weights."), relationBars(predictors, step, "earlier")] : empty("No other sensor helps to predict it.")),
    card("Helps to predict", null, predicts.length ? [hint("The sensors that lean on it most."), relationBars(predicts, step, "later")] : empty("No other sensor leans on it.")),
  ];
}

/** Keeps the range in the address, so that a copied link shows the same. */
function keepInAddress(sensor, zoom) {
  let timer;
  zoom.listeners.push((range) => {
    clearTimeout(timer);
    // Browsers refuse more than a few changes of address a second.
    timer = setTimeout(() => history.replaceState(null, "", location.href.split("#")[0] + sensorAddress(sensor.name, range.map((time) => +time.toFixed(3)))), 150);
  });
  cleanups.push(() => clearTimeout(timer));
}

function sensorView(name, query) {
  const sensor = report.sensorNamed.get(name);
  if (!sensor) return notFound("sensor", name);
  const { past, future, step } = sensor;
  const [limits, asked] = [limitsOf(sensor), ["from", "to"].map((key) => parseFloat(query.get(key)))];
  const latest = [Math.min(past.time.at(-FIRST_TICKS) ?? limits[0], limits[1] - 4 * (limits[1] - (future.time[0] ?? limits[1]))), limits[1]];
  const linked = sensor.alerts.find(({ id }) => id === query.get("alert"));
  const zoom = new Zoom(limits, step, linked ? around(linked) : asked.every(Number.isFinite) ? asked : latest);
  keepInAddress(sensor, zoom);
  const forecast = future.length > 0 && h("button", { onclick: () => zoom.set([limits[1] - 4 * (limits[1] - future.time[0] + step), limits[1]]) }, "Forecast");
  const chart = readingsChart(sensor, zoom, 360);
  const showAlert = (alert) => {
    zoom.set(around(alert));
    chart.scrollIntoView({ block: "center" });
    chart.focus();
  };
  const incidentLink = ({ incident }) => report.incidentWithId.has(incident) && h("a", { href: incidentAddress(incident) }, `Incident ${report.incidentWithId.get(incident).rank}`);
  const alerts = alertsTable([...sensor.alerts].sort((a, b) => b.score - a.score),
    { title: "Start", kind: "short", cell: (alert) => h("button", { title: "Show in the chart", onclick: () => showAlert(alert) }, moment(alert.start, step)), key: (alert) => alert.start },
    { title: "Part of", kind: "short", cell: incidentLink });
  const about = [`A reading every ${duration(step).replace(/^1 /, "")}`, sensor.meter && "a running total", sensor.why_not && `warming up: ${sensor.why_not}`];
  return [
    heading(name, about.filter(Boolean).join(" · "), [
      ["Alerts", whole(sensor.alert_count)], ...(sensor.readings ? [["Readings", compact(sensor.readings)], ["Missing", percent(missingShare(sensor))]] : []),
    ]),
    h("section.card", null, h("div.card-top", null, readingsLegend(future.length > 0), zoom.buttons(forecast)), chart, strip(sensor, zoom),
      !report.has_bands && hint("Run with --emit ticks to see every reading here, with its band."),
      past.ticks.some((ticks) => ticks > 1) && hint(`Shaded stretches show the least and the most of up to ${whole(largest(past.ticks))} readings at a time.`)),
    h("div.tiles", null, periodsCard(sensor), varianceCard(sensor), burstsCard(sensor), heldBackCard(sensor)),
    h("div.halves", null, relationsCards(sensor)),
    card("Alerts", sensor.alerts.length < sensor.alert_count && hint(`${whole(sensor.alerts.length)} of ${whole(sensor.alert_count)}`), sensor.alerts.length ? alerts : empty("No alerts to show.")),
  ];
}
