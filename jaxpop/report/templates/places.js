(() => {
  const table = document.querySelector("#places table"), heads = [...table.tHead.rows[0].cells];
  const finder = document.getElementById("place-finder");
  const nameOf = place => place.querySelector("bdi").textContent;
  const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  finder.hidden = false;
  finder.addEventListener("input", ({ target }) => {
    for (const place of table.tBodies) place.hidden = !plain(nameOf(place)).includes(plain(target.value));
  });
  table.addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (!button) return;
    const head = button.parentElement, column = head.cellIndex, before = head.getAttribute("aria-sort");
    const rising = before ? before === "descending" : column === 0;
    const valueOf = place => place.rows[0].cells[column].dataset.value;
    const order = (a, b) => column ? valueOf(a) - valueOf(b) : nameOf(a).localeCompare(nameOf(b));
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", rising ? "ascending" : "descending");
    table.append(...[...table.tBodies].sort((a, b) => rising ? order(a, b) : order(b, a)));
  });
})();
