-- Adds to version 1, and changes none of its rows.

-- Histograms and rankings over `step` seconds: the JSON of `schema/json/detail.rs`, compressed with zstd.
CREATE TABLE details (
    step INTEGER NOT NULL, second INTEGER NOT NULL, server TEXT NOT NULL,
    latencies BLOB NOT NULL, rankings BLOB NOT NULL
);
CREATE UNIQUE INDEX details_by_time ON details (step, second, server);

-- As `tiers`, for `details`.
CREATE TABLE detail_tiers (step INTEGER PRIMARY KEY, kept_from_second INTEGER NOT NULL);

-- An incident's own rankings. `routes` has the names that a search finds it by, in lower case.
CREATE TABLE impacts (incident INTEGER PRIMARY KEY, routes TEXT NOT NULL, impact BLOB NOT NULL);

-- The addresses in `samples` and `states` that are no web servers.
CREATE TABLE services (server TEXT PRIMARY KEY) WITHOUT ROWID;

CREATE TABLE notes (time INTEGER NOT NULL, server TEXT, text TEXT NOT NULL);
CREATE INDEX notes_by_time ON notes (time);

-- Microseconds of clients' time, by what they waited for.
ALTER TABLE samples ADD COLUMN wait_server INTEGER DEFAULT 0;
ALTER TABLE samples ADD COLUMN wait_distance INTEGER DEFAULT 0;
ALTER TABLE samples ADD COLUMN wait_loss INTEGER DEFAULT 0;
ALTER TABLE samples ADD COLUMN wait_client INTEGER DEFAULT 0;
