//! Which log-ins have been ended. A cookie is only a signed expiry, which also serves as its id.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use super::token::expiry;
use crate::agent::state_file::StateFile;
use crate::base::time::Time;

const MOST_ENDED: usize = 10_000;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Ended {
    /// Every session that expires by then, in Unix nanoseconds.
    up_to: i64,
    others: BTreeSet<i64>,
}

pub struct Sessions {
    ended: watch::Sender<Ended>,
    /// Held over a change and its write.
    file: Mutex<Option<StateFile>>,
}

impl Sessions {
    /// With no record of who logged out before, every earlier session is taken for ended.
    pub fn open(state_dir: Option<&Path>) -> Self {
        let opened =
            state_dir.map(|folder| StateFile::open(folder.join("sessions.json"), |it: Ended| Ok(Some(it))));
        let (file, ended) = opened.and_then(|opened| opened.inspect_err(report).ok()).unzip();
        let ended =
            ended.flatten().unwrap_or_else(|| Ended { up_to: expiry(Time::now()).0, ..Ended::default() });
        Self { ended: watch::Sender::new(ended), file: Mutex::new(file) }
    }

    pub fn has_ended(&self, session: Time) -> bool {
        let ended = self.ended.borrow();
        session.0 <= ended.up_to || ended.others.contains(&session.0)
    }

    /// Gives a new session, which outlasts a restart once the record is on the disk.
    pub async fn begin(&self) -> Time {
        // Later than the record's own start, even if the clock has been set back since.
        let session = Time(expiry(Time::now()).0.max(self.ended.borrow().up_to + 1));
        self.change(|_| ()).await;
        session
    }

    pub async fn end(&self, session: Time) {
        self.change(|ended| {
            ended.others = ended.others.split_off(&Time::now().0);
            ended.others.insert(session.0);
            if ended.others.len() > MOST_ENDED {
                ended.up_to = ended.others.pop_first().unwrap_or_default().max(ended.up_to);
            }
        })
        .await;
    }

    async fn change(&self, change: impl FnOnce(&mut Ended)) {
        let file = self.file.lock().await;
        self.ended.send_modify(change);
        if let Some(file) = &*file {
            let ended = self.ended.borrow().clone();
            let _ = file.save(ended).await.inspect_err(report);
        }
    }
}

fn report(error: &anyhow::Error) {
    tracing::warn!("log-ins and log-outs will not survive a restart: {error:#}");
}
