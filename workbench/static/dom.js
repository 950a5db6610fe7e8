// Small helpers. Text is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function svg(tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export function html(tag, className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// Put the server's panels in place. It has escaped them. The focus, and whatever the user has
// typed since the request left, stay as they are.
export function fill(panels) {
  const active = document.activeElement;
  const typing = active.dataset?.typing && [active.value, active.selectionStart, active.selectionEnd];
  const whole = active.value && active.selectionEnd - active.selectionStart === active.value.length;
  for (const [id, markup] of Object.entries(panels)) byId(id).innerHTML = markup;
  const again = !active.isConnected && active.id && byId(active.id);
  if (!again) return;
  again.focus({ preventScroll: true });
  if (typing) {
    again.value = typing[0];
    again.setSelectionRange(typing[1], typing[2]);
    again.dataset.typing = "yes";
  } else if (whole) again.select();
}
