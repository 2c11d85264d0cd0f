// Calls to the public API. The key stays in this browser, and in this tab unless it is remembered.

const STORED = "epivigia.key";

export const key = {
  get: () => sessionStorage.getItem(STORED) ?? localStorage.getItem(STORED),
  set: (secret, remember) => (remember ? localStorage : sessionStorage).setItem(STORED, secret),
  forget: () => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(STORED)),
};

export class Problem extends Error {
  // A status of 0 means that there was no answer.
  constructor(status, detail, errors = [], errorCount = errors.length) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1));
    Object.assign(this, { status, errors, errorCount });
  }
}

async function send(method, path, { query = {}, body, secret = key.get() } = {}) {
  if (!/^[!-~]+$/.test(secret)) throw new Problem(401, "that is not a key: keys have no spaces or accents");
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const search = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== ""));
  const headers = { authorization: `Bearer ${secret}` };
  let response;
  try {
    response = await fetch(`v1${path}?${search}`, {
      method,
      headers: body instanceof FormData ? headers : { ...headers, "content-type": "application/json" },
      body: body instanceof FormData ? body : JSON.stringify(body),
      // A page that waits for ever would go on showing "no alarms".
      signal: method === "GET" ? AbortSignal.timeout(40_000) : undefined,
    });
  } catch {
    throw new Problem(0, "the server does not answer");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const error = new Problem(response.status, problem.detail ?? `the server answered ${response.status}`, problem.errors, problem.error_count);
  throw Object.assign(error, { questions: problem.questions });
}

export async function call(method, path, options) {
  const response = await send(method, path, options);
  return response.status === 204 ? null : response.json();
}

export const get = (path, query) => call("GET", path, { query });

export async function all(path, query) {
  const items = [];
  let cursor;
  do {
    const page = await get(path, { ...query, limit: 2000, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

// For what a stream may simply not have yet.
export const optional = (request) => request.catch((error) => (error.status === 409 ? null : Promise.reject(error)));

export async function download(path, query, name) {
  const address = URL.createObjectURL(await (await send("GET", path, { query })).blob());
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
