// The player's cursor, printing, and asking before anything is lost or done twice.
"use strict";

document.addEventListener("click", event => {
  const button = event.target.closest("button");
  if (button?.dataset.confirm && !confirm(button.dataset.confirm)) event.preventDefault();
  if (button?.hasAttribute("data-print")) print();
});

const SAME_PRESS_MS = 2000;
let submittedAt = -Infinity;

document.addEventListener("submit", event => {
  if (event.timeStamp - submittedAt < SAME_PRESS_MS) return event.preventDefault();
  submittedAt = event.timeStamp;
  event.target.removeAttribute("data-typed");
});

addEventListener("beforeunload", event => {
  const fields = document.querySelectorAll("[method=post][data-typed] :is(textarea, [type=text], [type=tel])");
  const isUnsaved = field => field.value && (field.value !== field.defaultValue || field.matches("textarea"));
  if ([...fields].some(isUnsaved)) event.preventDefault();
});

const wiredPlayers = new WeakSet();

function wirePlayer(audio) {
  if (wiredPlayers.has(audio)) return;
  wiredPlayers.add(audio);
  const player = audio.closest(".player"), seconds = Number(audio.dataset.seconds);
  const [cursor, picture, button] = [".cursor", "image", "[data-play]"].map(s => player.querySelector(s));
  const label = button.textContent;

  const follow = () => {
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, `${100 * audio.currentTime / seconds}%`);
  };
  const followWhilePlaying = () => {
    follow();
    if (!audio.paused) requestAnimationFrame(followWhilePlaying);
  };
  audio.addEventListener("timeupdate", follow);
  audio.addEventListener("pause", () => { button.textContent = label; });
  audio.addEventListener("error", () => { button.textContent = "The sound could not be loaded"; });
  audio.addEventListener("play", () => {
    for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
    button.textContent = "Pause";
    followWhilePlaying();
  });
  button.addEventListener("click", () => audio.paused ? audio.play() : audio.pause());
  picture.addEventListener("click", event => {
    const box = picture.getBoundingClientRect();
    audio.currentTime = seconds * (event.clientX - box.left) / box.width;
    audio.play();
  });
}

const wirePlayers = () => document.querySelectorAll(".player audio").forEach(wirePlayer);
wirePlayers();
document.addEventListener("morphed", wirePlayers);
