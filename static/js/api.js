// Requests to the server. Paths are relative to the page, so that any prefix works.

const TOKEN_KEY = `b2fmap-token:${new URL(".", document.baseURI).pathname}`;
const READ_TIMEOUT_MS = 20_000;

/** `status` is 0 if no answer came. */
export class RequestError extends Error {
  constructor(message, status = 0, retryAfterS = 0) {
    super(message);
    Object.assign(this, { status, retryAfterS });
  }
}

let token = null;
try {
  token = sessionStorage.getItem(TOKEN_KEY);
} catch {
  // Storage is forbidden in some frames. The token then lasts until a reload.
}

export const hasToken = () => token !== null;

export function keepToken(value) {
  token = value;
  try {
    if (value === null) sessionStorage.removeItem(TOKEN_KEY);
    else sessionStorage.setItem(TOKEN_KEY, value);
  } catch {
    // As above.
  }
}

export const authorization = (value = token) => (value ? { Authorization: `Bearer ${value}` } : {});

async function request(path, options) {
  let response;
  try {
    response = await fetch(path, options);
  } catch {
    throw new RequestError("The server cannot be reached.");
  }
  const body = await response.json().catch(() => null);
  if (response.ok && body) return { status: response.status, body };
  const message = body?.detail ?? `The server's answer (status ${response.status}) could not be read.`;
  throw new RequestError(message, response.status, Number(response.headers.get("Retry-After")) || 0);
}

export async function get(path, withToken = token) {
  return (await request(path, { headers: authorization(withToken), signal: AbortSignal.timeout(READ_TIMEOUT_MS) }))
    .body;
}

export const postDrive = (file) => request("api/drives", { method: "POST", headers: authorization(), body: file });

export const remove = async (path) => (await request(path, { method: "DELETE", headers: authorization() })).body;

export const drivePath = (id) => `api/drives/${encodeURIComponent(id)}`;

/** Makes a function that loads something for one place on the page, and ignores answers that a later call overtook. */
export function latestOnly() {
  let calls = 0;
  return async (promise, show, fail) => {
    const call = ++calls;
    let answer;
    try {
      answer = await promise;
    } catch (error) {
      return call === calls && fail(error);
    }
    return call === calls && show(answer);
  };
}
