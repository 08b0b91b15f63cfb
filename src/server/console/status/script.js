// Keeps the page current. Without this script it still works, by reloading.

const offline = document.getElementById("offline");
// Without a user name and password, which fetch refuses to have in an address.
const own = (address) => new URL(address, location.origin + location.pathname);

async function refresh() {
  try {
    const reply = await fetch(own(location.search), { signal: AbortSignal.timeout(10000) });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").querySelector("main");
    const shown = document.querySelector("main");
    // Swapping would take the reader's selection or keyboard focus away.
    if (getSelection().isCollapsed && !shown.querySelector(":focus-visible")) {
      shown.replaceChildren(...fresh.childNodes);
    }
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, document.querySelector(".sources") ? 5000 : 1500);
}

document.addEventListener("submit", async (event) => {
  if (event.target.method != "post") return;
  event.preventDefault();
  const button = event.target.querySelector("button");
  button.disabled = true;
  const reply = await fetch(own(event.target.getAttribute("action")), { method: "POST" }).catch(() => null);
  button.textContent = reply?.ok ? "Requested" : "Failed";
});

setTimeout(keepFresh, 1500);
