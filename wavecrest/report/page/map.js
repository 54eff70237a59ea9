// The map of sensors: those that move together lie together.

// Above this many sensors, lines to predictors are drawn only for the sensor under the pointer.
const MOST_LINKED = 60;
const MOST_LABELS = 60;

/** Gives each point a label on the first side where it covers no other label or point, if there is one. */
function placeLabels(points, width) {
  const ruler = Object.assign(h("canvas").getContext("2d"), { font: FONT });
  const taken = points.map(({ x, y, radius }) => [x - radius, y - radius, x + radius, y + radius]);
  const free = ([left, top, right, bottom]) => left >= 0 && right <= width && !taken.some(([l, t, r, b]) => left < r && l < right && top < b && t < bottom);
  for (const point of points.slice(0, MOST_LABELS)) {
    const [{ x, y }, reach, length] = [point, point.radius + 3, ruler.measureText(point.sensor.name).width];
    const corners = [[x + reach, y - 7], [x - reach - length, y - 7], ...[0.5, 0, 1].flatMap((share) => [[x - share * length, y - reach - 13], [x - share * length, y + reach - 1]])];
    point.label = corners.map(([left, top]) => [left, top, left + length, top + 14]).find(free);
    if (point.label) taken.push(point.label);
  }
}

/** `evenness` moves each coordinate that far towards its rank, which opens crowds and keeps the order. */
function drawMap(sensors, width, evenness) {
  const height = clamp(innerHeight - 290, 380, 1.2 * width);
  const stretch = (index, length, margin) => {
    const values = sensors.map(({ place }) => place[index]);
    const sorted = Float64Array.from(values).sort();
    const [low, high] = [sorted[0], sorted.at(-1)];
    const share = (value) => ((1 - evenness) * (value - low)) / (high - low) + (evenness * placeOf(sorted, value)) / (sorted.length - 1);
    return values.map((value) => margin + (length - 2 * margin) * (high > low ? share(value) : 0.5));
  };
  const [xs, ys, worst] = [stretch(0, width, Math.min(90, width / 12)), stretch(1, height, 30), sensors[0].severity || 1];
  const size = sensors.length > 300 ? 2.5 : 5;
  const points = new Map(sensors.map((sensor, i) => [sensor.name, { sensor, x: xs[i], y: ys[i], radius: size * (1 + 1.2 * Math.sqrt(sensor.severity / worst)) }]));
  placeLabels([...points.values()], width);
  const lines = ({ x, y }, relations) => relations.map(([name]) => points.get(name)).filter(Boolean).map((to) => svg("line", { x1: x, y1: y, x2: to.x, y2: to.y }));
  const strongest = ({ predictors }) => strongestFirst(predictors).slice(0, 1);
  const near = svg("g", { class: "near" });
  const leave = () => (near.replaceChildren(), hideTip());
  const dot = (point) => {
    const { sensor, x, y, radius, label } = point;
    const enter = (event) => {
      const [box, names] = [event.currentTarget.firstChild.getBoundingClientRect(), [...new Set(sensor.predictors.map(([name]) => name))]];
      near.replaceChildren(...lines(point, sensor.predictors));
      showTip(box.right, box.bottom, h("b", null, sensor.name), h("p", null, plural(sensor.alert_count, "alert")), names.length > 0 && h("p.soft", null, `Predicted by ${names.join(", ")}`));
    };
    const open = sensor.alerts.some(({ end }) => end === null);
    return svg("a", { href: sensorAddress(sensor.name), "aria-label": sensor.name, class: open ? "alarm" : null, onmouseenter: enter, onmouseleave: leave },
      svg("circle", { cx: x, cy: y, r: radius }), label && svg("text", { x: label[0], y: label[1] + 11 }, sensor.name));
  };
  const all = [...points.values()];
  return svg("svg", { class: "map", viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": "Map of sensors" },
    sensors.length <= MOST_LINKED && all.map((point) => lines(point, strongest(point.sensor))), near, all.map(dot));
}

function mapView() {
  const sensors = report.sensors.filter(({ place }) => place).sort((a, b) => b.severity - a.severity);
  const [area, unplaced] = [h("div"), report.sensors.length - sensors.length];
  const dot = (name) => `var(--${name});width:10px;height:10px;border-radius:5px`;
  let evenness;
  const draw = () => area.clientWidth && area.replaceChildren(drawMap(sensors, area.clientWidth, evenness));
  const layouts = choice({ "Spread out": 0.6, "To scale": 0 }, (chosen) => ((evenness = chosen), draw()));
  const key = legend(["Sensor: larger with more severe alerts", dot("accent")], ["Has an open alert", dot("alert")],
    sensors.length <= MOST_LINKED && ["Its strongest predictor", "var(--line)", true]);
  return [
    heading("Map", "Sensors that move together lie together. FastMap places them by the correlation of their readings; the axes have no unit."),
    h("section.card", null, sensors.length < 2 ? empty("A map needs the readings of two or more sensors that vary.") : [
      h("div.card-top", null, key, layouts),
      whenSized(area, draw),
      unplaced > 0 && hint(`Not on the map, for want of readings that vary: ${plural(unplaced, "sensor")}.`),
    ]),
  ];
}
