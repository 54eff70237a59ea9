// The pieces that views are made of. Text only ever enters the page as text nodes and attribute values.

const PAGE_LENGTH = 50;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

/** An element, from a tag with classes such as "p.soft.small". */
function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return filled(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

const svg = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const largest = (values, least = 0) => values.reduce((a, b) => (b > a ? b : a), least);
const smallest = (values) => values.reduce((a, b) => (b < a ? b : a), Infinity);
const strongestFirst = (relations) => [...relations].sort((a, b) => Math.abs(b[2]) - Math.abs(a[2]));

const sensorAddress = (name, range) => `#/sensor/${encodeURIComponent(name)}${range ? `?from=${range[0]}&to=${range[1]}` : ""}`;
const incidentAddress = (id) => `#/incident/${encodeURIComponent(id)}`;
const sensorLink = (name, range) => (report.sensorNamed.has(name) ? h("a", { href: sensorAddress(name, range) }, name) : name);

/** The range that shows an alert, an incident or a gap with what came before and after. */
function around(record) {
  const margin = Math.max(48 * stepOf(record.sensor ?? record.cause), (endOf(record) - record.start) / 2);
  return [record.start - margin, endOf(record) + margin];
}

function heading(title, subtitle, figures = []) {
  document.title = `${title} · Wavecrest`;
  const items = figures.map(([name, value]) => h("div", null, h("dt", null, name), h("dd", null, value)));
  return h("div.heading", null, h("div", null, h("h1", null, title), h("p.soft", null, subtitle)), h("dl.figures", null, items));
}

const card = (title, tools, ...content) => h("section.card", null, h("div.card-top", null, h("h2", null, title), tools), content);
const hint = (...text) => h("p.soft.small", null, text);
const empty = (text) => h("p.empty", null, text);
const meter = (share, kind = "") => h(`span.meter.${kind}`, { "aria-hidden": true }, h("i", { style: `width:${100 * share}%` }));
const kindTag = (kind) => h(`span.tag.${kind === "silence" ? "gap" : "alarm"}`, null, kindName(kind));

/** Items are [label, background, whether it stands for a line]. */
function legend(...items) {
  const key = ([label, background, line]) => h("span", null, h(line ? "i.stroke" : "i", { style: `background:${background}` }), label);
  return h("div.legend", null, items.filter(Boolean).map(key));
}

/** Rows are [label, size, text]. */
function bars(rows) {
  const most = largest(rows.map(([, size]) => size)) || 1;
  return h("div.bars", null, rows.map(([label, size, text]) => [h("span", null, label), meter(size / most), h("span.soft", null, text)]));
}

// What the reader has chosen in this view, and how many parts of each kind have been made for it.
const [choices, made] = [new Map(), new Map()];

/** A part's own object, which it gets again when the same view is made anew. */
function kept(kind) {
  made.set(kind, (made.get(kind) ?? 0) + 1);
  const key = `${made.get(kind)} ${kind}`;
  if (!choices.has(key)) choices.set(key, {});
  return choices.get(key);
}

/** Buttons of which one is pressed. Calls `choose` with that one at once. */
function choice(options, choose) {
  const own = kept(Object.keys(options).join());
  const press = (name) => {
    own.name = name;
    buttons.forEach((button) => button.setAttribute("aria-pressed", button.textContent === name));
    choose(options[name]);
  };
  const buttons = Object.keys(options).map((name) => h("button", { onclick: () => press(name) }, name));
  press(own.name ?? Object.keys(options)[0]);
  return h("div.buttons", null, buttons);
}

/** Fills `parent` a page at a time, and returns the button that asks for the next. `own` notes how far. */
function paged(parent, items, render, own, length = PAGE_LENGTH) {
  const more = () => {
    const shown = parent.children.length;
    if (shown) own.length = shown + 4 * PAGE_LENGTH;
    parent.append(...items.slice(shown, own.length ?? length).map(render));
    button.textContent = `Show more (${whole(items.length - parent.children.length)} left)`;
    button.hidden = parent.children.length === items.length;
  };
  const button = h("button.more", { onclick: more });
  parent.replaceChildren();
  more();
  return button;
}

/** Columns have a `title`, a `cell`, a `kind` (their class) and, to be sortable, a `key`. */
function table(columns, items, { length, stacked } = {}) {
  const [body, footer, own] = [h("tbody"), h("div"), kept(columns.map(({ title }) => title).join())];
  const row = (item) => h("tr", null, columns.map(({ kind, cell }) => h("td", { class: kind }, cell(item))));
  const show = (sorted) => footer.replaceChildren(paged(body, sorted, row, own, length));
  const sort = (place, sign) => {
    const { key } = columns[place];
    Object.assign(own, { place, sign });
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    headers[place].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    show([...items].sort((a, b) => sign * compare(key(a), key(b))));
  };
  const turn = (place) => sort(place, own.place === place ? -own.sign : columns[place].kind?.includes("number") ? -1 : 1);
  const headers = columns.map((column, i) =>
    h("th", { class: column.kind, scope: "col" }, column.key ? h("button", { onclick: () => turn(i) }, column.title) : column.title));
  if (own.sign) sort(own.place, own.sign);
  else show(items);
  return h("div", null, h("div.scroll", null, h(stacked ? "table.stacked" : "table", null, h("thead", null, h("tr", null, headers)), body)), footer);
}

const byName = new Intl.Collator("en", { numeric: true }).compare;
const compare = (a, b) => (typeof a === "string" ? byName(a, b) : a - b);

function showTip(x, y, ...content) {
  const tip = document.getElementById("tip");
  tip.replaceChildren(h("div", null, content));
  tip.hidden = false;
  const { width, height } = tip.getBoundingClientRect();
  tip.style.left = `${Math.max(8, x + 24 + width > innerWidth ? x - 14 - width : x + 14)}px`;
  tip.style.top = `${Math.max(8, y + 24 + height > innerHeight ? y - 14 - height : y + 14)}px`;
}

const hideTip = () => (document.getElementById("tip").hidden = true);

// What must be undone when the view is left.
const cleanups = [];

/** Calls `draw` with the element's width once it has one, and whenever that changes. */
function whenSized(element, draw) {
  let drawn = 0;
  const redraw = () => {
    const width = element.clientWidth;
    if (width && width !== drawn && element.isConnected) draw((drawn = width));
  };
  const observer = new ResizeObserver(() => requestAnimationFrame(redraw));
  observer.observe(element);
  cleanups.push(() => observer.disconnect());
  return element;
}
