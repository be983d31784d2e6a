// The patient's rate and sensor, in plain words. Only a fresh, readable signal is green.
(() => {
  const $ = (id) => document.getElementById(id);

  function describe(state) {
    const { style, words } = state.connection;
    if (words === "No device") return ["", "You have no sensor at the moment", "Your clinic can give you one."];
    if (words === "No data yet") return ["warn", "Your sensor has not connected yet", "Switch it on, put it on, and stay in reach of your Wi-Fi."];
    const isBlind = state.episodes.some((e) => e.ongoing && ["gap", "noise"].includes(e.kind));
    if (state.hr) return ["ok", "Your sensor is connected", ""];
    if (words.startsWith("Last data")) return ["warn", "Your sensor is not connected", `${words}. Check that it is on, charged and in reach of your Wi-Fi.`];
    if (isBlind || style !== "ok") return ["warn", "Connected, but the signal is unclear", "Check that the electrodes stick well, and keep still for a moment."];
    return ["", "Connected, with no reading just now", state.behind || state.error ? "Nabz is catching up. Your recording is kept." : ""];
  }

  function show(rate, [style, words, advice]) {
    $("rate").textContent = rate ?? "–";
    $("connection").className = `badge ${style}`;
    if ($("connection").textContent !== words) $("connection").textContent = words;
    $("advice").textContent = advice;
    $("advice").hidden = !advice;
  }

  Nabz.watch($("now").dataset.events, (state) => {
    $("synthetic").hidden = !state.synthetic;
    show(state.hr, describe(state));
  }, () => show(null, ["warn", "This page is not updating", "Check your phone's connection, or sign in again."]));
})();
