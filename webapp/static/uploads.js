// Sends the form with a progress bar. A refusal leaves the chosen files in place.
const form = document.getElementById("upload");
const refusal = document.getElementById("refusal");
const sending = document.getElementById("sending");

function show(busy, message = "") {
  refusal.textContent = message;
  refusal.hidden = !message;
  sending.hidden = !busy;
  form.querySelector("button").disabled = busy;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const files = [...form.elements.file.files];
  const bytes = files.reduce((sum, file) => sum + file.size, 0);
  if (bytes > form.dataset.maxBytes || files.length > form.dataset.maxFiles) {
    return show(false, form.dataset.tooLarge);
  }
  // Only XMLHttpRequest reports how much of a body has been sent.
  const request = new XMLHttpRequest();
  request.open("POST", form.action);
  request.setRequestHeader("Accept", "application/json");
  request.responseType = "json";
  request.upload.onprogress = (sent) => { sending.querySelector("progress").value = sent.loaded / sent.total; };
  request.onerror = () => show(false, "The connection was lost. Please try again.");
  request.onload = () => {
    if (request.response?.url) return location.assign(request.response.url);
    const otherwise = { 200: "You were signed out. Please sign in again.", 413: "The server takes no file this large." };
    show(false, request.response?.message ?? otherwise[request.status] ?? `The server answered ${request.status}.`);
  };
  show(true);
  request.send(new FormData(form));
});
addEventListener("pageshow", (event) => event.persisted && show(false));
