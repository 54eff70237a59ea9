// The overview, the list of incidents, and one incident.

const FIRST_INCIDENTS = 6;
const FIRST_CHARTS = 6;
const PEERS_SHOWN = 4;

function incidentItem(incident, brief) {
  const cause = incident.alerts.filter(({ sensor }) => sensor === incident.cause).sort((a, b) => a.start - b.start)[0];
  return h("li", null, h("a", { href: incidentAddress(incident.id), title: `Score ${number(incident.score)}` },
    h("span.rank", null, incident.rank),
    h("b", null, incidentTitle(incident)),
    meter(Math.sqrt(incident.score / report.incidents[0].score) || 0, "alarm"),
    h("p.soft.small", null, `${moment(incident.start, stepOf(incident.cause))} · ${lasted(incident)}`),
    brief ? h("p.small.brief", null, (cause ?? incident).message) : h("p.small", null, incident.message)));
}

function noIncidents() {
  const cold = report.totals.warming;
  return empty(cold ? `No incidents. ${plural(cold, "sensor")} had too few readings to be judged: see Data.` : "No incidents: every sensor did as expected.");
}

function leftOut() {
  return report.notes.length > 0 && card("What this page leaves out", null, h("ul.notes.small", null, report.notes.map((note) => h("li", null, note))));
}

function overviewView() {
  const { totals, incidents, sensors } = report;
  const when = (time) => (report.end - report.start > 3 * 86400 ? day(time) : moment(time));
  const span = report.start === null ? "No results yet" : `${when(report.start)} to ${when(report.end)}`;
  const figures = [["Incidents", totals.incidents], ["Alerts", totals.alerts], ["Sensors", totals.sensors], ["Readings", totals.readings], ["Ticks filled", totals.fills]];
  const all = incidents.length > FIRST_INCIDENTS && h("a.small", { href: "#/incidents" }, `See all ${whole(incidents.length)}`);
  const list = h("ol.incidents", null, incidents.slice(0, FIRST_INCIDENTS).map((incident) => incidentItem(incident, true)));
  return [
    heading(report.title, report.in_ticks || report.start === null ? span : `${span} · times in ${report.zone}`,
      figures.filter(([, count]) => count !== null).map(([name, count]) => [name, compact(count)])),
    h("div.split", null,
      report.start !== null && sensors.length > 0 && heatmap([...sensors].sort((a, b) => byName(a.name, b.name))),
      card("Incidents by severity", all, incidents.length ? list : noIncidents())),
    leftOut(),
    report.credit && hint(report.credit),
  ];
}

function incidentsView() {
  const [list, footer, own] = [h("ol.incidents"), h("div"), kept("incidents")];
  const state = { order: () => 0, keep: () => true };
  const show = (change) => {
    const { order, keep } = Object.assign(state, change);
    const chosen = report.incidents.filter(keep).sort(order);
    footer.replaceChildren(chosen.length ? paged(list, chosen, (incident) => incidentItem(incident), own) : (list.replaceChildren(), empty("None of this kind.")));
  };
  const orders = choice({ "Most severe": (a, b) => a.rank - b.rank, Latest: (a, b) => b.start - a.start }, (order) => show({ order }));
  const filters = choice({
    All: () => true, Shared: ({ nature }) => nature === "shared", "One sensor": ({ nature }) => nature !== "shared", "Still open": ({ end }) => end === null,
  }, (keep) => show({ keep }));
  return [
    heading("Incidents", "Alerts of related sensors at one time. Severity is the sum of their scores.",
      [["Incidents", compact(report.totals.incidents)], ["Alerts", compact(report.totals.alerts)]]),
    h("section.card", null, report.incidents.length ? [h("div.card-top", null, filters, orders), list, footer] : noIncidents()),
  ];
}

/** An id that is not as the job makes them never gets into a command. */
function dismissal({ id, kind }) {
  return report.dismiss && kind !== "limit" && /^[0-9a-f]+$/.test(id)
    && h("p.soft.small", null, "No fault? ", h("code", null, `${report.dismiss} ${id}`));
}

/** `first` are the columns that say where and when. */
function alertsTable(alerts, ...first) {
  return table([
    ...first,
    { title: "Kind", kind: "short", cell: (alert) => kindTag(alert.kind), key: (alert) => alert.kind },
    { title: "Lasted", kind: "short", cell: lasted, key: (alert) => endOf(alert) - alert.start },
    { title: "Outcome", kind: "short", cell: (alert) => h(alert.end === null ? "span.tag.alarm" : "span.tag", null, outcomeName(alert)), key: outcomeName },
    { title: "Reason", kind: "prose", cell: (alert) => h("div", null, alert.message, dismissal(alert)) },
    { title: "Score", kind: "number wide-only", cell: (alert) => number(alert.score), key: (alert) => alert.score },
  ], alerts, { stacked: true });
}

function incidentView(id) {
  const incident = report.incidentWithId.get(id);
  if (!incident) return notFound("incident", id);
  const range = around(incident);
  const alerts = [...incident.alerts].sort((a, b) => a.start - b.start || b.score - a.score);
  const strongest = [...alerts].sort((a, b) => b.score - a.score).map((alert) => alert.sensor);
  const sensors = [...new Set([incident.cause, ...strongest])].map((name) => report.sensorNamed.get(name)).filter(Boolean);
  const zoom = new Zoom([report.start, report.end], stepOf(incident.cause), range);
  const charts = h("div.halves");
  const chart = (sensor) => card(sensorLink(sensor.name, range),
    sensor.name === incident.cause && sensors.length > 1 && h("span.tag.alarm", null, "Likely first cause"),
    readingsChart(sensor, zoom, sensors.length > 1 ? 220 : 300));
  const more = paged(charts, sensors, chart, kept("charts"), FIRST_CHARTS);
  const peers = [...new Set(strongestFirst(sensors[0]?.predictors ?? []).map(([name]) => report.sensorNamed.get(name)))]
    .filter((peer) => peer?.past.length && !sensors.includes(peer)).slice(0, PEERS_SHOWN);
  return [
    heading(incidentTitle(incident), `${moment(incident.start, stepOf(incident.cause))} · ${lasted(incident)}`, [
      ["By severity", `${whole(incident.rank)} of ${whole(report.totals.incidents)}`], ["Score", number(incident.score)],
      ["Sensors", whole(incident.sensor_count)], ["Alerts", whole(incident.alert_count)],
    ]),
    h("p.lead", null, incident.message),
    h("div.card-top", null, readingsLegend(false), zoom.buttons()),
    h("div", null, charts, more),
    card("Alerts, in the order they began", alerts.length < incident.alert_count && hint(`The strongest ${whole(alerts.length)}`), alertsTable(alerts,
      { title: "Sensor", kind: "name", cell: (alert) => sensorLink(alert.sensor, around(alert)), key: (alert) => alert.sensor },
      { title: "Start", kind: "short", cell: (alert) => moment(alert.start, stepOf(alert.sensor)), key: (alert) => alert.start })),
    peers.length > 0 && h("h2", null, `For comparison: sensors that predict ${sensors[0].name}`),
    peers.length > 0 && h("div.halves", null, peers.map((peer) => card(sensorLink(peer.name, range), null, readingsChart(peer, zoom, 170)))),
  ];
}
