// The sound of an urgent alert: at each new notice, and again while it waits.
const Alarm = (() => {
  const AGAIN_MS = 60000;
  const offer = document.getElementById("sound-off");
  // Shared by a browser's tabs and pages, so that moving about does not set it off again.
  const last = () => JSON.parse(localStorage.getItem("alarm") ?? "{}");
  let audio, waiting = null;

  function play() {
    for (const [at, hz] of [[0, 880], [0.25, 880], [0.5, 1175], [1, 880], [1.25, 1175]]) {
      const tone = new OscillatorNode(audio, { frequency: hz, type: "triangle" });
      tone.connect(new GainNode(audio, { gain: 0.5 })).connect(audio.destination);
      tone.start(audio.currentTime + at);
      tone.stop(audio.currentTime + at + 0.18);
    }
  }

  function soundIfDue() {
    const { notice, at = 0 } = last();
    // Whoever has an alert's own page in view is dealing with it.
    const isAttending = document.getElementById("finding") && !document.hidden;
    const isDue = waiting && (waiting !== notice || (!isAttending && Math.abs(Date.now() - at) >= AGAIN_MS));
    if (isDue && !audio) {
      audio = new AudioContext();
      audio.onstatechange = soundIfDue;
    }
    if (offer) offer.hidden = !isDue || audio.state === "running";
    if (!isDue || audio.state !== "running") return;
    localStorage.setItem("alarm", JSON.stringify({ notice: waiting, at: Date.now() }));
    play();
  }

  // A browser plays nothing until its user has touched the page.
  for (const name of ["click", "keydown"]) addEventListener(name, () => audio?.resume());

  return {
    // `notice` names the newest notice of an urgent alert that waits, or is null.
    follow(notice) {
      waiting = notice;
      soundIfDue();
    },
  };
})();
