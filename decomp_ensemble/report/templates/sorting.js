const table = document.querySelector(".sortable table");
const headers = [...table.tHead.rows[0].cells];
const words = new Intl.Collator(undefined, { numeric: true });
headers.forEach((header, column) => {
  const button = document.createElement("button");
  button.append(...header.childNodes);
  header.append(button);
  button.addEventListener("click", () => {
    const text = header.classList.contains("text");
    const before = header.getAttribute("aria-sort");
    const rising = before ? before === "descending" : text;
    const keyed = [...table.tBodies[0].rows].map((row) => [row.cells[column].textContent, row]);
    const number = (cell) => (cell === "inf" ? Number.MAX_VALUE : Number(cell));
    keyed.sort(([a], [b]) => (rising ? 1 : -1) * (text ? words.compare(a, b) : number(a) - number(b)));
    table.tBodies[0].append(...keyed.map(([, row]) => row));
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  });
});
headers[1].setAttribute("aria-sort", "descending");
