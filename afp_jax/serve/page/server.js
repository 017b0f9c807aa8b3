// Talks to the server that this page came from. Every failure is an Error with a sentence for the user.

export const UNREACHABLE = "The server does not answer: check that afp serve is running, and try again.";
const PATIENCE_MS = 6000; // The server answers /health at once, however long its queue is.

function address(route, options = {}) {
  const url = new URL(route, location.href);
  const token = new URLSearchParams(location.search).get("token");
  url.search = new URLSearchParams(token ? { ...options, token } : options);
  return url;
}

function refusal(sentence, status) {
  return Object.assign(new Error(`${sentence[0].toUpperCase()}${sentence.slice(1).replaceAll("`", "")}.`), { status });
}

async function ask(route, options, request) {
  const response = await fetch(address(route, options), { cache: "no-store", ...request }).catch(() => {
    throw new Error(UNREACHABLE);
  });
  const body = await response.json().catch(() => ({ error: `the server answers ${response.status}` }));
  if (body.error) throw refusal(body.error, response.status);
  return body;
}

const health = () => ask("health", {}, { signal: AbortSignal.timeout(PATIENCE_MS) });
export const search = (body, options, signal) => ask("search", options, { method: "POST", body, signal });
export const why = (body, options, signal) => ask("why", options, { method: "POST", body, signal });

/** Gives the server's limits, once it is known to be up and to take the token. A socket or an upload would hide why not. */
export async function check() {
  const limits = await health();
  const page = await fetch(address(""), { method: "HEAD", signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => null);
  if (page?.status === 401) throw refusal("the token is out of date: open the link that afp serve printed last");
  return limits;
}

/** Never resolves. It rejects once the server has stopped answering, unless `signal` has ended the watch. */
export async function watch(signal) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, PATIENCE_MS / 3));
    signal.throwIfAborted();
    await health();
  }
}

/**
 * Gives `send(piece)`, `end()` and the promise `answer`, which is null if the socket fails.
 * `onProgress` gets the seconds that have been searched so far.
 */
export function listen(rate, onProgress, signal) {
  const socket = new WebSocket(address("listen", { rate }).href.replace(/^http/, "ws"));
  const opened = new Promise((resolve) => (socket.onopen = resolve));
  const send = (message) => opened.then(() => socket.readyState === WebSocket.OPEN && socket.send(message));
  signal.addEventListener("abort", () => socket.close());
  setTimeout(() => socket.readyState === WebSocket.CONNECTING && socket.close(), PATIENCE_MS);
  const answer = new Promise((resolve, reject) => {
    socket.onclose = () => resolve(null);
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.error) reject(refusal(message.error));
      else if (message.final) resolve(message);
      else onProgress(message.seconds);
    };
  });
  return { send, end: () => send("end"), answer };
}
