// Connects the button and dropped files to the server and the view.

import * as microphone from "./microphone.js";
import * as server from "./server.js";
import * as view from "./view.js";

const LIKELY = 0.3; // A guess with less confidence is not worth naming.

let attempt = new AbortController(); // A new attempt cancels the one before it.
let stopListening = null;

/** Runs `find`, which gives an answer and the sound that it is of, and shows the answer and then its picture. */
async function identify(find) {
  attempt.abort();
  const { signal } = (attempt = new AbortController());
  view.clear();
  try {
    const { answer, sound, noMatch } = await find(signal);
    signal.throwIfAborted();
    view.say(answer.match ? `Found: ${view.credit(answer.match)}` : noMatch);
    view.showAnswer(answer);
    if (!answer.candidates.length) return;
    const picture = await server.plot(sound, signal).catch(() => null); // The answer stands without it.
    if (picture && !signal.aborted) view.showPicture(picture);
  } catch (error) {
    if (!signal.aborted) view.say(error.message, true);
  }
}

async function fromMicrophone(signal) {
  view.say("Asking for the microphone…");
  const { rate, start, close } = await microphone.open();
  const pieces = [];
  const release = () => {
    close();
    stopListening = null;
    view.showListening(false);
  };
  if (signal.aborted) return close();
  signal.addEventListener("abort", release);
  try {
    const connection = server.listen(rate, showGuess, signal);
    stopListening = () => {
      release();
      connection.end();
    };
    view.showListening(true);
    view.say("Listening…");
    start((piece) => {
      pieces.push(piece);
      connection.send(piece);
      view.element("level").value = microphone.level(piece);
    });
    const answer = await connection.answer;
    const noMatch = pieces.some(microphone.level)
      ? `No match after ${Math.round(answer.seconds)} s. Move closer and try again, or the track may not be indexed.`
      : "The microphone gave only silence: check that it is not muted, and try again.";
    return { answer, sound: microphone.toWav(pieces, rate, answer.seconds), noMatch };
  } finally {
    if (!signal.aborted) release();
  }
}

function showGuess({ candidates: [best], seconds }) {
  const guess = best?.confidence >= LIKELY ? ` Perhaps ${view.credit(best)}` : "";
  view.say(`Listening, ${Math.round(seconds)} s…${guess}`);
}

function identifyFile(file) {
  if (!file) return;
  identify(async (signal) => {
    view.say(`Searching for ${file.name}…`);
    return { answer: await server.search(file, signal), sound: file, noMatch: `No match for ${file.name}.` };
  });
}

view.element("listen").onclick = () => (stopListening ? stopListening() : identify(fromMicrophone));
view.element("choose").onclick = () => view.element("file").click();
view.element("file").onchange = ({ target }) => {
  identifyFile(target.files[0]);
  target.value = ""; // The same file may then be chosen again.
};
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    if (name === "drop") identifyFile(event.dataTransfer.files[0]);
  });
}
if (microphone.obstacle()) view.say(microphone.obstacle(), true);
