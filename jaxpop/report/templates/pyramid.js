(() => {
  const frames = JSON.parse(document.getElementById("pyramid-frames").textContent);
  const slider = document.getElementById("year");

  function show() {
    const frame = frames[slider.value];
    document.getElementById("pyramid-year").textContent = frame.year;
    document.getElementById("pyramid-note").textContent = frame.note;
    slider.setAttribute("aria-valuetext", frame.year);
    for (const path of document.querySelectorAll("#pyramid [data-part]")) {
      path.setAttribute("d", frame[path.dataset.part][path.dataset.sex] ?? "");
    }
  }

  slider.addEventListener("input", show);
  slider.parentElement.hidden = false;
  show();
})();
