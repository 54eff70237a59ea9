// Addresses, the theme, and the start.

const VIEWS = new Map(Object.entries({
  incidents: incidentsView, incident: incidentView, sensors: sensorsView, sensor: sensorView, map: mapView, data: dataView,
}));
const main = document.querySelector("main");

function notFound(what, name) {
  return [heading(`No such ${what}`, `This report has no ${what} “${name}”. Try the search.`), leftOut()];
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function render() {
  const [, view = "", name = "", query] = location.hash.match(/^#\/(\w*)\/?([^?]*)\??(.*)/) ?? [];
  cleanups.splice(0).forEach((cleanup) => cleanup());
  hideTip();
  made.clear();
  main.replaceChildren(...(VIEWS.get(view) ?? overviewView)(decoded(name), new URLSearchParams(query)).filter(Boolean));
  for (const link of document.querySelectorAll("nav a")) {
    if ([`#/${view}`, `#/${view}s`].includes(link.getAttribute("href"))) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
}

/** Reads the stored theme, after storing `theme` if given. A sandboxed frame has no storage. */
function storedTheme(theme) {
  try {
    if (theme) localStorage.setItem("wavecrest-theme", theme);
    return localStorage.getItem("wavecrest-theme");
  } catch {
    return theme;
  }
}

async function start() {
  const root = document.documentElement;
  root.dataset.theme = storedTheme() ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  await load(document);
  document.getElementById("theme").addEventListener("click", () => {
    root.dataset.theme = storedTheme(root.dataset.theme === "dark" ? "light" : "dark");
    render();
  });
  document.getElementById("skip").addEventListener("click", () => main.focus());
  // In a notebook's frame, the browser would resolve these links against the notebook's own address.
  addEventListener("click", (event) => {
    const address = event.target.closest?.("a")?.getAttribute("href");
    if (!address || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    location.hash = address;
  });
  addEventListener("hashchange", () => {
    choices.clear();
    render();
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  });
  addEventListener("scroll", hideTip);
  startSearch();
  render();
  if (document.body.dataset.version) keepFresh(document.body.dataset.version);
}

start().catch((error) => {
  main.replaceChildren(empty(`This report cannot be shown (${error.message}). It needs a browser from 2023 or later, and the whole file.`));
  throw error;
});
