//! Holds each transaction until its last byte is acknowledged, and gives it its connection's waits.

use hashbrown::HashMap;

use super::{Delivery, Outcome, Progress, Split, Transaction};
use crate::base::endpoint::Endpoint;

/// By client and server.
#[derive(Default)]
pub struct Deliveries(HashMap<[Endpoint; 2], WaitLedger>);

#[derive(Default)]
struct WaitLedger {
    /// Since the connection opened.
    waited: Split,
    delivery: Delivery,
    /// They have ended at the tap.
    held: Vec<Transaction>,
}

impl WaitLedger {
    fn release(&mut self, finish: &mut impl FnMut(Transaction)) {
        for mut transaction in self.held.drain(..) {
            transaction.waits = self.waited.since(transaction.waits);
            if self.delivery == Delivery::Failed && transaction.outcome == Outcome::Complete {
                transaction.outcome = Outcome::Incomplete;
            }
            finish(transaction);
        }
    }
}

impl Deliveries {
    pub fn progress(&mut self, ends: [Endpoint; 2], event: Progress, finish: &mut impl FnMut(Transaction)) {
        match event {
            Progress::Waited(part, span) => {
                let sum = &mut self.0.entry(ends).or_default().waited.0[part as usize];
                *sum = *sum + span;
            }
            Progress::Delivery(delivery) => {
                let ledger = self.0.entry(ends).or_default();
                ledger.delivery = delivery;
                if delivery != Delivery::InFlight {
                    ledger.release(finish);
                }
            }
            Progress::Over => self.0.remove(&ends).unwrap_or_default().release(finish),
            Progress::RepeatedSyn | Progress::ClosedWindow | Progress::BlackHole => {}
        }
    }

    /// Until it is handed over, its `waits` are those of its connection before it. The first
    /// transaction of a connection has the handshakes' too.
    pub fn begin(
        &mut self,
        transaction: &mut Transaction,
        is_first: bool,
        finish: &mut impl FnMut(Transaction),
    ) {
        let Some(ledger) = self.0.get_mut(&[transaction.client, transaction.server]) else { return };
        // A busy HTTP/2 connection may never have all acknowledged, and must not hold them all.
        ledger.release(finish);
        if !is_first {
            transaction.waits = ledger.waited;
        }
    }

    pub fn end(&mut self, transaction: Transaction, finish: &mut impl FnMut(Transaction)) {
        let Some(ledger) = self.0.get_mut(&[transaction.client, transaction.server]) else {
            return finish(transaction);
        };
        ledger.held.push(transaction);
        if ledger.delivery != Delivery::InFlight {
            ledger.release(finish);
        }
    }
}
