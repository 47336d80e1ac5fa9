// Requests to `jaxbeat review`. Addresses are relative, so each carries the page's token.

async function request(path, options) {
  const response = await fetch(path, options).catch((error) => {
    if (error.name === "AbortError") throw error;
    throw new Error(
      "jaxbeat review is no longer running. Start it again, and open its new address.",
    );
  });
  if (response.ok) return response;
  throw Object.assign(new Error(await response.text()), { status: response.status });
}

export const get = async (path) => (await request(path)).json();

export const getBytes = async (path, signal) => (await request(path, { signal })).arrayBuffer();

export const post = async (path, body) =>
  (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

// The folder, and the sizes in which sound is sent.
export const about = await get("about");

// This tab's name, which keeps its undo its own. It is stored only while the page reloads, as a
// duplicated tab would get a copy.
export const tab = sessionStorage.getItem("tab") ?? crypto.randomUUID();
sessionStorage.removeItem("tab");
addEventListener("pagehide", () => sessionStorage.setItem("tab", tab));
