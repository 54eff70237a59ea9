// A served page asks for itself again and again, and shows what is new without losing the reader's place.

const REFRESH_MILLISECONDS = 3000;
const PATIENCE_MILLISECONDS = 120000;
const FOCUSABLE = "a, button, [tabindex]";

function showHealth({ well, reason }) {
  const banner = document.getElementById("health");
  if (banner.textContent !== reason) banner.textContent = reason;
  banner.hidden = well;
}

async function renderInPlace() {
  const [x, y] = [scrollX, scrollY];
  const focused = [...main.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
  main.style.minHeight = `${main.offsetHeight}px`; // charts have no height until they are drawn
  render();
  main.querySelectorAll(FOCUSABLE)[focused]?.focus({ preventScroll: true });
  scrollTo(x, y);
  for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
  main.style.minHeight = "";
}

/** Never returns. `version` is the tag of what is shown. */
async function keepFresh(version) {
  let pressed = false;
  for (const type of ["pointerdown", "pointerup", "pointercancel", "pointermove"]) addEventListener(type, (event) => (pressed = event.buttons > 0), true);
  const isBusy = () => pressed || (!getSelection().isCollapsed && main.contains(getSelection().anchorNode));
  for (;;) {
    try {
      const headers = { "If-None-Match": version };
      const answer = await fetch(location.href.split("#")[0], { headers, cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
      const text = await answer.text();
      showHealth(JSON.parse(answer.headers.get("Wavecrest-Health")) ?? { well: false, reason: `This page is not up to date. ${text.slice(0, 500)}` });
      if (answer.ok && !isBusy()) {
        const page = new DOMParser().parseFromString(text, "text/html");
        await load(page);
        version = page.body.dataset.version;
        await renderInPlace();
      }
    } catch (error) {
      showHealth({ well: false, reason: `This page is not up to date: its server does not answer (${error.message}).` });
    }
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
  }
}
