// Fetches this page again every two seconds, and swaps in only what changed, so that a selection in the rest survives.
const main = document.querySelector("main");
const unreachable = document.getElementById("unreachable");
let answeredAt = new Date();

function show(parts) {
  parts.forEach((part, place) => {
    const old = main.children[place];
    if (!old) main.append(part);
    else if (!old.isEqualNode(part)) old.replaceWith(part);
  });
  while (main.children.length > parts.length) main.lastElementChild.remove();
}

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    show([...page.querySelector("main").children]);
    answeredAt = new Date();
    unreachable.hidden = true;
  } catch {
    unreachable.textContent = `Out of date: this worker has not answered since ${answeredAt.toLocaleString()}.`;
    unreachable.hidden = false;
  }
  setTimeout(refresh, 2000);
}

setTimeout(refresh, 2000);
