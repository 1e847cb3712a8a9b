// Turning the pages of a list, which is newest first.
import { get } from "./api.js";
import { button, toolbar } from "./dom.js";
import { session } from "./session.js";

export function pager(path, limit) {
  let cursors = [];
  const turn = (to) => {
    cursors = to;
    session.refresh();
  };

  async function fetch(query) {
    const { items, next } = await get(path, { ...query, limit, before: cursors.at(-1) });
    const older = () => turn([...cursors, new URL(next, location).searchParams.get("before")]);
    const buttons = toolbar(button("Newer", () => turn(cursors.slice(0, -1)), { disabled: !cursors.length }), button("Older", older, { disabled: !next }));
    return { items, buttons: (next || cursors.length > 0) && buttons };
  }

  return { fetch, rewind: () => turn([]) };
}
