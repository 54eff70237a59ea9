// The picture of all sensors over time: a row a sensor, with gaps and alerts on top.

const [NOTHING, GAP] = [-2, -1];
// With less height than this, a row has no room for its name.
const NAMED_ROW = 14;
const LEAST_PERIOD_PIXELS = 10;

/** Shades run from 0 to 1. Levels span most of a sensor's own readings, so that one spike does not wash out the rest. */
const SHADINGS = {
  Readings(sensor) {
    const { past } = sensor;
    if (!sensor.levels) {
      const stride = Math.ceil(past.length / 1000) | 1;
      const sample = Float64Array.from({ length: Math.ceil(past.length / stride) }, (_, i) => past.most(i * stride)).filter(Number.isFinite).sort();
      sensor.levels = [sample[Math.floor(0.01 * sample.length)], sample[Math.floor(0.998 * sample.length)]];
    }
    const [low, high] = sensor.levels;
    return (i) => (high > low ? clamp((past.most(i) - low) / (high - low), 0, 1) ** 1.5 : 0.3 + 0.7 * Math.sign(past.most(i) - low) ** 2);
  },
  Strangeness: ({ past }) => (i) => past.score[i] / 255,
};

function palette() {
  const context = Object.assign(h("canvas"), { width: 257, height: 1 }).getContext("2d");
  const ramp = context.createLinearGradient(0, 0, 256, 0);
  ["low", "middle", "high"].forEach((name, i) => ramp.addColorStop(i / 2, colour(name)));
  context.fillStyle = ramp;
  context.fillRect(0, 0, 256, 1);
  context.fillStyle = colour("gap");
  context.fillRect(256, 0, 1, 1);
  return new Uint32Array(context.getImageData(0, 0, 257, 1).data.buffer);
}

/** A canvas in which each cell has the highest shade of the rows that fall in it. */
function shadeCells(sensors, shading, [from, to], width, height) {
  const cells = new Float32Array(width * height).fill(NOTHING);
  const column = (time) => ((time - from) / (to - from)) * width;
  sensors.forEach((sensor, place) => {
    const [{ past, step }, shade, line] = [sensor, shading(sensor), Math.floor((place * height) / sensors.length) * width];
    for (let i = placeOf(past.time, from); i < past.length && past.time[i] - step / 2 < to; i++) {
      const [left, value] = [Math.floor(column(past.time[i] - step / 2)), past.isGap(i) ? GAP : shade(i)];
      const right = Math.min(Math.max(Math.floor(column(past.end(i, step) - step / 2)), left + 1), width);
      for (let x = Math.max(left, 0); x < right; x++) if (value > cells[line + x]) cells[line + x] = value;
    }
  });
  const [colours, image] = [palette(), new ImageData(width, height)];
  const pixels = new Uint32Array(image.data.buffer);
  cells.forEach((value, i) => (pixels[i] = value === NOTHING ? 0 : colours[value === GAP ? 256 : Math.round(255 * value)]));
  const canvas = Object.assign(h("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** The shortest period of the typical sensor, as a length of time; 0 if most have none. */
function usualPeriod(sensors) {
  const periods = sensors.map(({ periods, step }) => (periods.length ? Math.min(...periods) * step : 0));
  return periods.sort((a, b) => a - b)[sensors.length >> 1];
}

/** The range and the number of cells. A period of a few pixels would only make stripes, so it gets one cell. */
function cellsFor([from, to], pixels, period) {
  const cycles = (to - from) / period;
  if (cycles > pixels || cycles < pixels / LEAST_PERIOD_PIXELS) return [[from, to], pixels];
  const [first, last] = [Math.floor(from / period), Math.ceil(to / period)];
  return [[first * period, last * period], last - first];
}

function drawHeatmap(plot, sensors, shading, shown) {
  inside(plot, (context, box) => {
    const [ratio, row] = [devicePixelRatio, box.height / sensors.length];
    const [range, columns] = cellsFor(shown, Math.round(box.width / ratio), usualPeriod(sensors));
    const [start, stop] = range.map((time) => plot.valToPos(time, "x", true));
    const cells = shadeCells(sensors, shading, range, columns, Math.min(sensors.length, Math.round(box.height)));
    const roomy = row >= 8 * ratio;
    context.imageSmoothingEnabled = false;
    context.drawImage(cells, start, box.top, stop - start, box.height);
    context.fillStyle = context.strokeStyle = colour("card");
    if (roomy) sensors.forEach((_, place) => context.fillRect(box.left, Math.round(box.top + place * row - ratio), box.width, 2 * ratio));
    context.fillStyle = colour("alert");
    context.lineWidth = 2 * ratio;
    sensors.forEach((sensor, place) => {
      for (const alert of sensor.alerts) {
        const [left, right] = [alert.start - sensor.step / 2, endOf(alert) + sensor.step / 2].map((time) => plot.valToPos(time, "x", true));
        const [width, height] = roomy ? [Math.max(right - left, 4 * ratio), 0.4 * row] : [Math.max(right - left, 2 * ratio), Math.max(row, 2 * ratio)];
        context.beginPath();
        context.roundRect((left + right - width) / 2, box.top + (place + 0.5) * row - height / 2, width, height, roomy ? 2 * ratio : 0);
        if (roomy) context.stroke();
        context.fill();
      }
    });
  });
}

function heatmap(sensors) {
  const zoom = new Zoom([report.start, report.end], report.step);
  const row = clamp(Math.floor(560 / sensors.length), sensors.length <= 48 ? NAMED_ROW : 0, 44);
  const sensorAt = (plot, top) => sensors[clamp(Math.floor((top / plot.over.clientHeight) * sensors.length), 0, sensors.length - 1)];
  let shading;
  const names = (width) => {
    const letters = Math.min(largest(sensors.map(({ name }) => name.length)), width < 600 ? 13 : 26);
    const startsAlike = (name) => sensors.filter((other) => other.name.startsWith(name.slice(0, letters - 1))).length > 1;
    const cut = (name, tail) => `${name.slice(0, letters - 1 - tail)}…${name.slice(name.length - tail)}`;
    const shorten = (name) => (name.length > letters ? cut(name, startsAlike(name) ? letters >> 1 : 0) : name).replaceAll("\n", " ");
    return axis({
      show: row >= NAMED_ROW, grid: { show: false }, size: 16 + 6.6 * letters,
      splits: () => sensors.map((_, place) => place + 0.5), values: () => sensors.map(({ name }) => shorten(name)),
    });
  };
  const open = (plot) => plot.over.addEventListener("click", (event) => {
    const [sensor, time] = [sensorAt(plot, event.offsetY), plot.posToVal(event.offsetX, "x")];
    const [alert] = alertsAt(plot, sensor.alerts, time);
    location.hash = sensorAddress(sensor.name, alert ? around(alert) : zoom.range);
  });
  const describe = (width) => ({
    height: (row >= NAMED_ROW ? row * sensors.length : 560) + 44,
    padding: [2, 10, 0, row >= NAMED_ROW ? 0 : 14],
    data: [zoom.limits, [0, sensors.length]],
    series: [{}, { paths: () => null, points: { show: false } }],
    axes: [timeAxis({ grid: { show: false } }), names(width)],
    y: { range: [0, sensors.length], dir: -1 },
    hooks: { draw: [(plot) => drawHeatmap(plot, sensors, shading, zoom.range)], ready: [open] },
  });
  const point = (plot, time, top) => {
    const sensor = sensorAt(plot, top);
    return [h("p", null, h("b", null, sensor.name)), describeRow(sensor, time), alertsAt(plot, sensor.alerts, time).map((alert) => h("p.alarm", null, alert.message))];
  };
  const key = h("div");
  const shadings = choice(SHADINGS, (chosen) => {
    shading = chosen;
    const ramp = [chosen === SHADINGS.Readings ? "Low to high, for that sensor" : "As expected to strange", "linear-gradient(90deg, var(--low), var(--middle), var(--high));width:44px"];
    key.replaceChildren(legend(ramp, ["Gap", "var(--gap)"], ["Alert", "var(--alert)"]));
    zoom.set(zoom.range);
  });
  return card("All sensors over time", h("div.card-top", null, report.has_bands && shadings, zoom.buttons()), timePlot("All sensors over time", zoom, describe, point),
    h("div.card-top", null, key, h("p.soft.small.wide-only", null, "Drag to zoom. Click a row to open its sensor.")));
}
