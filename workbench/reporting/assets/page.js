// What every page shares. The scripts of a page are joined into one module, so each sees those before it.

const $ = (selector) => document.querySelector(selector);

/** Makes an element. Children that are not elements become text, so nothing from the data is ever markup. */
function h(tag, attributes = {}, ...children) {
  const drawn = ["svg", "path", "title"].includes(tag);
  const element = drawn ? document.createElementNS($("svg").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  return fill(element, ...children);
}

function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(2)) if (child || child === 0) element.append(child);
  return element;
}

document.addEventListener("click", ({ target }) => {
  const anchor = target.closest("[data-to]")?.getAttribute("data-to");
  if (anchor) location.hash = anchor;
});

for (const box of document.querySelectorAll("[data-step]")) {
  const touches = ({ dataset }) => [dataset.from, dataset.into].includes(box.dataset.step);
  const arrows = [...box.closest("svg").querySelectorAll(".arrow")].filter(touches);
  box.onmouseenter = () => arrows.forEach((arrow) => arrow.classList.add("lit"));
  box.onmouseleave = () => arrows.forEach((arrow) => arrow.classList.remove("lit"));
}

// Paper cannot be clicked, so what is folded away is opened for printing.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("main details:not([open])")];
  folded.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)), { once: true });
});
