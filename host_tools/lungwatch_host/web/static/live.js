// Keeps the page up to date, says so when it cannot, and takes it off the screen with its login.
"use strict";

const POLL_EVERY_MS = 2000, TIMEOUT_MS = 15000;
const UNWATCHED_EVERY_MS = 30000;  // for a page that watches no patient
const SNAPSHOT_STALE_AFTER_MS = 5 * 60000;
const COVERED_AFTER_MS = 15 * 60000;  // with no word from the host, and none from the user
const { watching, snapshot } = document.body.dataset;
const here = location.pathname + location.search;
const csrf = document.querySelector("[name=csrf]").value;
let mark = null;  // the server's checksum of what the page shows
let wasActive = false, isUnreachable = false;
let fetchedAt = Date.now(), attendedAt = Date.now(), postedAt = -Infinity;

class PageGone extends Error {}

for (const name of ["keydown", "pointerdown"]) {
  document.addEventListener(name, () => { wasActive = true; attendedAt = Date.now(); });
}
document.addEventListener("input", ({ target }) => target.form?.setAttribute("data-typed", ""));

// Sent now, a form would give way to the browser's error page, and what was typed would be lost.
addEventListener("submit", event => {
  if (!isUnreachable || !event.target.matches("[method=post][data-typed]")) return;
  event.preventDefault();
  event.stopPropagation();
  alert("Not sent: the host cannot be reached. What you typed is still here.");
}, { capture: true });

addEventListener("submit", event => {
  if (!event.defaultPrevented && event.target.matches("[method=post]")) postedAt = Date.now();
});

async function fetchOrThrow(path) {
  // The server ends a login that only ever says "idle". The token says whose login it was.
  const headers = { "X-Refresh": wasActive ? "active" : "idle", "X-Csrf": csrf };
  wasActive = false;
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.redirected || [401, 403, 404].includes(response.status)) throw new PageGone();
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

function setCovered(isCovered) {
  document.querySelector("main").hidden = isCovered;
  document.getElementById("covered").hidden = !isCovered;
  if (isCovered) for (const audio of document.querySelectorAll("audio")) audio.pause();
}

// The host keeps what was typed for its author, and then decides who may see this page.
async function leave() {
  setCovered(true);
  for (const form of document.querySelectorAll("[method=post][data-typed]")) {
    const texts = [...new FormData(form)].filter(([name, value]) => typeof value === "string" && !name.includes("password"));
    const response = await fetch(form.getAttribute("action"), {
      method: "POST",
      body: new URLSearchParams(texts),
      headers: { "X-Refresh": "idle", "X-Draft": "keep" },
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (response.status >= 500) throw new Error(response.statusText);
    form.removeAttribute("data-typed");
  }
  location.replace(here);
}

// As an idle request, which stores nothing, so that it is answered on a full disk too.
async function refreshBanners() {
  const options = { headers: { "X-Refresh": "idle" }, signal: AbortSignal.timeout(TIMEOUT_MS) };
  const response = await fetch("/live/banners", options).catch(() => null);
  isUnreachable = response === null || [502, 504].includes(response.status);
  if (isUnreachable) throw new Error("The host cannot be reached");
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

// Returns whether the page is now up to date.
async function update() {
  await refreshBanners();
  const latest = await (await fetchOrThrow(`/live?patient=${encodeURIComponent(watching ?? "")}`)).json();
  attendedAt = Date.now();
  setCovered(false);
  const age = Date.now() - fetchedAt;
  // It is the answer to a form, and so cannot be fetched again.
  if (snapshot) return age < SNAPSHOT_STALE_AFTER_MS;
  if (watching === undefined ? age >= UNWATCHED_EVERY_MS : latest.mark !== mark) {
    const html = await (await fetchOrThrow(here)).text();
    morphPage(new DOMParser().parseFromString(html, "text/html"));
    [mark, fetchedAt] = [latest.mark, Date.now()];
  }
  return true;
}

async function refresh() {
  let isCurrent = false;
  try {
    isCurrent = await update();
  } catch (error) {
    // A new password ends this login, and leaving now would cut off the answer with the next one.
    const isPosting = Date.now() - postedAt < TIMEOUT_MS;
    if (error instanceof PageGone && !isPosting && await leave().then(() => true, () => false)) return;
    if (Date.now() - attendedAt > COVERED_AFTER_MS) setCovered(true);
  }
  document.getElementById("stalled").hidden = isCurrent;
  setTimeout(refresh, POLL_EVERY_MS);
}

setTimeout(refresh, POLL_EVERY_MS);
