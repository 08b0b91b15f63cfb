// Keeps the status page up to date. Without this script the page still works, by reloading.

const offline = document.getElementById("offline");
// Resolves an address without the page's user name and password, which fetch does not accept.
const withoutCredentials = (address) => new URL(address, location.origin + location.pathname);

// Sums up what a page says about the state of the sources.
function statesOf(main) {
  const states = main.querySelectorAll(".heading .badge, .sources .badge, .problem, .alert");
  return [...states].map((state) => state.className).join();
}

// Replaces the content, and gives the keyboard's focus back to the same link if it is still there.
function show(shown, fresh) {
  const focused = shown.querySelector(":focus");
  shown.replaceChildren(...fresh.childNodes);
  const controls = [...shown.querySelectorAll("a, button")];
  controls.find((control) => control.isEqualNode(focused))?.focus({ preventScroll: true });
}

async function refresh() {
  try {
    const address = withoutCredentials(location.search);
    const reply = await fetch(address, { signal: AbortSignal.timeout(10000) });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    const fresh = page.querySelector("main");
    const shown = document.querySelector("main");
    // A reader who is selecting text or using the keyboard is disturbed only by a change of state.
    const isBusy = !getSelection().isCollapsed || shown.querySelector(":focus-visible");
    if (statesOf(fresh) != statesOf(shown) || !isBusy) show(shown, fresh);
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, document.querySelector(".sources") ? 5000 : 1500);
}

// Sends "Sync now" in the background, so that the reader stays on the page.
document.addEventListener("submit", async (event) => {
  if (event.target.method != "post") return;
  event.preventDefault();
  const button = event.target.querySelector("button");
  button.disabled = true;
  const address = withoutCredentials(event.target.getAttribute("action"));
  const reply = await fetch(address, { method: "POST" }).catch(() => null);
  button.textContent = reply?.ok ? "Requested" : "Failed";
});

setTimeout(keepFresh, 1500);
