// Brings each part marked data-live up to date, and says so when it cannot.
"use strict";

const EVERY_MS = 2000, PATIENCE_MS = 15000;
const watching = document.body.dataset.watching;
let mark = null, wasActive = false;

for (const name of ["keydown", "pointerdown"]) {
  document.addEventListener(name, () => { wasActive = true; });
}
document.addEventListener("input", ({ target }) => target.form?.setAttribute("data-typed", ""));

async function ask(path) {
  // The server ends a login that only ever says "idle".
  const headers = { "X-Refresh": wasActive ? "active" : "idle" };
  wasActive = false;
  const answer = await fetch(path, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  // What is half typed stays, to be copied. The page says that it has stopped.
  if (answer.status === 401 && !document.querySelector("[data-typed] textarea")) {
    location.replace(`/login?next=${encodeURIComponent(location.pathname + location.search)}`);
  }
  if (!answer.ok) throw new Error(answer.statusText);
  return answer;
}

function isInUse(part) {
  const focused = document.activeElement, selected = getSelection();
  return part.querySelector("[data-typed]")
    || (part.contains(focused) && focused.matches("input, select, textarea, button"))
    || (!selected.isCollapsed && part.contains(selected.anchorNode));
}

function replaceParts(page) {
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (!part.isConnected || !fresh || fresh.innerHTML === part.innerHTML) continue;
    if (isInUse(part)) {
      mark = null;
      continue;
    }
    const href = part.contains(document.activeElement) && document.activeElement.getAttribute("href");
    part.innerHTML = fresh.innerHTML;
    const same = [...part.querySelectorAll("a:not([tabindex])")].find(a => a.getAttribute("href") === href);
    same?.focus({ preventScroll: true });
  }
}

// As an idle request, which stores nothing, so that it is answered on a full disk too.
async function refreshBanners() {
  const options = { headers: { "X-Refresh": "idle" }, signal: AbortSignal.timeout(PATIENCE_MS) };
  const answer = await fetch("/live/banners", options);
  if (!answer.ok && answer.status !== 503) return;
  const said = await answer.json();
  const texts = answer.ok ? said : [`${said.detail}, and new readings cannot be stored.`];
  const part = document.getElementById("banners");
  // A screen reader announces each one that is put in.
  if (texts.join("\n") === [...part.children].map(each => each.textContent).join("\n")) return;
  part.replaceChildren(...texts.map(text => {
    const banner = document.createElement("p");
    banner.className = "banner";
    banner.setAttribute("role", "alert");
    banner.textContent = text;
    return banner;
  }));
}

async function refresh() {
  const stalled = document.getElementById("stalled");
  try {
    await refreshBanners();
    const now = await (await ask(`/live?patient=${encodeURIComponent(watching ?? "")}`)).json();
    if (watching !== undefined && now.mark !== mark) {
      const html = await (await ask(location.pathname + location.search)).text();
      mark = now.mark;
      replaceParts(new DOMParser().parseFromString(html, "text/html"));
    }
    stalled.hidden = true;
  } catch {
    stalled.hidden = false;
  }
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);
