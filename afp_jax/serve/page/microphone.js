// Opens the microphone, and says what to do when that fails.

import { UNREACHABLE } from "./server.js";

// These three are made for speech, and remove music.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
const ADVICE = {
  NotAllowedError: "The microphone was refused: allow it in the browser's settings for this site, and try again.",
  NotFoundError: "No microphone was found: connect one and try again, or choose a file.",
  NotReadableError: "The microphone cannot be read: close the program that is using it, and try again.",
};

/** Why this page cannot have a microphone, or null if it can. */
export function obstacle() {
  if (!window.isSecureContext) {
    return "Browsers allow the microphone only over HTTPS: start afp serve with --certificate and --key, or choose a file.";
  }
  return navigator.mediaDevices?.getUserMedia ? null : "This browser cannot record: use another, or choose a file.";
}

/** Gives the sample rate, `start(onPiece)` and `close()`, once the server is `checked`. Each piece is an Int16Array. */
export async function open(checked) {
  if (obstacle()) throw new Error(obstacle());
  const context = new AudioContext(); // Safari starts one only while the click is fresh.
  let stream;
  const close = () => {
    stream?.getTracks().forEach((track) => track.stop());
    if (context.state !== "closed") context.close();
  };
  try {
    await checked;
    await context.audioWorklet.addModule("capture.js").catch(() => Promise.reject(new Error(UNREACHABLE)));
  } catch (error) {
    close();
    throw error;
  }
  try {
    stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED });
    await context.resume();
  } catch (error) {
    close();
    throw new Error(ADVICE[error.name] ?? `The microphone does not work (${error.message}): choose a file instead.`);
  }
  const start = (onPiece) => {
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    capture.port.onmessage = ({ data }) => onPiece(data);
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination); // Its output is silent.
  };
  return { rate: Math.round(context.sampleRate), start, close };
}

/** From 0 at 70 dB under full scale to 1 at full scale. */
export function level(piece) {
  const power = piece.reduce((sum, sample) => sum + (sample / 32768) ** 2, 0) / piece.length;
  return Math.max(0, 1 + (10 * Math.log10(power)) / 70);
}

/** The first `seconds` of the pieces as a WAV file. */
export function toWav(pieces, rate, seconds) {
  const samples = new Blob(pieces).slice(0, 2 * Math.round(seconds * rate));
  const format = new Uint32Array([16, 1 | (1 << 16), rate, 2 * rate, 2 | (16 << 16)]); // PCM, mono, 16 bits.
  const size = (bytes) => new Uint32Array([bytes]);
  return new Blob(["RIFF", size(36 + samples.size), "WAVEfmt ", format, "data", size(samples.size), samples]);
}
