// What is shown is all in the address after its "#", so links, back and forward need no server.

const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const hashOf = (fields) => `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;
const keepingList = (fields) => hashOf({ ...fields, list: fields.list ?? address().list });

// `key` names a link that stays the same one while its address changes, so that it keeps the focus.
function link(fields, content, key = hashOf(fields)) {
  const made = Object.assign(element("a", "", ...[content].flat()), { href: keepingList(fields) });
  made.dataset.key = key;
  return made;
}

const itemLink = (board, item) => link({ board, item }, nameElement(item));
