// Views describe the page afresh for every frame, and `render` changes only what differs, so focus,
// selections and open menus survive. A string always becomes a text node: nothing here parses markup.

/**
 * `key` keeps an element's identity among its siblings, `onclick` and its like are handlers, `.name`
 * sets a property, `--name` sets a style variable, and anything else is an attribute.
 * @typedef {Record<string, unknown>} Props
 */
/** @typedef {{tag: string, props: Props, children: (Markup | string)[]}} Markup */
/** @typedef {Markup | string | number | boolean | null | undefined | Child[]} Child */

const SVG = "http://www.w3.org/2000/svg";

/** @type {WeakMap<Node, Markup>} */
const shown = new WeakMap();

/**
 * @param {string} selector A tag with its classes: `td.number`.
 * @param {Props | null} [props]
 * @param {...Child} children
 * @returns {Markup}
 */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split(".");
  const names = [...classes, props?.class].filter(Boolean).join(" ");
  return { tag, props: { ...props, class: names || null }, children: flatten(children, []) };
}

/**
 * @param {Element} parent
 * @param {...Child} children
 */
export function render(parent, ...children) {
  patchChildren(parent, flatten(children, []));
}

/**
 * @param {Child[]} children
 * @param {(Markup | string)[]} flat
 */
function flatten(children, flat) {
  for (const child of children) {
    if (Array.isArray(child)) flatten(child, flat);
    else if (typeof child === "number") flat.push(String(child));
    else if (child && child !== true) flat.push(child);
  }
  return flat;
}

/** @param {Markup | undefined | string} child */
function identity(child) {
  if (typeof child !== "object") return "#text";
  return `${child.tag} ${child.props.key ?? String(child.props.class).split(" ")[0]}`;
}

/**
 * @param {Element} parent
 * @param {(Markup | string)[]} children
 */
function patchChildren(parent, children) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (let node = parent.lastChild; node; node = node.previousSibling) {
    const name = node instanceof Text || shown.has(node) ? identity(shown.get(node)) : "#foreign";
    spare
      .set(name, spare.get(name) ?? [])
      .get(name)
      ?.push(node);
  }
  const nodes = children.map((child) => spare.get(identity(child))?.pop() ?? create(parent, child));
  for (const unused of spare.values()) unused.forEach((node) => node.remove());

  let next = parent.firstChild;
  nodes.forEach((node, place) => {
    // Moving an element takes its focus away, so the others move around the focused one.
    if (node !== next && node.contains(document.activeElement)) next = node;
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
    patch(node, children[place]);
  });
}

/**
 * @param {Element} parent
 * @param {Markup | string} child
 * @returns {ChildNode}
 */
function create(parent, child) {
  if (typeof child === "string") return new Text();
  const drawn = child.tag === "svg" || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

/**
 * @param {ChildNode} node
 * @param {Markup | string} child
 */
function patch(node, child) {
  if (typeof child === "string") {
    if (node.nodeValue !== child) node.nodeValue = child;
    return;
  }
  const element = /** @type {HTMLElement} */ (node);
  const before = shown.get(node)?.props ?? {};
  shown.set(node, child);
  // A custom element draws its own inside.
  if (!child.tag.includes("-")) patchChildren(element, child.children);
  for (const name in { ...before, ...child.props }) {
    if (before[name] !== child.props[name] && name !== "key") setProp(element, name, child.props[name]);
  }
}

/**
 * @param {HTMLElement} element
 * @param {string} name
 * @param {unknown} value
 */
function setProp(element, name, value) {
  const absent = value === null || value === undefined || value === false;
  if (name.startsWith("on")) Reflect.set(element, name, value || null);
  else if (name.startsWith(".")) Reflect.set(element, name.slice(1), value);
  else if (name.startsWith("--")) element.style.setProperty(name, absent ? null : String(value));
  else if (absent) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : String(value));
}
