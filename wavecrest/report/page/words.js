// Numbers, times and durations as text. Times are seconds since 1970, or plain ticks.

const UNITS = [["year", 31557600], ["week", 604800], ["day", 86400], ["hour", 3600], ["minute", 60], ["second", 1]];
const KINDS = {
  outlier: "Outlier", burst: "Burst", silence: "Silence", stuck: "Stuck value", shift: "Level shift",
  cycle: "Odd cycle", group: "Whole group", limit: "Nearing a limit",
  variance: "Change in noise", missed: "Missed cycle", relation: "Off its peers",
};
const OUTCOMES = { recovered: "Recovered", accepted: "Accepted as normal", expired: "No longer followed" };
const HOLDS = {
  muted: "In a muted period", direction: "Not in the direction asked for", smallest_change: "Under the smallest change",
  cool_down: "Soon after a like alert", schedule: "Keeps a schedule", habit: "Comes more than once a day",
  clock_change: "Explained by a clock change", return: "A return to the old normal", covered: "Told by its own alert",
  dismissed: "Like a dismissed alert",
};
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const formats = new Map();

function remembered(key, make) {
  if (!formats.has(key)) formats.set(key, make());
  return formats.get(key);
}

const whole = (value) => WHOLE.format(value);
const compact = (value) => (value < 1e6 ? whole(value) : COMPACT.format(value));
const plural = (count, word) => `${number(count, 9)} ${word}${count === 1 ? "" : "s"}`;
const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${+(100 * share).toFixed(1)}%`);
const kindName = (kind) => KINDS[kind] ?? kind;
const outcomeName = ({ end, outcome }) => (end === null ? "Open" : OUTCOMES[outcome] ?? outcome ?? "Ended");

function holdName(reason) {
  const [, relation, hold] = reason.match(/^(relation_)?(.*)/s);
  const name = HOLDS[hold] ?? hold;
  return relation ? `${KINDS.relation}: ${name.toLowerCase()}` : name;
}

function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return (+value.toPrecision(digits)).toExponential();
  if (size >= 10 ** digits) return whole(value);
  return remembered(digits, () => new Intl.NumberFormat("en", { maximumSignificantDigits: digits })).format(value + 0);
}

function calendar(time, parts) {
  const options = { timeZone: report.zone, hourCycle: "h23", ...parts };
  const format = remembered(JSON.stringify(options), () => new Intl.DateTimeFormat("en-GB", options));
  return format.format(Math.round(time * 1000));
}

function day(time) {
  return report.in_ticks ? `tick ${whole(time)}` : calendar(time, { day: "numeric", month: "short", year: "numeric" });
}

/** A time, as finely as ticks of this step need. */
function moment(time, step = report.step) {
  if (report.in_ticks || step >= 86400) return day(time);
  const seconds = step < 60 ? { second: "2-digit", fractionalSecondDigits: step < 1 ? 3 : undefined } : {};
  return `${day(time)}, ${calendar(time, { hour: "2-digit", minute: "2-digit", ...seconds })}`;
}

function duration(length) {
  if (report.in_ticks) return plural(+length.toFixed(1), "tick");
  const nearlyWhole = (count) => count > 0.99 && Math.abs(count - Math.round(count)) < 0.01;
  const fits = ([name, size]) => nearlyWhole(length / size) || (name !== "week" && length >= 2 * size);
  const [unit, size] = UNITS.find(fits) ?? UNITS.at(-1);
  return plural(+(length / size).toPrecision(length < 10 * size ? 2 : 3), unit);
}

const stepOf = (name) => report.sensorNamed.get(name)?.step ?? report.step;
const endOf = (record) => record.end ?? Math.max(report.end, record.start);

function lasted(record) {
  const length = duration(endOf(record) - record.start + stepOf(record.sensor ?? record.cause));
  return record.end === null ? `${length} so far` : length;
}

function incidentTitle(incident) {
  const count = incident.sensor_count;
  const alone = incident.kind === "relation" ? `${incident.cause} left its peers` : `${kindName(incident.kind)} at ${incident.cause}`;
  if (count === 1) return alone;
  if (incident.nature !== "shared") return `${alone}, and ${count - 1} more`;
  return `${incident.kind === "silence" ? "Silence" : "Event"} across ${whole(count)} sensors`;
}
