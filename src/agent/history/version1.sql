-- Times are Unix nanoseconds, except where a column says seconds.

CREATE TABLE clock (id INTEGER PRIMARY KEY CHECK (id = 1), last_tick INTEGER NOT NULL);

-- A tier is complete from this second on. One that has lost nothing has no row.
CREATE TABLE tiers (step INTEGER PRIMARY KEY, kept_from_second INTEGER NOT NULL);

-- Sums over `step` seconds. An idle server has no row.
CREATE TABLE samples (
    step INTEGER NOT NULL, second INTEGER NOT NULL, server TEXT NOT NULL,
    arrivals INTEGER, processed INTEGER, timeouts INTEGER,
    refused INTEGER, unanswered INTEGER, dropped INTEGER, aborted INTEGER, failures INTEGER,
    requests INTEGER, responses INTEGER,
    status_1xx INTEGER, status_2xx INTEGER, status_3xx INTEGER, status_4xx INTEGER, status_5xx INTEGER,
    bytes_in INTEGER, bytes_out INTEGER, retransmissions INTEGER,
    concurrent INTEGER, in_flight INTEGER,
    -- Microseconds, times the count.
    response_count INTEGER, response_p50 INTEGER, response_p95 INTEGER, response_p99 INTEGER,
    handshake_count INTEGER, handshake_p50 INTEGER, handshake_p95 INTEGER, handshake_p99 INTEGER,
    transfer_count INTEGER, transfer_p50 INTEGER, transfer_p95 INTEGER, transfer_p99 INTEGER,
    hello_count INTEGER, hello_p50 INTEGER, hello_p95 INTEGER, hello_p99 INTEGER,
    baseline_count INTEGER, baseline_p50 INTEGER, baseline_p95 INTEGER,
    -- 100 less the lowest weight.
    weight_cut INTEGER,
    PRIMARY KEY (step, second, server)
) WITHOUT ROWID;

CREATE TABLE states (
    server TEXT NOT NULL, began INTEGER NOT NULL, ended INTEGER NOT NULL, state TEXT NOT NULL,
    PRIMARY KEY (server, began)
) WITHOUT ROWID;
CREATE INDEX states_by_end ON states (ended);

CREATE TABLE incidents (
    id INTEGER PRIMARY KEY, server TEXT, began INTEGER NOT NULL, ended INTEGER,
    interrupted INTEGER NOT NULL DEFAULT 0, details TEXT NOT NULL
);
CREATE INDEX incidents_by_server ON incidents (server);
CREATE INDEX incidents_by_end ON incidents (ended);

CREATE TABLE alerts (
    incident INTEGER NOT NULL, time INTEGER NOT NULL, receiver TEXT NOT NULL, kind TEXT NOT NULL,
    outcome TEXT NOT NULL
);
CREATE INDEX alerts_by_incident ON alerts (incident, time);

CREATE TABLE baselines (server TEXT PRIMARY KEY, saved INTEGER NOT NULL, baseline TEXT NOT NULL);

-- A drain has no weight.
CREATE TABLE overrides (server TEXT PRIMARY KEY, weight INTEGER, until INTEGER NOT NULL, note TEXT NOT NULL);
