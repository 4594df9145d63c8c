"use strict";

// The server draws and escapes the report; this only puts each version in place.
const main = document.querySelector("main");
const words = document.querySelector("#progress span");
const bar = document.querySelector("#progress progress");
const events = new EventSource("events");

events.onmessage = (event) => {
  const update = JSON.parse(event.data);
  words.textContent = update.status;
  if (update.done === null) {
    bar.removeAttribute("value");
  } else {
    bar.value = update.done;
  }
  if (update.content) {
    const scrolled = [...main.querySelectorAll(".scroll")].map((table) => table.scrollLeft);
    main.innerHTML = update.content;
    main.querySelectorAll(".scroll").forEach((table, i) => (table.scrollLeft = scrolled[i] ?? 0));
  }
  if (update.ended) {
    events.close();
    document.body.dataset.ended = "true";
  }
};

events.onerror = () => {
  words.textContent = "No contact with loadfit. These figures may be out of date.";
};
