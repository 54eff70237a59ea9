// The search box: finds the sensors and incidents that hold every word typed.

const MOST_MATCHES = 7;

const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function matchesOf(query) {
  const words = plain(query).split(/\s+/).filter(Boolean);
  const find = (records, text) => records.filter((record) => words.every((word) => (record.text ??= plain(text(record))).includes(word)));
  const sensors = find(report.sensors, ({ name }) => name).sort((a, b) => a.name.length - b.name.length || byName(a.name, b.name));
  const incidents = find(report.incidents, (incident) =>
    [incident.id, incidentTitle(incident), day(incident.start), incident.message, ...incident.alerts.flatMap(({ sensor, kind }) => [sensor, kind])].join(" "));
  return [
    ...sensors.slice(0, MOST_MATCHES).map((sensor) => [sensorAddress(sensor.name), sensor.name, `Sensor · ${plural(sensor.alert_count, "alert")}`]),
    ...incidents.slice(0, MOST_MATCHES).map((incident) => [incidentAddress(incident.id), incidentTitle(incident), `Incident ${incident.rank} · ${moment(incident.start)}`]),
  ];
}

function startSearch() {
  const [input, list] = ["search", "matches"].map((id) => document.getElementById(id));
  let [options, chosen] = [[], 0];
  const choose = (place) => {
    chosen = (place + options.length) % options.length;
    options.forEach((option, i) => option.setAttribute("aria-selected", i === chosen));
    options[chosen]?.scrollIntoView({ block: "nearest" });
    input.setAttribute("aria-activedescendant", options[chosen]?.id ?? "");
  };
  const reveal = (open) => {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
  };
  const finish = () => {
    input.value = "";
    document.querySelector("main").focus({ preventScroll: true });
  };
  const update = () => {
    const option = ([href, title, about], i) => h("a", { href, id: `match-${i}`, role: "option", tabindex: -1, onclick: finish }, title, hint(about));
    options = input.value.trim() ? matchesOf(input.value).map(option) : [];
    list.replaceChildren(...(options.length ? options : [h("p", null, "Nothing matches.")]));
    reveal(input.value.trim() !== "");
    choose(0);
  };
  const keys = { ArrowDown: () => choose(chosen + 1), ArrowUp: () => choose(chosen - 1), Enter: () => options[chosen]?.click(), Escape: finish };
  filled(input, { oninput: update, onfocus: update, onblur: () => reveal(false), onkeydown: (event) => keys[event.key] && (event.preventDefault(), keys[event.key]()) }, []);
  list.addEventListener("mousedown", (event) => event.preventDefault()); // or the list would close before the click
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === input || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    input.focus();
  });
}
