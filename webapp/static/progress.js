// Shows how far a recording's analysis has come, and the result once it is there.
const progress = document.getElementById("progress");
if (progress) {
  Nabz.watch(progress.dataset.events, (state) => {
    progress.querySelector("progress").value = state.progress;
    if (!["queued", "running"].includes(state.status)) location.reload();
  });
}
