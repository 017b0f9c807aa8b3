// Writes to the page. Tags and names only ever go into `textContent`, so they stay text.

export const element = (id) => document.getElementById(id);

const title = (candidate) => candidate.title ?? candidate.track.split(/[\\/]/).pop();
const percent = (candidate) => `${Math.round(100 * candidate.confidence)} %`;
export const credit = (candidate) => [candidate.artist, title(candidate)].filter(Boolean).join(" – ");

/** Where the match begins in the track, as 1:07 or 1:02:07. */
function place(candidate) {
  const seconds = Math.max(0, Math.floor(candidate.offset + candidate.query_start * candidate.tempo));
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const padded = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${padded(minutes)}` : minutes}:${padded(seconds % 60)}`;
}

export function say(sentence, isTrouble = false) {
  element("status").textContent = sentence;
  element("status").classList.toggle("trouble", isTrouble);
}

export function showListening(isListening) {
  document.body.classList.toggle("listening", isListening);
  element("listen").textContent = isListening ? "Stop" : "Listen";
  element("level").value = 0;
}

export function clear() {
  for (const id of ["match", "others", "why"]) element(id).hidden = true;
  element("others").open = false;
}

export function showAnswer({ match, candidates: [, ...others] }) {
  element("title").textContent = title(match);
  element("artist").textContent = match.artist ?? "";
  element("fields").textContent = Object.entries(match.fields ?? {}).map((field) => field.join(": ")).join(" · ");
  element("place").textContent = place(match);
  element("confidence").textContent = percent(match);
  element("match").title = match.track;
  element("candidates").replaceChildren(...others.map(item));
  element("match").hidden = false;
  element("others").hidden = !others.length;
}

function item(candidate) {
  const [row, name, figures] = ["li", "bdi", "span"].map((tag) => document.createElement(tag));
  name.textContent = credit(candidate);
  figures.textContent = `at ${place(candidate)}, confidence ${percent(candidate)}`;
  row.append(name, figures);
  return row;
}

/** The picture's words are the page's own text, so they follow its fonts, its width and its theme. */
export function showWhy({ seconds, heard, stored, similarity }, match) {
  element("picture").src = heard;
  if (stored) element("stored").src = stored;
  element("stored").hidden = !stored;
  element("named").textContent = credit(match);
  element("where").textContent = stored ? `, matching from ${place(match)}` : ": its audio is not at hand";
  element("curve").setAttribute("points", similarity.map(([time, value]) => [time / seconds, 1 - value]).join(" "));
  element("length").textContent = `${seconds.toFixed(1)} s`;
  element("why").hidden = false;
}
