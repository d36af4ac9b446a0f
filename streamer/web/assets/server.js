// The live page's source of data. `routes.py` answers it.

const PATIENCE_MS = 60_000;

class Refusal extends Error {
  constructor(code, why) {
    super(why);
    this.code = code;
  }
}

// A server that cannot be reached refuses without a code.
async function ask(part, query, read = "json") {
  let response, body;
  try {
    response = await fetch(`page/${part}?${hashOf(query).slice(1)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    body = await response[response.ok ? read : "json"]();
  } catch {
    throw new Refusal(null, "the server does not answer");
  }
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

const fromServer = {
  boards: (query) => ask("boards", query),
  // Null if the board still has the version `query.have`.
  board: (part, query) => ask(part, query),
  table: (board, format, list) => ask("table", { board, format, list }, "blob"),
  lacks: () => false,
};
