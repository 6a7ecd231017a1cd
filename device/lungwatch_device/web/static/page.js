// Fetches each screen from the device, and says so when the device stops answering.
// Every word comes from the device, already translated and escaped.
"use strict";

const STALE_AFTER_MS = 6000;
const WAKING_MS = 3000; // for the device to answer a phone that slept
const DRAFT_FOR_MS = 1800000; // older answers may no longer be true
const UNSAVED = "/diary/unsaved";
const BUSY_FOR_MS = 60000; // an analysis can keep a small Pi from taking a request
const DOUBLE_TAP_MS = 350;
const TOUCH_EVERY_MS = 20000;
const QUIET_DB = -75, LOUD_DB = -15;

const byId = (id) => document.getElementById(id);
const wordsOf = (id) => byId(id).innerHTML;
const main = document.querySelector("main");
const sources = new WeakMap(); // of each element, as the device sent it

let token = remember();
let key = null; // from the QR code or the form, until the device has answered it
let isAskingForKey = false;
let screen = null; // the last whole one
let measuredBefore = null; // the last result before the present measurement
let epoch = 0; // an answer to a request of an earlier one is out of date
let isPosting = false;
let once = randomId();
let answeredAt = Date.now();
let live = {};
let endsAt = null;
let pollTimer = null;
let touchedAt = 0;
let draft = storedDraft(); // the diary's answers so far, which outlast a reload

function remember(value) {
  try {
    if (value === null) localStorage.removeItem("token");
    else if (value) localStorage.setItem("token", value);
    return localStorage.getItem("token");
  } catch {
    return value ?? null; // storage is switched off
  }
}

function storedDraft() {
  try {
    return JSON.parse(sessionStorage.getItem("draft"));
  } catch {
    return null;
  }
}

function keepDraft(value) {
  draft = value;
  try {
    if (value) sessionStorage.setItem("draft", JSON.stringify(value));
    else sessionStorage.removeItem("draft");
  } catch {
    // storage is switched off
  }
}

function noteAnswers() {
  if (screen?.route !== UNSAVED) return;
  const fields = new URLSearchParams(new FormData(main.querySelector("form")));
  const hasAnswers = [...fields].some(([name, text]) => name !== "at" && text.trim());
  keepDraft({ fields: String(fields), hasAnswers, token, at: Date.now() });
}

function currentDraft() {
  const isOver = draft && (draft.token !== token || Math.abs(Date.now() - draft.at) >= DRAFT_FOR_MS);
  if (isOver) keepDraft(null);
  return draft;
}

function randomId() {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

function route() {
  return /^#\/[\w/-]*$/.test(location.hash) ? location.hash.slice(1) : "/";
}

function takeKeyFromAddress() {
  if (location.hash.length > 1 && !location.hash.startsWith("#/")) {
    key = location.hash.slice(1);
    history.replaceState(null, "", "/");
  }
}

// Gives the status and the body, or a status of 0 if there was no answer.
async function request(path, fields) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), 8000);
  try {
    const response = await fetch(path, {
      method: fields ? "POST" : "GET",
      body: fields,
      signal: giveUp.signal,
      headers: {
        Authorization: `Bearer ${token}`,
        "Phone-Time": Math.round(Date.now() / 1000),
        "Phone-Zone": Intl.DateTimeFormat().resolvedOptions().timeZone ?? "",
      },
    });
    // An answer that was cut short does not parse, and so counts as none.
    const isJson = response.status === 200 && path.match(/^\/(enter|screens)/);
    return { status: response.status, body: await (isJson ? response.json() : response.blob()) };
  } catch {
    return { status: 0 };
  } finally {
    clearTimeout(timer);
  }
}

// Replaces only the children that changed, so that focus and a screen reader keep their place.
function update(parent, html) {
  const parsed = document.createElement("template");
  parsed.innerHTML = html;
  const old = [...parent.children];
  const added = [];
  const wanted = [...parsed.content.children].map((child) => {
    const at = old.findIndex((each) => sources.get(each) === child.outerHTML);
    if (at >= 0) return old.splice(at, 1)[0];
    sources.set(child, child.outerHTML);
    added.push(child);
    return child;
  });
  old.forEach((each) => each.remove());
  wanted.forEach((child, at) => {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
  return added;
}

function startAtTheTop() {
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent.trim()} · Lungwatch`;
  scrollTo(0, 0);
  (main.querySelector("[aria-invalid]") ?? heading).focus();
  // The second of two taps must not answer the next screen.
  main.classList.add("settling");
  setTimeout(() => main.classList.remove("settling"), DOUBLE_TAP_MS);
}

function show(next, wasAsked) {
  const last = screen;
  screen = next;
  isAskingForKey = false;
  if (!last?.is_guiding) {
    measuredBefore = next.last_measured;
  } else if (!next.is_guiding && last.route === "/" && next.route === "/") {
    if (next.last_measured && next.last_measured !== measuredBefore) {
      location.hash = "#/result";
      return;
    }
  }
  if (next.route !== route()) history[wasAsked ? "pushState" : "replaceState"](null, "", `#${next.route}`);
  byId("home").hidden = next.route === "/";
  byId("worried").hidden = false;
  byId("unsaved").hidden = next.route === UNSAVED || !currentDraft()?.hasAnswers;
  update(byId("banner"), next.banner);
  update(byId("help-content"), next.help);
  if (next.is_form && !wasAsked && last?.route === next.route) return;
  const isNew = next.identity !== last?.identity || next.is_form;
  if (isNew || wasAsked) byId("notice").textContent = next.notice ?? "";
  const hadFocus = main.contains(document.activeElement);
  if (isNew) main.replaceChildren();
  const added = update(main, next.main);
  if (isNew) return startAtTheTop();
  if (hadFocus && !main.contains(document.activeElement)) {
    main.querySelector("h1").focus({ preventScroll: true });
  }
  const news = added.filter((each) => each.matches("[data-announce]"));
  if (news.length) byId("announcer").textContent = news.map((each) => each.innerText).join(" ");
}

// Nothing of the patient stays on a phone whose key has ended.
function forgetPatient() {
  screen = null;
  live = {};
  keepDraft(null);
  byId("home").hidden = byId("worried").hidden = byId("unsaved").hidden = true;
  for (const id of ["banner", "notice", "announcer"]) byId(id).replaceChildren();
  update(byId("help-content"), wordsOf("plain-help"));
}

function dropToken() {
  const stored = remember(); // another tab may have scanned the new code
  token = stored === token ? remember(null) : stored;
  forgetPatient();
  history.replaceState(null, "", "/");
}

function askForKey(error) {
  if (!isAskingForKey) {
    isAskingForKey = true;
    forgetPatient();
    update(main, wordsOf("key-screen"));
    startAtTheTop();
  }
  if (error) byId("key-error").innerHTML = wordsOf(error);
}

async function enter() {
  const tried = key;
  const { status, body } = await request("/enter", new URLSearchParams({ key: tried ?? "" }));
  if (![200, 401, 429].includes(status)) return;
  answeredAt = Date.now();
  if (key === tried) key = null;
  if (status === 200) token = remember(body.token);
  // An old QR code must not shut out a phone that is in.
  else if (!token) askForKey(tried && (status === 429 ? "too-many" : "wrong-key"));
}

function takeLive(body) {
  answeredAt = Date.now();
  live = body.live;
  endsAt = live.left_s === null ? null : Date.now() + 1000 * live.left_s;
}

async function poll(isNavigation = false) {
  clearTimeout(pollTimer);
  const asked = ++epoch;
  if (key || !token) await enter();
  if (token && asked === epoch) {
    const isKnown = screen?.route === route() && !isNavigation;
    const answers = route() === UNSAVED ? currentDraft()?.fields : "";
    const query = new URLSearchParams(answers);
    query.set("version", isKnown ? screen.version : "");
    const { status, body } = await request(`/screens${route()}?${query}`);
    if (asked !== epoch) return;
    if (status === 401) dropToken();
    if (status === 200) {
      takeLive(body);
      if (body.main && !isPosting) show(body, false);
      tick();
    }
  }
  if (asked !== epoch) return;
  const isRecording = main.querySelector("#level, .cue") && !document.hidden;
  pollTimer = setTimeout(poll, isRecording ? 200 : isAskingForKey ? 3000 : screen?.is_guiding ? 500 : 1000);
}

async function post(path, fields, isUrgent) {
  const isOfDiary = path === "/diary" && screen?.route.startsWith("/diary");
  isPosting = true;
  main.setAttribute("aria-busy", "true");
  fields.set("once", once);
  const until = Date.now() + BUSY_FOR_MS;
  // Someone in trouble gets the phone numbers without waiting for the device.
  const slow = setTimeout(() => isUrgent && openHelp(true), isStale() ? 0 : 2500);
  let answer = await request(`/screens${path}`, fields);
  while (answer.status === 503 && Date.now() < until) {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    answer = await request(`/screens${path}`, fields);
  }
  clearTimeout(slow);
  isPosting = false;
  main.removeAttribute("aria-busy");
  if (answer.status === 200) {
    once = randomId();
    byId("not-sent").hidden = true;
    takeLive(answer.body);
    if (isOfDiary) keepDraft(null);
    show(answer.body, true);
    noteAnswers();
  } else if (isUrgent) {
    once = randomId(); // it may have arrived, and been taken back before they say it again
    openHelp(true);
  } else {
    byId("notice").textContent = byId("failed").content.textContent;
    scrollTo(0, 0);
  }
  poll();
}

function isStale() {
  return Boolean(live.is_stale) || Date.now() - answeredAt > STALE_AFTER_MS;
}

function tick() {
  if (!document.hidden && document.body.classList.contains("stale") !== isStale()) {
    document.body.classList.toggle("stale", isStale());
    update(byId("stale"), isStale() ? wordsOf("stale-words") : "");
    if (isStale()) scrollTo(0, 0);
  }
  const timer = main.querySelector(".timer");
  if (timer && endsAt !== null) {
    const duration = Number(timer.dataset.duration);
    const left = Math.max(endsAt - Date.now(), 0) / 1000;
    const whole = Math.min(Math.ceil(left), duration);
    const minutes = `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
    timer.querySelector("span").textContent = duration < 60 ? whole : minutes;
    timer.querySelector(".left").style.strokeDashoffset = 100 - (100 * left) / duration;
  }
  if (byId("level")) {
    const share = isStale() ? 0 : (live.level_db - QUIET_DB) / (LOUD_DB - QUIET_DB);
    byId("level").style.width = `${100 * Math.min(Math.max(share, 0.02), 1)}%`;
  }
}

function openHelp(wasNotSent) {
  byId("not-sent").hidden = !wasNotSent;
  if (!byId("help").open) byId("help").showModal();
}

async function saveExport() {
  const { status, body } = await request("/export.csv");
  if (status !== 200) {
    byId("notice").textContent = byId("failed").content.textContent;
    return;
  }
  const link = Object.assign(document.createElement("a"), { download: "lungwatch.csv" });
  link.href = URL.createObjectURL(body);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// The hotspot stays open for a person who is busy with the Wi-Fi, but not for a page left open.
function touch() {
  if (!route().startsWith("/wifi") || Date.now() - touchedAt < TOUCH_EVERY_MS) return;
  touchedAt = Date.now();
  request("/wifi/touch", new URLSearchParams());
}

function reveal(button) {
  const isShown = byId("password").type === "password";
  byId("password").type = isShown ? "text" : "password";
  button.setAttribute("aria-pressed", isShown);
}

document.addEventListener("input", touch);
document.addEventListener("input", noteAnswers);

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target, button = event.submitter;
  const fields = new URLSearchParams(new FormData(form));
  if (form.id === "key-form") {
    key = fields.get("key");
    return poll();
  }
  if (button?.name) fields.set(button.name, button.value);
  const isUrgent = Boolean((button ?? form).closest("[data-urgent]"));
  // Its id is the same, so a second tap on it makes no second entry.
  if (!isPosting || form.id === "worried") post(form.getAttribute("action"), fields, isUrgent);
});

document.addEventListener("click", ({ target }) => {
  if (target.closest("#open-help, [data-help]")) openHelp(false);
  if (target.closest("#close-help")) byId("help").close();
  if (target.closest("[data-print]")) print();
  if (target.closest("[data-export]")) saveExport();
  if (target.matches("[data-reveal]")) reveal(target);
  touch();
});

addEventListener("hashchange", () => {
  takeKeyFromAddress();
  poll(true);
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (!document.body.classList.contains("stale")) answeredAt = Date.now() - STALE_AFTER_MS + WAKING_MS;
  poll();
});

update(byId("help-content"), wordsOf("plain-help"));
takeKeyFromAddress();
setInterval(tick, 200);
poll();
