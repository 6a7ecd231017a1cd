// Brings each part marked data-live up to date, and says so when it cannot.
"use strict";

const POLL_EVERY_MS = 2000, TIMEOUT_MS = 15000;
const watching = document.body.dataset.watching;
let mark = null;  // the server's checksum of what the page shows
let wasActive = false;

for (const name of ["keydown", "pointerdown"]) {
  document.addEventListener(name, () => { wasActive = true; });
}
document.addEventListener("input", ({ target }) => target.form?.setAttribute("data-typed", ""));

async function fetchOrThrow(path) {
  // The server ends a login that only ever says "idle".
  const headers = { "X-Refresh": wasActive ? "active" : "idle" };
  wasActive = false;
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  // What is half typed stays, to be copied. The page says that it has stopped.
  if (response.status === 401 && !document.querySelector("[data-typed] textarea")) {
    location.replace(`/login?next=${encodeURIComponent(location.pathname + location.search)}`);
  }
  if (!response.ok) throw new Error(response.statusText);
  return response;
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
    const focusedHref = part.contains(document.activeElement) ? document.activeElement.getAttribute("href") : undefined;
    part.innerHTML = fresh.innerHTML;
    const same = [...part.querySelectorAll("a:not([tabindex])")].find(a => a.getAttribute("href") === focusedHref);
    same?.focus({ preventScroll: true });
  }
}

// As an idle request, which stores nothing, so that it is answered on a full disk too.
async function refreshBanners() {
  const options = { headers: { "X-Refresh": "idle" }, signal: AbortSignal.timeout(TIMEOUT_MS) };
  const response = await fetch("/live/banners", options);
  if (!response.ok && response.status !== 503) return;
  const body = await response.json();
  const texts = response.ok ? body : [`${body.detail}, and new readings cannot be stored.`];
  const part = document.getElementById("banners");
  // The banner with a link is that of held readings. It comes with the page, and not with this poll.
  const shown = [...part.children].filter(banner => !banner.querySelector("a"));
  // A screen reader announces each one that is put in.
  if (texts.join("\n") === shown.map(each => each.textContent).join("\n")) return;
  for (const banner of shown) banner.remove();
  part.prepend(...texts.map(text => {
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
    const poll = await fetchOrThrow(`/live?patient=${encodeURIComponent(watching ?? "")}`);
    const latest = await poll.json();
    if (watching !== undefined && latest.mark !== mark) {
      const html = await (await fetchOrThrow(location.pathname + location.search)).text();
      mark = latest.mark;
      replaceParts(new DOMParser().parseFromString(html, "text/html"));
    }
    stalled.hidden = true;
  } catch {
    stalled.hidden = false;
  }
  setTimeout(refresh, POLL_EVERY_MS);
}

setTimeout(refresh, POLL_EVERY_MS);
