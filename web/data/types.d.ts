// The part of the API (docs/reference/api.md) that the dashboard reads.

export type Values = (number | null)[];

export interface Status {
  version: string;
  mode: "watch" | "replay" | "hub" | "report";
  source: string;
  run: number;
  started: number | null;
  time: number | null;
  age: number | null;
  stale: boolean;
  access: { token: boolean; read_only: boolean };
  history: { from: number | null; persistent: boolean };
  replay: Replay | null;
  capture: Capture;
  pools: Pool[];
  overrides: Order[];
  override_notes: string[];
  silences: Silence[];
  adapters: Peer[];
  receivers: Peer[];
  sensors: Peer[];
  exporters: Peer[];
  storage: Peer[];
}

export interface Replay {
  state: "playing" | "paused" | "seeking" | "ended";
  speed: number;
  from: number | null;
  to: number | null;
  seekable: boolean;
}

export interface Capture {
  packets: number;
  bytes: number;
  dropped: number;
  duplicates: number;
  truncated: number;
  quic: number;
  discards: Record<string, number>;
  packet_rate: number | null;
  loss: number | null;
  last_packet: number | null;
  tracked_connections: number;
  fault: string | null;
  warnings: string[];
  totals: {
    connections: number;
    requests: number;
    responses: number;
    inferred: number;
    acks: number;
    acks_of_unseen: number;
    other_ports: Record<string, number>;
    discards: Record<string, number>;
  };
}

export interface Pool {
  name: string;
  servers: string[];
  trouble: string | null;
  load_balance: number | null;
}

export interface Peer {
  name: string;
  kind: string;
  error: string | null;
  warnings: string[];
  detail: string;
  last_success: number | null;
  successes: number;
  failures: number;
  queued: number;
  discarded: number;
}

export interface Override {
  action: "pin" | "drain";
  weight: number;
  until: number;
  note: string;
}

export interface Order extends Override {
  server: string;
  label: string;
}

export interface Silence {
  id: number | null;
  label: string;
  servers: string[];
  causes: string[];
  from: number | null;
  until: number | null;
  note: string;
}

/** A server or a service as the stream gives it. */
export interface Row {
  server: string;
  protocol: string | null;
  degradation: string | null;
  waits_for: string | null;
  name: string | null;
  pool: string;
  state: string;
  since: number;
  weight: number;
  weight_reason: string;
  override: Override | null;
  error_burst: boolean;
  /** Whether any of its response times have been estimates. */
  estimated?: boolean;
}

export interface Server extends Omit<Row, "error_burst" | "estimated"> {
  explanation: Explanation;
  error_burst: Explanation | null;
  slowdown: number | null;
  baseline: { p50: number; p95: number } | null;
  capacity: Capacity | null;
  headroom: number | null;
  first_seen: number;
  last_seen: number;
  software: string | null;
  tls_version: string | null;
  alpn: string | null;
  totals: Record<string, number>;
  recent: {
    span: number;
    counts: Record<string, number>;
    concurrent: number;
    in_flight: number;
    response: Percentiles | null;
    response_basis: Basis;
  };
  callers: Caller[];
  errors_by_kind: Record<string, number>;
}

export interface Explanation {
  confidence: string;
  evidence: string[];
  advice: string[];
  alternative: string | null;
  routes: string[];
  clients: { client: string; proxy: string | null; share: number; route: string | null }[];
}

export interface Capacity {
  measured_at: number;
  rate: number;
  workers: number | null;
  connections: number | null;
}

export interface Percentiles {
  p50: number;
  p95: number;
  p99: number;
}

export interface Usage {
  calls: number;
  errors: number;
  harmed: number;
  total: number;
  max: number;
}

export interface Named {
  name: string;
  host?: string;
}

export interface Ranked extends Usage, Named {}

export interface Ranking {
  rows: Ranked[];
  rest: Usage;
}

export interface Tables {
  routes: Ranking;
  hosts: Ranking;
  clients: Ranking;
}

/** The seconds that an answer covers, which may be more than were asked for. */
export interface Cover extends Stretch {
  calls: number;
  response: Percentiles | null;
}

export interface Rankings extends Tables, Cover {}

export interface Slice extends Rankings {
  /** Response times, each with its count. */
  histogram: [number, number][];
}

export interface Difference extends Named {
  change: string;
  before: number;
  after: number;
}

export interface Differences {
  routes: Difference[];
  clients: Difference[];
}

export interface Comparison extends Differences {
  before: Cover;
  after: Cover;
}

export interface Marker {
  kind: "note" | "restart";
  time: number;
  server: string | null;
  text: string;
}

export interface Caller {
  host: string;
  rate: number;
  failure_rate: number;
  mean: number;
  in_flight: number;
  stuck: number;
}

export interface MapNode {
  server: string;
  host: string;
  rate: number;
  failure_rate: number;
  p50: number | null;
  callers: Caller[];
}

export interface SiteMap {
  nodes: MapNode[];
}

export interface Span {
  state: string;
  from: number;
  to: number;
}

/** How far response times can be trusted. Unpaired ones are left out. */
export type Basis = "measured" | "estimated" | "unpaired";

export interface ServerTimeline {
  server: string;
  series: Record<string, Values>;
  states: Span[];
  /** Over the whole range. */
  response: Percentiles | null;
  response_basis?: Basis;
}

export interface TimeAxis {
  from: number;
  to: number;
  step: number;
  time: number[];
}

export interface Series extends ServerTimeline, TimeAxis {}

export interface Overview extends TimeAxis {
  servers: ServerTimeline[];
  services: ServerTimeline[];
}

export interface Incident {
  id: number;
  subject: string;
  caused_by: number | null;
  impact: (Tables & { harmed_clients: number; new: Differences }) | null;
  packet_bytes?: number;
  server: string | null;
  pool: string | null;
  sensor: string | null;
  label: string;
  cause: string;
  from: number;
  to: number | null;
  interrupted: boolean;
  explanation: Explanation;
  capacity: Capacity | null;
  harmed: number;
  weights: { time: number; weight: number; reason: string }[];
  alerts: { time: number; receiver: string; kind: string; outcome: string }[];
}

export interface IncidentList {
  incidents: Incident[];
  more: boolean;
}

export interface IncidentQuery {
  server?: string;
  route?: string;
  open?: boolean;
  from?: number;
  to?: number;
  before?: number;
  limit: number;
}

export interface Update {
  type: "update";
  full: boolean;
  status: Status;
  servers: Row[];
  services: Row[];
  removed: string[];
  /** Each server's request rate, 95th percentile, failure rate and requests in flight. */
  second: {
    time: number;
    servers: Record<string, Values>;
    services: Record<string, Values>;
    recent_p95: Record<string, number>;
  } | null;
}

export interface Stretch {
  from: number;
  to: number;
}

/** Where the views' data comes from: a running agent, or a report's own file. */
export interface Source {
  start(): void;
  server(address: string): Promise<Server>;
  series(address: string, range: Stretch, points: number): Promise<Series>;
  overview(range: Stretch, points: number): Promise<Overview>;
  incidents(query: IncidentQuery): Promise<IncidentList>;
  incident(id: number): Promise<Incident | null>;
  rankings(address: string, range: Stretch): Promise<Rankings>;
  /** A report has none. */
  comparison?(address: string, range: Stretch, baseline: Stretch): Promise<Comparison>;
  markers(range: Stretch): Promise<{ markers: Marker[] }>;
  map(): Promise<SiteMap>;
}

/** What `enma analyze --html` embeds. */
export interface Report {
  status: Status;
  conclusion: string | null;
  servers: Server[];
  services: Server[];
  rankings: Record<string, { whole: Rankings; slices: Slice[] }>;
  markers: { markers: Marker[] };
  map: SiteMap;
  /** For each server, the whole capture and then finer stretches around its incidents. */
  series: Record<string, Series[]>;
  incidents: IncidentList;
}
