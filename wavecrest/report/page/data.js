// The data page: what became of the input, its gaps, and the sensors that cannot be judged yet.

const FIRST_ROWS = 10;

function gapsOf({ name, past, step }) {
  const gaps = [];
  for (let i = 0, gap = null; i < past.length; i++) {
    if (!past.isGap(i)) gap = null;
    else {
      if (!gap) gaps.push((gap = { sensor: name, start: past.time[i], ticks: 0, rough: false }));
      Object.assign(gap, { end: past.time[i] + (past.ticks[i] - 1) * step, ticks: gap.ticks + past.ticks[i] });
      gap.rough ||= past.ticks[i - 1] > 1 || past.ticks[i + 1] > 1;
      if (!past.continues(i, step)) gap = null;
    }
  }
  return gaps;
}

function gapsCards() {
  const length = (gap) => gap.end - gap.start + stepOf(gap.sensor);
  const gaps = report.sensors.flatMap(gapsOf).sort((a, b) => length(b) - length(a));
  const sensors = report.sensors.filter(({ missing }) => missing).sort((a, b) => b.missing - a.missing);
  const longest = table([
    { title: "Sensor", kind: "name", cell: (gap) => sensorLink(gap.sensor, around(gap)), key: (gap) => gap.sensor },
    { title: "From", cell: (gap) => moment(gap.start, stepOf(gap.sensor)), key: (gap) => gap.start },
    { title: "Length", kind: "number", cell: (gap) => `${gap.rough ? "≥ " : ""}${duration(length(gap))}`, key: length },
  ], gaps, { length: FIRST_ROWS });
  const missing = table([
    nameColumn,
    { title: "Ticks", kind: "number", cell: (sensor) => whole(sensor.missing), key: (sensor) => sensor.missing },
    { title: "Share", kind: "number", cell: (sensor) => (sensor.readings ? percent(missingShare(sensor)) : "–"), key: missingShare },
  ], sensors, { length: FIRST_ROWS });
  return [
    card("Longest gaps", null, gaps.length ? longest : empty(sensors.length ? "No gap is long enough to show at this page's resolution." : "No gaps.")),
    card("Missing readings by sensor", null, sensors.length ? missing : empty("No reading is missing.")),
  ];
}

function rejectsCard() {
  const { reasons, samples } = report.rejects;
  if (!reasons.length) return card("Rejected records", null, empty("No record was rejected."));
  return card("Rejected records", hint("All of them are in rejected/"),
    bars(reasons.map(([reason, count]) => [reason, count, whole(count)])),
    table([
      { title: "Example", kind: "name", cell: ({ source, place }) => h("code", null, `${source}:${place}`) },
      { title: "Reason", cell: ({ reason }) => reason },
      { title: "Record", kind: "prose", cell: ({ record }) => h("code", null, record) },
    ], samples, { length: FIRST_ROWS, stacked: true }));
}

function warmingCard() {
  const sensors = report.sensors.filter(({ warm }) => warm === false);
  const columns = [nameColumn, { title: "Why it is not judged yet", kind: "prose", cell: (sensor) => sensor.why_not }];
  return card("Still warming up", null, sensors.length ? table(columns, sensors, { length: FIRST_ROWS, stacked: true })
    : report.sensors.some(({ warm }) => warm) ? empty("Every sensor has had enough readings to be judged.") : notDescribed());
}

function dataView() {
  const { readings, duplicates, rejected, fills } = report.totals;
  const figures = [["Readings used", readings], ["Duplicates", duplicates], ["Rejected", rejected], ["Ticks filled", fills]];
  return [
    heading("Data", "Every reading is used, counted as a duplicate, or rejected with its reason.",
      figures.filter(([, count]) => count !== null).map(([name, count]) => [name, whole(count)])),
    h("div.halves", null, gapsCards()),
    rejectsCard(),
    warmingCard(),
    leftOut(),
  ];
}
