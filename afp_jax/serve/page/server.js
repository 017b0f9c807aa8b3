// Talks to the server that this page came from. Every failure is an Error with a sentence for the user.

const UNREACHABLE = "The server does not answer: check that afp serve is running, and open the link that it printed.";

function address(route, options = {}) {
  const url = new URL(route, location.href);
  const token = new URLSearchParams(location.search).get("token");
  url.search = new URLSearchParams(token ? { ...options, token } : options);
  return url;
}

function refusal(sentence) {
  return new Error(`${sentence[0].toUpperCase()}${sentence.slice(1)}.`);
}

async function post(route, file, signal) {
  const response = await fetch(address(route), { method: "POST", body: file, signal }).catch(() => {
    throw new Error(UNREACHABLE);
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `the server answers ${response.status}` }));
  throw refusal(error);
}

export const search = async (file, signal) => (await post("search", file, signal)).json();
export const plot = async (file, signal) => (await post("plot", file, signal)).blob();

/** Gives `send(piece)`, `end()` and the promise `answer`. `onGuess` gets each answer before the final one. */
export function listen(rate, onGuess, signal) {
  const socket = new WebSocket(address("listen", { rate }).href.replace(/^http/, "ws"));
  const opened = new Promise((resolve) => (socket.onopen = resolve));
  const send = (message) => opened.then(() => socket.readyState === WebSocket.OPEN && socket.send(message));
  signal.addEventListener("abort", () => socket.close());
  const answer = new Promise((resolve, reject) => {
    socket.onclose = () => reject(new Error(UNREACHABLE));
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.error) reject(refusal(message.error));
      else if (message.final) resolve(message);
      else onGuess(message);
    };
  });
  return { send, end: () => send("end"), answer };
}
