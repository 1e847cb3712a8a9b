// Who is signed in, and how fresh the data is.

export const session = { caller: null, units: [], heard: 0, stale: false, refresh: () => {} };

const ROLES = ["viewer", "operator", "engineer"];
export const isAtLeast = (role) => ROLES.indexOf(session.caller?.role) >= ROLES.indexOf(role);

export const linkTo = (unit, ...screen) => `#/${[unit, ...screen].map(encodeURIComponent).join("/")}`;
