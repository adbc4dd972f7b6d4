// Questions to the server, and making elements. Text from a file is only ever text.

export const element = (id) => document.getElementById(id);
export const made = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Our own messages end in a way out, after a semicolon. One that begins with a file's name keeps its case.
export const sentence = (text) => text && text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1)).replace(/\.?$/, ".");

export class Stale extends Error {}

// Returns the server's facts, with any `pixels`. It throws an error whose message is for the user.
export async function ask(path, body, signal) {
  let answer, bytes;
  try {
    answer = await fetch(path, body ? { method: "POST", body: JSON.stringify(body), signal } : { signal });
    bytes = new Uint8Array(await answer.arrayBuffer());
  } catch {
    throw signal?.aborted ? new Stale() : new Error("imrestore view has stopped. Start it again.");
  }
  if (answer.status === 409) throw new Stale();
  const end = answer.ok ? bytes.indexOf(10) : bytes.length;
  const text = new TextDecoder().decode(bytes.subarray(0, end));
  if (answer.status === 403) throw new Error(text);
  const facts = JSON.parse(text);
  if (!answer.ok) throw new Error(sentence(facts.error));
  return end + 1 < bytes.length ? { ...facts, pixels: bytes.subarray(end + 1) } : facts;
}

let pending = 0;

// Marks the page as busy during the work, and shows any failure in the element.
export async function attempt(message, work) {
  document.body.ariaBusy = ++pending > 0;
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Stale)) message.textContent = error.message;
  } finally {
    document.body.ariaBusy = --pending > 0;
  }
}

export const isBusy = () => pending > 0;
