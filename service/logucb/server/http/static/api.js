// Calls this server's own API. Paths are relative, so the console also works behind a proxy's prefix.

const TOKEN = "logucb-token";
const TIMEOUT_MS = 30000;

/** `status` is 0 if the server did not answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// A browser may forbid storage. The token then lasts until the page is loaded again.
function inStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = inStorage((storage) => storage.getItem(TOKEN)) ?? "";

export const hasToken = () => token !== "";

export function setToken(text) {
  token = text;
  inStorage((storage) => storage.setItem(TOKEN, text));
}

async function send(path, options = {}) {
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let response, answer;
  try {
    response = await fetch(path, { ...options, headers, cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
    answer = await response.json();
  } catch {
    throw new ApiError(0, "the server does not answer");
  }
  if (!response.ok) throw new ApiError(response.status, answer.error?.message ?? `status ${response.status}`);
  return answer;
}

const pathOf = (model, part) => `v1/models/${encodeURIComponent(model)}${part}`;

export const listModels = async () => (await send("v1/models")).models;
export const read = (model, part, query = {}) => send(`${pathOf(model, part)}?${new URLSearchParams(query)}`);
export const post = (model, part, body) =>
  send(pathOf(model, part), { method: "POST", headers: { "Content-Type": "application/json" }, body });
