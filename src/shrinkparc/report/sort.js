// Lets a click on a heading sort the table of people. Without this script the table keeps its first order.
const table = document.querySelector("#people-table");
const headings = [...table.tHead.rows[0].cells];
const firstOrder = [...table.tBodies[0].rows];
const names = new Intl.Collator("en", { numeric: true });

// A cell with `data-value` is a number, or is missing if that is empty. Missing ones come last, either way.
function compare(cell, other, direction) {
  if (!("value" in cell.dataset)) return direction * names.compare(cell.textContent, other.textContent);
  const [value, otherValue] = [cell.dataset.value, other.dataset.value];
  if (value === "" || otherValue === "") return (value === "") - (otherValue === "");
  return direction * (value - otherValue);
}

function sortBy(column) {
  const direction = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const heading of headings) heading.removeAttribute("aria-sort");
  headings[column].setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const rows = [...firstOrder].sort((row, other) => compare(row.cells[column], other.cells[column], direction));
  table.tBodies[0].append(...rows);
  table.parentElement.scrollTop = 0;
}

if (firstOrder.length > 1) {
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    button.title = "Sort by this column";
    button.addEventListener("click", () => sortBy(column));
    heading.append(button);
  });
}
