// The views of events: a live table, and the search.

export { eventTable } from "./event-table.js";
export { eventsView } from "./search.js";
