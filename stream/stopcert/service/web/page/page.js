// Fetches this page again every two seconds, and edits only what changed, so that focus and selection survive.
const main = document.querySelector("main");
const unreachable = document.getElementById("unreachable");
const box = document.querySelector("[name=q]");
let answeredAt = new Date();
let timer;
let turn = 0;

const key = (node) => node.nodeName + (node.dataset?.key ?? node.classList?.value ?? "");

function editText(node, text) {
  const shortest = Math.min(node.length, text.length);
  let start = 0;
  let end = 0;
  while (start < shortest && node.data[start] === text[start]) start++;
  while (start + end < shortest && node.data.at(-1 - end) === text.at(-1 - end)) end++;
  node.replaceData(start, node.length - start - end, text.slice(start, text.length - end));
}

function edit(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text) return editText(old, fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  // Nothing that stays is moved, since that would drop its focus.
  const rest = [...old.childNodes];
  for (const child of [...fresh.childNodes]) {
    const place = (child instanceof Text ? rest.slice(0, 1) : rest).findIndex((node) => key(node) === key(child));
    if (place < 0) {
      old.insertBefore(child, rest[0] ?? null);
    } else {
      for (const gone of rest.splice(0, place)) gone.remove();
      edit(rest.shift(), child);
    }
  }
  for (const gone of rest) gone.remove();
}

async function refresh(mine) {
  let why = "the service has not answered";
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
    if ([401, 403].includes(response.status)) why = "reload the page to sign in again";
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (mine !== turn) return;
    edit(main, page.querySelector("main"));
    document.title = page.title;
    answeredAt = new Date();
    unreachable.hidden = true;
  } catch {
    if (mine !== turn) return;
    const text = `Out of date since ${answeredAt.toISOString().slice(0, 16).replace("T", " ")} UTC: ${why}.`;
    if (unreachable.textContent !== text) unreachable.textContent = text;
    unreachable.hidden = false;
  }
  refreshIn(2000);
}

// An answer that is still on its way may be for another address, so it is dropped.
function refreshIn(delay) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delay, ++turn);
}

// The address holds the search, and both the box and the list follow it. One search is one step back.
box.addEventListener("input", () => {
  const url = new URL(location.href);
  for (const name of ["q", "page", "matter"]) url.searchParams.delete(name);
  if (box.value) url.searchParams.set("q", box.value);
  url.hash = "";
  history[history.state?.typing ? "replaceState" : "pushState"]({ typing: box.value !== "" }, "", url);
  refreshIn(200);
});
box.form.addEventListener("submit", (event) => {
  event.preventDefault();
  history.replaceState(null, "");
  refreshIn(0);
});
for (const name of ["pageshow", "popstate"]) {
  addEventListener(name, (event) => {
    box.value = new URLSearchParams(location.search).get("q") ?? "";
    refreshIn(event.persisted === false ? 2000 : 0);
  });
}
