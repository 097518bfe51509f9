// The daemon's HTTP API. Addresses are relative, so the page also works behind a proxy.

async function call(route, options, timeoutMs) {
  // AbortSignal.timeout would keep each finished request alive until its timer fires.
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), timeoutMs);
  try {
    const response = await fetch(`api/v1/${route}`, { ...options, signal: abort.signal });
    return { ok: response.ok, status: response.status, body: await response.json() };
  } catch {
    return {
      ok: false,
      status: 0,
      body: { error: "The device did not answer. Check that cmvsd is running." },
    };
  } finally {
    clearTimeout(timer);
  }
}

const bearing = (token) => (token ? { Authorization: `Bearer ${token}` } : {});

/** Resolves to `ok`, the `body`, and the HTTP `status`, which is 0 if there is no answer. */
export const read = (route, token) => call(route, { headers: bearing(token) }, 5000);

/** The group's reports, or null if there is no answer. */
export async function fetchGroup(token) {
  const { ok, body } = await read("group", token);
  return ok ? body : null;
}

/** Sends a command, and resolves as `read` does. */
export function post(name, values, token) {
  const headers = { "Content-Type": "application/json", ...bearing(token) };
  return call(name, { method: "POST", headers, body: JSON.stringify(values) }, 60_000);
}
