// A click on a heading sorts its table by that column, and another turns it round. Gaps go last.
const words = new Intl.Collator(undefined, {numeric: true});
for (const heading of document.querySelectorAll("table.sortable th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    body.append(...[...body.rows].sort((...rows) => {
      const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
      if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
      const numbers = a.dataset.value && b.dataset.value;
      return sign * (numbers ? a.dataset.value - b.dataset.value : words.compare(a.textContent, b.textContent));
    }));
  });
}
