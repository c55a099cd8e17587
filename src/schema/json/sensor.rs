//! The stream from which a hub rebuilds a sensor's snapshots.

use std::sync::Arc;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use super::capture::{CaptureJson, PoolJson};
use super::{SCHEMA, ServerJson, Unix};
use crate::engine::Snapshot;
use crate::sensor::event::ServiceKind;

const KIND: &str = "snapshot";

#[derive(Serialize, Deserialize)]
struct SnapshotJson {
    #[serde(rename = "type")]
    kind: String,
    schema: u32,
    run: u64,
    time: Unix,
    capture: CaptureJson,
    pools: Vec<PoolJson>,
    servers: Vec<ServerJson>,
    #[serde(default)]
    services: Vec<ServerJson>,
}

/// Writes the messages of one connection.
#[derive(Default)]
pub struct SnapshotEncoder {
    last: Arc<Snapshot>,
}

impl SnapshotEncoder {
    pub fn encode(&mut self, run: u64, snapshot: Arc<Snapshot>) -> serde_json::Result<String> {
        let [servers, services] = [&snapshot.servers, &snapshot.services].map(|list| {
            list.iter().map(|now| ServerJson::for_hub(now, self.last.server_or_service(now.server))).collect()
        });
        let text = serde_json::to_string(&SnapshotJson {
            kind: KIND.to_owned(),
            schema: SCHEMA,
            run,
            time: Unix(snapshot.time),
            capture: CaptureJson::of(&snapshot.capture),
            pools: snapshot.pools.iter().map(PoolJson::of).collect(),
            servers,
            services,
        });
        self.last = snapshot;
        text
    }
}

/// Reads the messages of one connection.
#[derive(Default)]
pub struct SnapshotDecoder {
    last: Snapshot,
}

impl SnapshotDecoder {
    /// `None` for a message of another type.
    pub fn decode(&mut self, text: &str) -> anyhow::Result<Option<Snapshot>> {
        #[derive(Deserialize)]
        struct Head {
            #[serde(rename = "type")]
            kind: String,
            schema: Option<u32>,
        }
        let head: Head = serde_json::from_str(text).context("this is not an enma stream")?;
        if head.kind != KIND {
            return Ok(None);
        }
        ensure!(
            head.schema == Some(SCHEMA),
            "the sensor's stream has another schema: run the same enma on both"
        );
        let json: SnapshotJson = serde_json::from_str(text).context("cannot read the sensor's snapshot")?;

        let rebuild = |server: ServerJson| {
            let before = self.last.server_or_service(server.server);
            server.into_status(before)
        };
        let mut all: Vec<_> = json.servers.into_iter().chain(json.services).map(rebuild).collect();
        all.sort_by_key(|status| status.server);
        all.dedup_by_key(|status| status.server);
        let (servers, services) = all.into_iter().partition(|status| status.kind == ServiceKind::Web);
        let pools = json.pools.into_iter().map(Into::into).collect();
        self.last = Snapshot { services, time: json.time.0, capture: json.capture.into(), servers, pools };
        Ok(Some(self.last.clone()))
    }
}
