// Builds and updates elements. Strings only ever become text nodes or attribute
// values, so a name that holds markup stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
  const isShown = (child) => child !== undefined && child !== null && child !== false;
  element.append(...children.flat(Infinity).filter(isShown));
  return element;
}

function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

// Makes the children of `parent` look like `children`. It changes only what
// differs, so that focus, selection and a click under way survive an update.
function patch(parent, ...children) {
  patchChildren(parent, h('div', {}, children));
}

function patchChildren(shown, wanted) {
  const nodes = [...wanted.childNodes];
  while (shown.childNodes.length > nodes.length) shown.lastChild.remove();
  nodes.forEach((node, index) => {
    const old = shown.childNodes[index];
    if (!old) shown.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) patchNode(old, node);
  });
}

function patchNode(shown, wanted) {
  if (shown.nodeType === Node.TEXT_NODE) {
    shown.data = wanted.data;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const {name, value} of wanted.attributes) shown.setAttribute(name, value);
  patchChildren(shown, wanted);
}

// Calls `handler` with the value of data-NAME of the element clicked in `root`.
function onChoice(root, name, handler) {
  root.addEventListener('click', (event) => {
    const chosen = event.target.closest(`[data-${name}]`);
    if (chosen) handler(chosen.getAttribute(`data-${name}`));
  });
}

// A row of buttons, from [value, label] pairs, of which one is pressed.
function choices(name, options, chosen) {
  return h('div', {class: 'choices', role: 'group'}, options.map(([value, label]) =>
    h('button', {[`data-${name}`]: value, 'aria-pressed': String(value === chosen)}, label)));
}

// `columns` holds a title and a cell(row) each. Cells repeat their title, which
// shows when a narrow screen stacks them.
function table(columns, rows, rowAttributes = () => ({})) {
  return h('table', {},
    h('thead', {}, h('tr', {}, columns.map(({title}) => h('th', {scope: 'col'}, title)))),
    h('tbody', {}, rows.map((row) => h('tr', rowAttributes(row), columns.map(({title, cell}) =>
      h('td', {'data-title': title}, h('div', {}, cell(row))))))));
}

// A user's name for something, kept from reordering the text around it.
function userText(text) {
  return h('bdi', {}, text);
}

function cssColor(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
