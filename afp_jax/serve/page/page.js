// Connects the button and dropped files to the server and the view.

import * as microphone from "./microphone.js";
import * as server from "./server.js";
import * as view from "./view.js";

const FIRST_SECONDS = 60; // Of a whole song, so much is searched.
const EARLY_CONFIDENCE = 0.989; // A match needs this while more sound may come, as it does on the socket.

let attempt = new AbortController(); // A new attempt cancels the one before it.
let stopListening = null;

/** Runs `find`, which gives an answer and the sound that it is of, and shows the answer and then its picture. */
async function identify(find) {
  attempt.abort();
  const own = (attempt = new AbortController());
  const { signal } = own;
  view.clear();
  try {
    const { answer, sound, options, noMatch } = await Promise.race([find(signal), server.watch(signal)]);
    signal.throwIfAborted();
    const caveat = answer.missing_parts ? " (a part of the catalogue did not answer)" : "";
    view.say(answer.match ? `Found: ${view.credit(answer.match)}${caveat}` : noMatch);
    if (!answer.match) return;
    view.showAnswer(answer);
    const why = await server.why(sound, options, signal).catch(() => null); // The answer stands without it.
    if (why && !signal.aborted) view.showWhy(why, answer.match);
  } catch (error) {
    if (!signal.aborted) view.say(error.message, true);
  } finally {
    own.abort(); // This turns the microphone off.
  }
}

async function fromMicrophone(signal) {
  view.say("Asking for the microphone…");
  const checked = server.check();
  const { rate, start, close } = await microphone.open(checked);
  const release = () => {
    close();
    stopListening = null;
    view.showListening(false);
  };
  if (signal.aborted) return close();
  signal.addEventListener("abort", release);
  const { listen_seconds: most } = await checked;
  const pieces = [];
  const heard = () => (pieces.length * (pieces[0]?.length ?? 0)) / rate;
  const showProgress = (seconds) => stopListening && view.say(`Listening, ${Math.round(seconds)} s…`);
  const connection = server.listen(rate, showProgress, signal);
  stopListening = () => {
    release();
    connection.end();
    view.say("Waiting for the server…");
  };
  view.showListening(true);
  view.say("Listening…");
  start((piece) => {
    if (!stopListening || signal.aborted) return;
    pieces.push(piece);
    connection.send(piece);
    view.element("level").value = microphone.level(piece);
    if (heard() >= most) stopListening();
  });

  // An iPhone refuses a socket whose certificate is self-signed. The sound so far is then sent again and again.
  let answer = await connection.answer;
  while (!answer) {
    if (stopListening) await new Promise((resolve) => setTimeout(resolve, heard() ? 1000 : 100));
    signal.throwIfAborted();
    const [seconds, isLast] = [heard(), !stopListening];
    const options = isLast ? {} : { min_confidence: EARLY_CONFIDENCE };
    const found = await server.search(microphone.toWav(pieces, rate, seconds), options, signal).catch((error) => {
      if (isLast || error.status !== 422) throw error; // The sound may still be too short for the model.
    });
    if (isLast || found?.match) answer = { ...found, seconds };
    else showProgress(seconds);
  }
  signal.throwIfAborted();
  release();
  const noMatch = pieces.some(microphone.level)
    ? `No match after ${Math.round(answer.seconds)} s. Move closer and try again, or the track may not be indexed.`
    : "The microphone gave only silence: check that it is not muted, and try again.";
  return { answer, sound: microphone.toWav(pieces, rate, answer.seconds), noMatch };
}

function identifyFile(file, isFolder = false) {
  if (!file) return;
  identify(async (signal) => {
    view.say(`Searching for ${file.name}…`);
    const isReadable = !isFolder && (await file.slice(0, 1).arrayBuffer().then(Boolean, () => false));
    if (!isReadable) throw new Error(`${file.name} is a folder or cannot be read: drop one audio file.`);
    const limits = await server.check();
    const sound = file.slice(0, limits.body_bytes);
    const options = { first_seconds: Math.min(FIRST_SECONDS, limits.sound_seconds) };
    const answer = await server.search(sound, options, signal).catch((error) => {
      if (error.status !== 422 || sound.size === file.size) throw error;
      const limit = `${+(limits.body_bytes / 2 ** 20).toFixed(1)} MiB`;
      throw new Error(`${file.name} is over the limit of ${limit}, and its first part is not audio by itself.`);
    });
    return { answer, sound, options, noMatch: `No match for ${file.name}.` };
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
    if (name === "drop") {
      const { files, items } = event.dataTransfer;
      identifyFile(files[0], items[0]?.webkitGetAsEntry()?.isDirectory);
    }
  });
}
if (microphone.obstacle()) view.say(microphone.obstacle(), true);
