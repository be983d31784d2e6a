// Keeps the list fresh, but never moves a row from under the pointer or the keyboard.
setInterval(async () => {
  const list = document.getElementById("triage");
  if (document.hidden || list.querySelector("a:hover, :focus-visible")) return;
  let fresh;
  try {
    const response = await fetch(location.href);
    fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("triage");
  } catch {
    // Shown below.
  }
  const stale = document.getElementById("stale");
  stale.hidden = Boolean(fresh);
  if (fresh) list.replaceWith(fresh);
  else list.before(stale);
}, 10000);
