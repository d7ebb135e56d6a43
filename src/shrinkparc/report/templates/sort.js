// Lets a click on a heading sort the table of people. Without this script the table keeps its first order.
const table = document.querySelector("#people-table");
const headings = [...table.tHead.rows[0].cells];
const firstOrder = [...table.tBodies[0].rows];
const memory = `shrinkparc: order of ${location.pathname}`;
const names = new Intl.Collator("en", { numeric: true });

// A cell with `data-value` is a number, or is missing if that is empty. Missing ones come last, either way.
function compare(cell, other, direction) {
  if (!("value" in cell.dataset)) return direction * names.compare(cell.textContent, other.textContent);
  const [value, otherValue] = [cell.dataset.value, other.dataset.value];
  if (value === "" || otherValue === "") return (value === "") - (otherValue === "");
  return direction * (value - otherValue);
}

function sortBy(column, direction) {
  for (const heading of headings) heading.removeAttribute("aria-sort");
  headings[column].setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const rows = [...firstOrder].sort((row, other) => compare(row.cells[column], other.cells[column], direction));
  table.tBodies[0].append(...rows);
}

// The tab remembers the order, so that it outlasts a visit to a person's page. A browser may refuse to store it.
function remember(column, direction) {
  try {
    sessionStorage.setItem(memory, JSON.stringify({ title: headings[column].textContent, direction }));
  } catch {}
}

function restoreOrder() {
  try {
    const order = JSON.parse(sessionStorage.getItem(memory));
    const column = headings.findIndex((heading) => heading.textContent === order?.title);
    if (column >= 0) sortBy(column, order.direction);
  } catch {}
}

function addButton(heading, column) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.title = "Sort by this column";
  button.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    sortBy(column, direction);
    remember(column, direction);
    table.parentElement.scrollTop = 0;
  });
  heading.append(button);
}

if (firstOrder.length > 1) {
  headings.forEach(addButton);
  restoreOrder();
}
