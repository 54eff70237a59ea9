// Unpacks what wavecrest/report/encoding.py wrote, and links the records to each other.

const report = {};

async function section(page, id) {
  const text = atob(page.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

async function loadRows(page, facts, id) {
  const { count, rounded } = facts[id];
  const [layout, numbers] = await Promise.all([section(page, `${id}-layout`), section(page, `${id}-numbers`)]);
  const time = new Float64Array(layout, 0, count);
  for (let i = 1; i < count; i++) time[i] += time[i - 1];
  if (!facts.in_ticks) for (let i = 0; i < count; i++) time[i] /= 1e6;
  const bits = rounded ? Uint32Array.from(new Uint16Array(numbers, 0, 4 * count)).map((half) => half << 16) : null;
  return {
    time,
    ticks: new Uint32Array(layout, 8 * count, count),
    missing: new Uint32Array(layout, 12 * count, count),
    values: new Float32Array(bits ? bits.buffer : numbers, 0, 4 * count),
    score: new Uint8Array(numbers, (rounded ? 8 : 16) * count, count),
  };
}

/** One sensor's rows. A row covers one tick or many; a number that it lacks is NaN. */
class Rows {
  constructor(all, facts, index) {
    const [from, to] = facts.edges.slice(index, index + 2);
    for (const name of ["time", "ticks", "missing", "score"]) this[name] = all[name].subarray(from, to);
    this.length = to - from;
    this.centre = facts.centres[index];
    this.precision = facts.rounded ? 4e-3 : 1e-7;
    this.number = (column, i) => this.centre + facts.scales[index] * all.values[column * facts.count + from + i];
  }
  least(i) { return this.number(0, i); }
  most(i) { return this.number(this.ticks[i] > 1 ? 1 : 0, i); }
  expected(i) { return this.ticks[i] > 1 ? (this.lower(i) + this.upper(i)) / 2 : this.number(1, i); }
  lower(i) { return this.number(2, i); }
  upper(i) { return this.number(3, i); }
  isGap(i) { return this.missing[i] === this.ticks[i]; }

  /** Whether the next row follows at once. The slack is for weekends between business days. */
  continues(i, step) { return i + 1 < this.length && this.time[i + 1] - this.time[i] <= (1.5 * this.ticks[i] + 2) * step; }
  end(i, step) { return this.continues(i, step) ? this.time[i + 1] : this.time[i] + this.ticks[i] * step; }

  /** A value without the digits that storing it made up. */
  tidy(value) {
    const unit = 10 ** Math.ceil(Math.log10(Math.abs(value - this.centre) * this.precision));
    return unit > 0 ? Math.round(value / unit) * unit : value;
  }
}

/** The last place in an ascending array whose value is at most `value`, or 0. */
function placeOf(array, value) {
  let [low, high] = [0, array.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (array[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Takes the report from a document: this one, or a newer copy of it. */
async function load(page) {
  const facts = JSON.parse(new TextDecoder().decode(await section(page, "facts")));
  const [past, future] = await Promise.all([loadRows(page, facts, "past"), loadRows(page, facts, "future")]);
  Object.assign(report, facts);
  try {
    calendar(0, {});
  } catch {
    report.zone = "UTC"; // the browser does not know the zone
  }
  report.sensorNamed = new Map(report.sensors.map((sensor) => [sensor.name, sensor]));
  report.incidentWithId = new Map(report.incidents.map((incident) => [incident.id, incident]));
  report.sensors.forEach((sensor, index) => {
    Object.assign(sensor, { alerts: [], predicts: [] });
    sensor.past = new Rows(past, report.past, index);
    sensor.future = new Rows(future, report.future, index);
  });
  for (const sensor of report.sensors) {
    for (const [name, lag, weight] of sensor.predictors) report.sensorNamed.get(name)?.predicts.push([sensor.name, lag, weight]);
  }
  report.incidents.forEach((incident, index) => Object.assign(incident, { rank: index + 1, alerts: [] }));
  for (const alert of report.alerts) {
    report.sensorNamed.get(alert.sensor)?.alerts.push(alert);
    report.incidentWithId.get(alert.incident)?.alerts.push(alert);
  }
}
