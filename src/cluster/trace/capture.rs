//! Transactions from capture files, through the same flow engine as `analyze`.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use slab::Slab;

use super::{Builder, Transaction};
use crate::base::endpoint::Endpoint;
use crate::base::text::counted;
use crate::base::time::Time;
use crate::sensor::event::{
    ConnectionEvent, ExchangeEvent, Observer, Protocol, Request, ServerId, ServiceKind, Ticket,
};
use crate::sensor::{Sensor, Settings};

pub fn read(paths: &[PathBuf], settings: Arc<Settings>, builder: &mut Builder) -> anyhow::Result<()> {
    let mut collector = Collector {
        builder,
        services: HashSet::new(),
        open: Slab::new(),
        unreadable: 0,
        unfinished: 0,
        outcome: Ok(()),
    };
    let mut warnings = Vec::new();
    Sensor::files(paths, settings)?.observe(&mut collector, |tick| {
        warnings.extend(tick.warnings);
        ControlFlow::Continue(())
    })?;
    let Collector { unreadable, unfinished, outcome, .. } = collector;
    builder.tally.note_format("a packet capture".into());
    builder.tally.warnings.extend(warnings);
    for (count, why) in [
        (unreadable, "encrypted or cut short, so the URL is unknown; for HTTPS use the access log"),
        (unfinished, "the capture holds no complete response"),
    ] {
        if count > 0 {
            builder.tally.warnings.push(format!("Left out {}: {why}.", counted(count, "exchange")));
        }
    }
    outcome
}

struct Exchange {
    time: Time,
    client: Endpoint,
    method: Vec<u8>,
    host: Vec<u8>,
    target: Vec<u8>,
    status: Option<u16>,
    sent: Option<Time>,
    /// From then to the first byte of the response.
    seconds: Option<f32>,
}

struct Collector<'a> {
    builder: &'a mut Builder,
    /// The servers that are no web servers.
    services: HashSet<ServerId>,
    /// `None` for an exchange that is no part of the trace.
    open: Slab<Option<Exchange>>,
    unreadable: u64,
    unfinished: u64,
    outcome: anyhow::Result<()>,
}

impl Collector<'_> {
    fn end(&mut self, exchange: &Exchange, bytes: u64, complete: bool) {
        let Some(status) = exchange.status.filter(|_| complete) else {
            self.unfinished += 1;
            return;
        };
        if self.outcome.is_ok() {
            self.outcome = self.builder.push(&Transaction {
                time: exchange.time,
                client: &exchange.client.address,
                client_port: exchange.client.port,
                host: &exchange.host,
                method: &exchange.method,
                target: &exchange.target,
                status,
                bytes,
                seconds: exchange.seconds,
            });
        }
    }
}

impl Observer for Collector<'_> {
    fn discover(&mut self, _: ServerId, _: Endpoint, _: Time) {}

    fn forget(&mut self, _: ServerId) {}

    fn connection(&mut self, server: ServerId, event: ConnectionEvent<'_>) {
        match event {
            ConnectionEvent::Identified(ServiceKind::Web) => drop(self.services.remove(&server)),
            ConnectionEvent::Identified(_) => drop(self.services.insert(server)),
            _ => {}
        }
    }

    fn request(&mut self, server: ServerId, request: &Request<'_>) -> Ticket {
        if self.services.contains(&server) {
            return Ticket(self.open.insert(None) as u32);
        }
        let is_read =
            matches!(request.protocol, Protocol::Http1 | Protocol::Http2) && !request.target.is_empty();
        self.unreadable += u64::from(!is_read && request.protocol != Protocol::Hello);
        let exchange = (is_read && !request.is_health_check).then(|| Exchange {
            time: request.time,
            client: request.client,
            method: request.method.to_vec(),
            host: request.host.to_vec(),
            target: request.target.to_vec(),
            status: None,
            sent: None,
            seconds: None,
        });
        Ticket(self.open.insert(exchange) as u32)
    }

    fn exchange(&mut self, Ticket(ticket): Ticket, event: ExchangeEvent<'_>) {
        match event {
            ExchangeEvent::Sent { time } => {
                if let Some(Some(exchange)) = self.open.get_mut(ticket as usize) {
                    exchange.sent = Some(time);
                }
            }
            ExchangeEvent::Answered { time, status, .. } => {
                if let Some(Some(exchange)) = self.open.get_mut(ticket as usize) {
                    exchange.status = status;
                    exchange.seconds =
                        exchange.sent.map(|sent| time.since(sent).as_seconds().max(0.0) as f32);
                }
            }
            ExchangeEvent::End { body_bytes, complete, .. } => {
                if let Some(Some(exchange)) = self.open.try_remove(ticket as usize) {
                    self.end(&exchange, body_bytes, complete);
                }
            }
            _ => {}
        }
    }
}
