// Makes the page like a fresh copy of itself, changing only what differs.
// What is being typed or played stays as it is, and so does an element marked data-keep.
"use strict";

const CONTROLS = "input, select, textarea, button";
const READING_TIME_MS = 1000;

function isOrHolds(node, selector) {
  return node instanceof Element && (node.matches(selector) || node.querySelector(selector) !== null);
}

// Nodes with the same key are paired in their order.
function keyOf(node) {
  if (!(node instanceof Element)) return node.nodeName;
  const names = node.matches("button, option") ? ["name", "value"] : ["id", "action", "name"];
  return [node.nodeName, node.hasAttribute("data-keep"), ...names.map(name => node.getAttribute(name))].join(" ");
}

function isBeingFilledIn(node) {
  return isOrHolds(node, CONTROLS) && node.parentElement.closest("[data-typed]") !== null;
}

function isBeingPlayed(node) {
  return node.matches(".player") && node.querySelector("audio")?.played.length > 0;
}

function basisOf(form) {
  return [...form.querySelectorAll("[name=seen], [type=checkbox]")].map(each => each.value).join();
}

function markAsStale(form) {
  if (form.method !== "post" || form.querySelector("[data-stale]")) return;
  const banner = document.getElementById("stale-form").content.firstElementChild;
  form.prepend(banner.cloneNode(true));
}

// A press just after the form has changed was meant for what it showed before, so it is refused.
function renewLater(guard, before) {
  const renewed = guard.value;
  guard.value = before;
  setTimeout(() => { guard.value = renewed; }, READING_TIME_MS);
}

function morphAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (name !== "open" && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}

function morphNode(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof Element)) {
    old.data = fresh.data;
  } else if (old.matches("[data-typed]")) {
    if (basisOf(old) !== basisOf(fresh)) markAsStale(old);
    morphChildren(old, fresh);
  } else if (!old.matches("[data-keep]") && !isBeingFilledIn(old) && !isBeingPlayed(old)) {
    const before = old.getAttribute("value");
    morphAttributes(old, fresh);
    if (old.matches("[name=seen]")) renewLater(old, before);
    morphChildren(old, fresh);
  }
}

function removeUnlessInUse(node) {
  if (isOrHolds(node, "[data-typed]")) {
    for (const form of [node, ...node.querySelectorAll("*")]) {
      if (form.matches("[data-typed]")) markAsStale(form);
    }
  } else if (!isOrHolds(node, "[data-keep]") && !isBeingFilledIn(node)) {
    node.remove();
  }
}

function morphChildren(old, fresh) {
  const unpaired = new Map();
  for (const node of old.childNodes) {
    const key = keyOf(node);
    if (!unpaired.has(key)) unpaired.set(key, []);
    unpaired.get(key).push(node);
  }
  const pairs = [...fresh.childNodes].map(node => [unpaired.get(keyOf(node))?.shift(), node]);
  for (const nodes of unpaired.values()) nodes.forEach(removeUnlessInUse);

  let next = old.firstChild;
  for (const [paired, node] of pairs) {
    while (next instanceof Element && next !== paired && next.matches("[data-keep]")) next = next.nextSibling;
    if (paired) {
      morphNode(paired, node);
      // Moving an element would take the focus from it, or stop its sound.
      const staysPut = paired === next || paired.contains(document.activeElement) || isOrHolds(paired, "audio");
      if (staysPut) next = paired.nextSibling;
      else old.insertBefore(paired, next);
    } else if (!(old.closest("[data-typed]") && isOrHolds(node, CONTROLS))) {
      old.insertBefore(node, next);
      for (const guard of node.querySelectorAll?.("[name=seen]") ?? []) renewLater(guard, "");
    }
  }
}

function morphPage(fresh) {
  const href = document.activeElement.getAttribute("href");
  for (const name of ["header", "main"]) morphChildren(document.querySelector(name), fresh.querySelector(name));
  // The focus follows its link, since the rows of a list change places.
  if (href && document.activeElement.getAttribute("href") !== href) {
    document.activeElement.blur();
    const links = [...document.querySelectorAll("a:not([tabindex])")];
    links.find(link => link.getAttribute("href") === href)?.focus({ preventScroll: true });
  }
  document.dispatchEvent(new Event("morphed"));
}
