for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const header = button.parentElement;
    const body = header.closest("table").tBodies[0];
    const numeric = header.classList.contains("number");
    const before = header.getAttribute("aria-sort");
    const rising = before ? before === "descending" : !numeric;
    for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const key = (row) => {
      const cell = row.cells[header.cellIndex];
      return numeric ? Number(cell.dataset.value.replace("inf", "Infinity")) : cell.textContent;
    };
    const order = (a, b) => (numeric ? (a > b) - (a < b) : a.localeCompare(b));
    body.append(...[...body.rows].sort((a, b) => (rising ? 1 : -1) * order(key(a), key(b))));
  });
}
